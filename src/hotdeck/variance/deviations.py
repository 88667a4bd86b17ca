"""The replicates' deviations under `split`, from which the covariance of any two estimates follows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.estimators.statistic import quotient
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.methods.split import Split
from hotdeck.variance.standard_errors import NaiveVariance


@dataclass(frozen=True)
class Deviations:
    """Each has a row for each replicate and a column for each estimate, and includes √multiplier.

    An estimate's variance is Σ added² − Σ removed², and so is that of any sum of estimates whose replicates match.
    """

    added: Floats
    removed: Floats

    def variance(self) -> Floats:
        return np.asarray(np.sum(self.added**2, axis=0) - np.sum(self.removed**2, axis=0))

    def scaled_to(self, se: Floats) -> "Deviations":
        """In the estimates' own units. It is a quantile's distribution function that the replicates move."""
        scale = np.nan_to_num(quotient(se, np.sqrt(self.variance().clip(min=0))))
        return Deviations(self.added * scale, self.removed * scale)


def deviations_of(
    sample: ImputedSample,
    methods: Mapping[str, Method],
    naive: NaiveVariance,
    stored: Floats,
    function: Callable[[Floats], Floats] | None = None,
) -> tuple[Deviations, Deviations]:
    """With the imputation's variance and without, for the estimates or for another `function` of the sums.

    The variance is the naive one, plus that with imputation, less that without: see split.py.
    """
    table, split = naive.domain_sums.table, methods[Split.name]
    assert isinstance(split, Split)
    split, design = split.for_table(sample, table), sample.under(table).design
    function = function or naive.domain_sums.statistic.estimate

    def flat(deviations: Floats, multipliers: Floats) -> Floats:
        return np.asarray(
            np.nan_to_num(deviations.reshape(len(multipliers), -1)) * np.sqrt(multipliers)[:, None]
        )

    sampling = flat(
        function(naive.corrected_sums) - function(naive.full_sums),
        (design.fpc_replicates or design.replicates).multipliers,
    )
    both, sampled = (
        flat(each, split.replicates.multipliers) for each in split.deviations(naive, stored, function)
    )
    return Deviations(np.vstack([sampling, both]), sampled), Deviations(sampling, sampling[:0])
