"""The methods that impute nothing again, and work from the donor map.

They need a table whose only imputed values are donors' values of an outcome, because its sums are then linear
in those values.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.errors import listing
from hotdeck.imputation.donor_map import DonorMap
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.fpc import fpc_term
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates

_MOST_IN_THIN_POOLS = 0.05
_MOST_REJECTED = 0.05

# Takes an outcome of the shape (records,), and returns what each replicate adds to a recipient's weight ×
# outcome, of the shape (recipients, replicates).
Movement = Callable[[Floats], Floats]


class DonorMapMethod(Method):
    """A method that needs only to know which donor gave to which recipient."""

    # A pool with fewer donors is warned of.
    fewest_donors: ClassVar[int] = 2

    @abstractmethod
    def donor_map_warnings(self, donor_map: DonorMap, item: str) -> Iterator[str]:
        """Warnings about one item's donors. Raises HotdeckError for a deck for which the method does not hold."""

    def outcomes(self, sample: ImputedSample, table: TablePlan) -> dict[int, str]:
        """The item of each measure that has values from donors."""
        items = {number: min(each.items) for number, each in enumerate(table.outcomes) if each.items}
        return {
            number: item
            for number, item in items.items()
            if sample.imputed.filled(item).any() and sample.donor_map(item).rows.size
        }

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        self._check_table(sample, table)
        warnings = []
        outcome_items = {item for each in table.outcomes for item in each.items}
        behind = {
            source for item in table.items for source in sample.sources([item]) - ({item} & outcome_items)
        }
        if behind:
            warnings.append(treats_as_reported(self.name, behind))
        for item in dict.fromkeys(self.outcomes(sample, table).values()):
            warnings += sample.cache.get(
                (self.name, item), partial(self._about_item, sample.donor_map(item), item)
            )
        return warnings

    def _about_item(self, donor_map: DonorMap, item: str) -> list[str]:
        return [
            *self.donor_map_warnings(donor_map, item),
            *thin_pools(self.name, item, donor_map, self.fewest_donors),
            *_rejections(self.name, item, donor_map),
        ]

    def _check_table(self, sample: ImputedSample, table: TablePlan) -> None:
        filled = sample.imputed.any_filled
        for expression in table.expressions:
            if not filled(expression.items):
                continue
            if not any(expression is outcome for outcome in table.outcomes):
                reason = f"needs domains and predictors that are not imputed, and `{expression.text}` is"
            elif not (reason := sample.obstacle_to_donor_map(expression) or ""):
                continue
            raise self.refusal(reason, place=table.place)


class AdjustedReplicates(DonorMapMethod):
    """A method that adjusts the imputed values in each replicate, and takes the usual replicate variance."""

    @abstractmethod
    def movement(self, donor_map: DonorMap) -> Movement:
        """The adjustment of one item's imputed values."""

    def table_estimates(self, sample: ImputedSample, naive: NaiveVariance, stored: Floats) -> TableEstimates:
        domain_sums = naive.domain_sums
        sums = naive.sums.copy()
        for measure, item in self.outcomes(sample, domain_sums.table).items():
            donor_map = sample.donor_map(item)
            movement = self.movement(donor_map)
            for outcome, coefficients in domain_sums.linear_terms(sample.completed, measure):
                sums += (coefficients[donor_map.rows].T @ movement(outcome)).T.reshape(sums.shape)
        deviations = domain_sums.statistic.estimate(sums) - naive.estimate
        return naive.with_imputation(
            self.design.replicates.variance(deviations),
            np.isnan(deviations).sum(axis=0),
            fpc_term(sample, naive),
        )


def treats_as_reported(method: str, items: set[str] | frozenset[str]) -> str:
    return (
        f"the table depends on imputed values of {listing(sorted(items))}, which {method} treats as reported, so "
        "the standard error may be too small: prefer split"
    )


def thin_pools(method: str, item: str, donor_map: DonorMap, fewest: int) -> Iterator[str]:
    if (share := np.mean(donor_map.pool_sizes < fewest)) > _MOST_IN_THIN_POOLS:
        yield (
            f"{share:.0%} of the recipients of {item} had fewer than {fewest} donors in their cell, too few for "
            f"{method}: collapse further"
        )


def _rejections(method: str, item: str, donor_map: DonorMap) -> Iterator[str]:
    if donor_map.rejected_share > _MOST_REJECTED:
        yield (
            f"the edits rejected a donor for {donor_map.rejected_share:.0%} of the recipients of {item}, and {method} "
            "takes all of a cell's donors to be possible, so the standard error may be too large: prefer split"
        )
