"""The methods that impute nothing again, and work from who donated to whom.

They need a table whose only imputed values are copies of an outcome: its sums are then linear in those.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.errors import listing
from hotdeck.imputation.donor_map import Lineage
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.fpc import finite_term
from hotdeck.variance.imputed_sample import Analysis
from hotdeck.variance.method import Method
from hotdeck.variance.standard_errors import Figures, Naive

_MOST_IN_THIN_POOLS = 0.05
_MOST_REJECTED = 0.05

# From an outcome for every record: by recipient and replicate, what is added to weight × outcome.
Movement = Callable[[Floats], Floats]


class FromCopies(Method):
    # A pool with fewer donors is warned of.
    fewest_donors: ClassVar[int] = 2

    @abstractmethod
    def doubts_about_copies(self, lineage: Lineage, item: str) -> Iterator[str]:
        """Raises HotdeckError for a deck for which the method does not hold."""

    def outcomes(self, analysis: Analysis, table: TablePlan) -> dict[int, str]:
        """The item of each measure that has values from donors."""
        items = {number: min(each.items) for number, each in enumerate(table.outcomes) if each.items}
        return {
            number: item
            for number, item in items.items()
            if analysis.imputed.filled(item).any() and analysis.lineage(item).rows.size
        }

    def doubts(self, analysis: Analysis, table: TablePlan) -> list[str]:
        self._check_table(analysis, table)
        doubts, own = [], {item for each in table.outcomes for item in each.items}
        behind = {source for item in table.items for source in analysis.sources([item]) - ({item} & own)}
        if behind:
            doubts.append(treats_as_reported(self.name, behind))
        for item in dict.fromkeys(self.outcomes(analysis, table).values()):
            doubts += analysis.memo.get(
                (self.name, item), partial(self._about_item, analysis.lineage(item), item)
            )
        return doubts

    def _about_item(self, lineage: Lineage, item: str) -> list[str]:
        return [
            *self.doubts_about_copies(lineage, item),
            *thin_pools(self.name, item, lineage, self.fewest_donors),
            *_rejections(self.name, item, lineage),
        ]

    def _check_table(self, analysis: Analysis, table: TablePlan) -> None:
        filled = analysis.imputed.any_filled
        for expression in table.expressions:
            if not filled(expression.items):
                continue
            if not any(expression is outcome for outcome in table.outcomes):
                reason = f"needs domains and predictors that are not imputed, and `{expression.text}` is"
            elif not (reason := analysis.obstacle_to_copies(expression) or ""):
                continue
            raise self.refusal(reason, place=table.place)


class Adjusting(FromCopies):
    """The imputed values are adjusted in each replicate, and the variance is the replicates' usual one."""

    @abstractmethod
    def movement(self, lineage: Lineage) -> Movement: ...

    def figures(self, analysis: Analysis, naive: Naive, kept: Floats) -> Figures:
        tabulation, sums = naive.tabulation, naive.sums.copy()
        for measure, item in self.outcomes(analysis, tabulation.table).items():
            lineage = analysis.lineage(item)
            movement = self.movement(lineage)
            for outcome, loadings in tabulation.linear_parts(analysis.completed, measure):
                sums += (loadings[lineage.rows].T @ movement(outcome)).T.reshape(sums.shape)
        deviations = tabulation.statistic.estimate(sums) - naive.estimate
        return naive.with_imputation(
            self.design.replicates.variance(deviations),
            np.isnan(deviations).sum(axis=0),
            finite_term(analysis, naive),
        )


def treats_as_reported(method: str, items: set[str] | frozenset[str]) -> str:
    return (
        f"the table depends on imputed values of {listing(sorted(items))}, which {method} treats as reported, so "
        "the standard error may be too small: prefer split"
    )


def thin_pools(method: str, item: str, lineage: Lineage, fewest: int) -> Iterator[str]:
    if (share := np.mean(lineage.pool_sizes < fewest)) > _MOST_IN_THIN_POOLS:
        yield (
            f"{share:.0%} of the recipients of {item} had fewer than {fewest} donors in their cell, too few for "
            f"{method}: collapse further"
        )


def _rejections(method: str, item: str, lineage: Lineage) -> Iterator[str]:
    if lineage.rejected_share > _MOST_REJECTED:
        yield (
            f"the edits rejected a donor for {lineage.rejected_share:.0%} of the recipients of {item}, and {method} "
            "takes all of a cell's donors to be possible, so the standard error may be too large: prefer split"
        )
