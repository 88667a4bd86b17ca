"""`shao-sitter`: Shao and Sitter's bootstrap, as section 3 of the NCES study of the 1993-94 SASS applies it.

Each replicate drops its zero-weight records and imputes the rest again; weighted decks draw by the
replicate's weights. Variance = Σ multiplier × (that estimate − full-sample estimate)².

It holds for a bootstrap with many PSUs in each stratum and a deck that draws nothing at random.
"""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.design.design import Design
from hotdeck.errors import HotdeckError
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.records.wave import Wave
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.reimputation import ReimputationMethod, ReplicateEstimates

_MANY_PSUS = 30
_MOST_RECORDS_NEVER_DROPPED = 0.25

_REFUSALS = {
    "fay": "Fay weights drop no records",
    "sdr": "successive-difference weights drop almost no records",
    "jackknife": "jackknife weights drop one PSU at a time",
}


class ShaoSitter(ReimputationMethod):
    name = "shao-sitter"
    description = "each replicate's records were imputed again from that replicate (Shao and Sitter)"

    def __init__(self, wave: Wave, design: Design) -> None:
        super().__init__(wave, design)
        scheme = self.replicates.scheme
        never_dropped = np.mean(self.replicates.weights.all(axis=1))
        if scheme in _REFUSALS or never_dropped > _MOST_RECORDS_NEVER_DROPPED:
            reason = _REFUSALS.get(scheme, f"these weights never drop {never_dropped:.0%} of the records")
            raise self.refusal(
                f"needs replicates that each drop a large part of the sample, and {reason}. A sequential deck "
                "would find the same donors again, and a random deck's noise would be counted several times"
            )
        for step in wave.plan.steps:
            _refuse_fixed_inputs(step)

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        scheme = self.replicates.scheme
        units = self.design.units
        settings = [sample.step_of(item).settings for item in sample.sources(table.items)]
        causes = {
            "BRR weights": scheme == "brr",
            f"a bootstrap that is not known to have {_MANY_PSUS} PSUs in each stratum": (
                scheme == "bootstrap" and (units is None or units.psus_in_stratum.min() < _MANY_PSUS)
            ),
            "a deck that draws at random": any(
                not each.traits.takes_neighbour or each.neighbour == "either" for each in settings
            ),
        }
        applying = [cause for cause, applies in causes.items() if applies]
        if not applying:
            return []
        return [f"shao-sitter overstates the variance with {' and with '.join(applying)}: prefer split"]

    def passes(self, sample: ImputedSample, block: range) -> Iterator[tuple[ReplicateSetup, Floats]]:
        yield ReplicateSetup(block, weights=np.ascontiguousarray(self.weights(block).T)), self.weights(block)

    def variance(self, estimates: ReplicateEstimates, naive_variance: Floats) -> Floats:
        return self.replicates.variance(estimates.reimputed - estimates.full)


def _refuse_fixed_inputs(step: StepPlan) -> None:
    reasons = {
        "a model or a metric": step.is_fitted,
        str(step.settings.outside_donors): step.settings.outside_donors is not None,
        "`donor_weight`": step.donor_weight is not None,
        "`carry: weight-ratio`": step.settings.carry == "weight-ratio",
    }
    for reason, applies in reasons.items():
        if applies:
            raise HotdeckError(
                f"{step.place}: `shao-sitter` must make everything anew from each replicate's weights, and does "
                f"not do so for {reason}. Use `variance.method: split`."
            )
