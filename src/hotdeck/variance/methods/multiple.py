"""`multiple`: several completed files, combined by Rubin's rules (Andridge and Little 2010, section 7.3).

variance/rubin.py has the rules, with the share λ and the degrees of freedom k. The fraction of missing information is
λ + (1 − λ) × 2 / (k + 3).

decks/bayesian_bootstrap.py makes the imputations proper.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats
from hotdeck.design.design import Design
from hotdeck.estimators.statistic import Intervals
from hotdeck.imputation.full_sample import fit_models
from hotdeck.imputation.replicate_block import ReplicateBlock, ReplicateSetup
from hotdeck.imputation.step import run_chain
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.domain_df import domain_df
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import NO_ROW, Extract, Method, Reimputation, refuse_clashes
from hotdeck.variance.rubin import combined_df, total_variance
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates, t_value


class Multiple(Method):
    name = "multiple"
    is_like_split = False
    description = "several completed files were combined by Rubin's rules"
    handles_fpc = True
    handles_certainty = True
    combines_files = True
    columns = ("missing_information",)
    exports = "imputations"
    subtracts_fpc = False

    def __init__(self, wave: Wave, design: Design) -> None:
        super().__init__(wave, design)
        self._settings = wave.plan.spec.settings.variance.multiple
        refuse_clashes(self, ["imputation_number", "input_row"])
        for step in wave.plan.steps:
            if step.number is not None and not step.settings.draws_independently:
                raise self.refusal("is proper only for `deck: random`, with replacement", place=step.place)
            if step.settings.carry == "residual":
                raise self.refusal(
                    "does not draw the coefficients of `carry: residual` anew", place=step.place
                )

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        cuts_across = sample.cuts_across_cells(table)
        warnings = {
            "without a bootstrap of the donors, multiple imputation is improper and its standard error too "
            "small": self._settings.bootstrap == "none",
            "multiple imputation samples the donors one by one, and is too small where they are alike within a "
            "PSU: prefer split": self.design.may_be_clustered,
            "Rubin's rules overstate the variance of a domain that cuts across the cells: prefer split": cuts_across,
        }
        return [text for text, applies in warnings.items() if applies]

    @property
    def rounds(self) -> int:
        return self._settings.imputations

    def reimpute(self, sample: ImputedSample, block: range) -> Reimputation:
        """The results of one imputed file, of the shape (1, 4, domains, categories) for each table.

        The four are the estimate, its naive standard error, the number of replicates that lack it, and
        whether the file has values for which the table has no row.
        """
        [imputation] = block
        design = self.design
        by_table = {}
        fit_models(sample.start, design.replicates.full_weight, sample.cache)
        records = self._completed(sample, imputation)
        for number in self.tables(sample):
            domain_sums, lacks_rows = sample.domain_sums[number].on(records, design.replicates.full_weight)
            domains = domain_df(sample, sample.domain_sums[number])
            estimates = NaiveVariance(
                domain_sums, design.replicates, design.fpc_replicates, domains
            ).as_if_reported()
            stored = (estimates.intervals.estimate, estimates.intervals.se, estimates.lacking, lacks_rows)
            by_table[number] = np.array([np.broadcast_arrays(*stored)])
        return Reimputation(by_table)

    def unaffected(self, naive: NaiveVariance) -> TableEstimates:
        return replace(super().unaffected(naive), columns={self.columns[0]: np.zeros(naive.estimate.shape)})

    def table_estimates(self, sample: ImputedSample, naive: NaiveVariance, stored: Floats) -> TableEstimates:
        count = self._settings.imputations
        design_df = naive.domains.df
        estimates, errors, lacking, lacks_rows = stored.reshape(count, 4, *naive.estimate.shape).swapaxes(
            0, 1
        )
        variance, share = total_variance(estimates, errors)
        df = combined_df(share, count, design_df)
        # Where the files agree and have no variance, the completed file tells whether that zero is true.
        alone = naive.with_variance(naive.variance)
        se = np.sqrt(np.where((variance == 0) & np.isnan(alone.intervals.se), np.nan, variance))
        df = np.where(np.isnan(se), design_df, df)
        estimate = estimates.mean(axis=0)
        t = t_value(df, naive.domain_sums.table.confidence)
        is_told = (se > 0) == (alone.intervals.se > 0)
        notes = {text: applies & is_told for text, applies in alone.notes.items()} | {
            "some of the imputed files give no estimate or no standard error": np.isnan(se) & ~is_told,
            "many records have this very value, so the t interval of multiple imputation may miss: prefer split": (
                naive.domain_sums.statistic.is_heaped() & ~np.isnan(se)
            ),
            NO_ROW: bool(lacks_rows.any()),
        }
        return TableEstimates(
            Intervals(estimate, se, estimate - t * se, estimate + t * se),
            df,
            notes,
            lacking.max(axis=0).astype(np.int64),
            {self.columns[0]: np.where(share > 0, share + (1 - share) * 2 / (df + 3), 0 * se)},
        )

    def extracts(self, sample: ImputedSample) -> Iterator[Extract]:
        """The M files, made again one at a time, after a file 0 with nulls wherever a value was imputed or varies."""
        fit_models(sample.start, self.design.replicates.full_weight, sample.cache)
        numbers = range(self._settings.imputations)
        size = self.wave.size
        known = {
            name: np.where(sample.imputed.filled(name), np.nan, values)
            for name, values in sample.completed.items.items()
        }
        withheld = {name: ~np.isnan(values) for name, values in sample.completed.items.items()}
        for imputation in numbers:
            for name, values in self._completed(sample, imputation).items.items():
                known[name][known[name] != values] = np.nan
                withheld[name] |= ~np.isnan(values)
        withheld = {name: has_value & np.isnan(known[name]) for name, has_value in withheld.items()}
        for imputation in (-1, *numbers):
            records = self._completed(sample, imputation) if imputation >= 0 else Records(self.wave, known)
            columns = {
                "imputation_number": np.full(size, imputation + 1),
                "input_row": self.wave.input_row + 1,
            }
            before = {name: pa.array(values) for name, values in columns.items()}
            yield Extract(records, before, withheld=withheld if imputation < 0 else {})

    def _completed(self, sample: ImputedSample, imputation: int) -> Records:
        weight = self.design.replicates.full_weight
        block = ReplicateBlock(
            sample.start, ReplicateSetup([imputation], resampling=self._settings), sample.cache
        )
        run_chain(block, weight)
        return block.whole(self.wave.plan.items, 0)
