"""`kaufman`: a residual is attached to each imputed value (NCES study of the 1993-94 SASS, section 2.2).

For recipient k, another recipient j of its cell is drawn in proportion to weight. The residual is
± (j's later neighbour − j's earlier neighbour), with + if k took its own earlier neighbour. The
variance is the usual one of the values with their residuals.

The study's equation 7 then takes off the residuals' own variance. That is right for the true variance
of the values with residuals. Taken off the usual estimate of it, it would leave the naive variance.
"""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Integers
from hotdeck.decks.keyed_random import stream_key
from hotdeck.imputation.donor_map import DonorMap
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.adjustment import AdjustedReplicates, Movement
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.reuse import NOTICEABLE, model_variances


class Kaufman(AdjustedReplicates):
    name = "kaufman"
    description = "each imputed value was given a residual from neighbouring donors (Kaufman)"

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        warnings = super().warnings(sample, table)
        if sample.cuts_across_cells(table):
            warnings.append(
                "kaufman overstates the variance of a domain that cuts across the cells: prefer linearised"
            )
        return warnings

    def donor_map_warnings(self, donor_map: DonorMap, item: str) -> Iterator[str]:
        step = donor_map.step
        replicates = self.design.replicates
        if not step.traits.takes_neighbour or step.settings.neighbour != "either":
            raise self.refusal(
                "is for the sequential deck with `neighbour: either`", "linearised", step.place
            )
        model = model_variances(replicates, donor_map.has_value, donor_map.rows, donor_map.donors)
        # A residual adds 2 to a value's variance of 1, unless it is made of that value itself.
        signs, earlier, later = self._residuals(donor_map)
        added = 2 * (earlier != later) + 2 * signs * (
            (donor_map.donors == later).astype(np.int64) - (donor_map.donors == earlier)
        )
        squares = replicates.full_weight**2
        expected = model.overlap + squares[donor_map.has_value].sum() + squares[donor_map.rows] @ added
        if abs(expected / model.true - 1) > NOTICEABLE:
            yield (
                f"kaufman assumes that a donor gives once, to another PSU, in a cell with many recipients, and "
                f"as the donors of {item} fell, it gives about {expected / model.true:.2f} of the variance: "
                "prefer linearised"
            )

    def movement(self, donor_map: DonorMap) -> Movement:
        signs, earlier, later = self._residuals(donor_map)
        weight_differences = self.design.replicates.weight_differences(donor_map.rows)
        return lambda outcome: (
            weight_differences * (signs * (outcome[later] - outcome[earlier]))[:, np.newaxis]
        )

    def _residuals(self, donor_map: DonorMap) -> tuple[Integers, Integers, Integers]:
        """Each recipient's sign, and the earlier and the later neighbour of another recipient of its cell.

        Each has the shape (recipients,). A cell's lone recipient can only take its own neighbours.
        """
        (pool, _) = donor_map.pools
        sides = donor_map.sides()
        generator = np.random.default_rng(
            stream_key(self.wave.plan.spec.settings.seed, self.name, donor_map.step.names)
        )
        order = np.argsort(pool, kind="stable")
        weight = self.design.replicates.full_weight[donor_map.rows]
        cumulative = np.concatenate(([0.0], np.cumsum(weight[order])))
        low, high = (np.searchsorted(pool[order], pool, side) for side in ("left", "right"))
        targets = cumulative[low] + generator.random(len(pool)) * (
            cumulative[high] - cumulative[low] - weight
        )
        targets += weight * (targets >= cumulative[np.argsort(order)])
        drawn = order[(np.searchsorted(cumulative, targets, "right") - 1).clip(low, high - 1)]
        return np.where(donor_map.donors == sides[:, 0], 1, -1), sides[drawn, 0], sides[drawn, 1]
