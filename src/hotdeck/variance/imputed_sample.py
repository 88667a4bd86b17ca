"""What every variance method starts from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Integers
from hotdeck.design.degrees_of_freedom import degrees_of_freedom
from hotdeck.design.design import Design
from hotdeck.design.households import check_household_table
from hotdeck.edits.apply import Edited
from hotdeck.estimators.domain_sums import DomainSums, pooled_values
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.donor_map import DonorMap, run_again
from hotdeck.imputation.full_sample import Imputed
from hotdeck.imputation.provenance import Origin, donor_rows, origins, resting_on
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.expressions import Expression, by_names, items_of
from hotdeck.spec.plan import aggregates_in
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.threads import in_threads


@dataclass(frozen=True)
class ImputedSample:
    """A wave with its design, and its items both as edited and as completed in the full sample."""

    wave: Wave
    design: Design
    edited: Edited
    imputed: Imputed
    # Shared with the full sample's imputation, where that ran in this process.
    cache: Cache = field(default_factory=Cache)
    # In a sample that `under` made, the one with the main weight.
    main: "ImputedSample | None" = None

    def under(self, table: TablePlan) -> "ImputedSample":
        """The sample with the table's weight in its design. The chain always runs on the main weight."""
        if (name := table.weights) is None or self.main is not None:
            return self
        wave, design = self.wave.under(name), self.design.others[name]
        return self.cache.get(
            ("weights", name), lambda: ImputedSample(wave, design, self.edited, self.imputed, main=self)
        )

    @cached_property
    def start(self) -> Records:
        """The records as edited, from which every imputation starts."""
        return self.wave.records(self.edited.items)

    @cached_property
    def completed(self) -> Records:
        return self.wave.records(self.imputed.items)

    @cached_property
    def domain_sums(self) -> list[DomainSums]:
        """The sums of each of `plan.tables`, in order."""
        if self.main is not None:
            return self.main.domain_sums
        completed = self.completed

        def sums_of(numbers: range) -> list[DomainSums]:
            versions = [self.wave.plan.tables[number] for number in numbers]
            replicates = self.under(versions[0]).design.replicates
            check_household_table(versions[0], completed, replicates)
            pooled = pooled_values(versions, completed, replicates.full_weight) if len(versions) > 1 else None
            return [DomainSums(table, completed, replicates.full_weight, pooled) for table in versions]

        return [each for found in in_threads(sums_of, self.versions) for each in found]

    @cached_property
    def versions(self) -> list[range]:
        """For each of `shown`, its number among `domain_sums`, and the numbers of any other plausible values."""
        return [
            range(number, number + (table.plausible[1] if table.plausible else 1))
            for number, table in enumerate(self.wave.plan.tables)
            if table.has_rows
        ]

    @property
    def shown(self) -> list[DomainSums]:
        """The sums that have rows, in the order of the rows."""
        return [self.domain_sums[numbers[0]] for numbers in self.versions]

    def by_table(self, rows: pa.Table, *, by_method: bool) -> list[pa.Table]:
        """The part for each of `shown`, of `rows` for every domain and category, and perhaps for every method."""
        sizes = [
            math.prod(each.estimate_shape) * (len(each.table.methods) if by_method else 1)
            for each in self.shown
        ]
        return [rows.slice(end - size, size) for size, end in zip(sizes, accumulate(sizes), strict=True)]

    @cached_property
    def df(self) -> float:
        return degrees_of_freedom(self.wave, self.design)

    @property
    def origins(self) -> dict[str, Origin]:
        return (self.main or self).cache.get(
            "origins", lambda: origins(self.start, self.completed, self.imputed)
        )

    def imputed_records(self, table: TablePlan) -> Bools:
        """(records,) Whether the table uses a value that is imputed, cold, or deduced from such a value."""
        return resting_on(table.expressions, self.completed, lambda item: self.origins[item].is_imputed)

    def linking(self, table: TablePlan) -> dict[tuple[str, ...], tuple[Expression, ...]]:
        """The kinds of household whose members share, or pass to each other, imputed values on their way to the table.

        Each is a `within`, under its `names_of`.
        """
        sources = self.sources(table.items)
        # A deduction can carry an aggregate into an item that has no imputed value of its own.
        steps = [self.step_of(item) for item in sorted(sources | table.items)]
        parts = [
            *table.expressions,
            *(each for step in steps for item in step.items for each in item.expressions),
        ]
        aggregates = [each for each in aggregates_in(parts).values() if self.sources(each.items)]
        kinds = [
            table.within,
            *(each.within for each in aggregates),
            *(self.step_of(item).within for item in sources),
        ]
        return by_names(kinds) if sources else {}

    def donor_rows(self, step: StepPlan) -> Integers:
        """Each record's donor in the full sample, of the shape (records,). It is negative where there is none."""
        return self.cache.get_evictable(
            ("donor rows", step.names), lambda: donor_rows(self.wave, self.imputed, step)
        )

    def step_of(self, item: str) -> StepPlan:
        return next(step for step in self.wave.plan.steps if item in step.names)

    def sources(self, items: Iterable[str]) -> frozenset[str]:
        """The items with imputed values on which these depend, themselves included."""
        return frozenset(source for item in items for source in self._sources[item])

    def cuts_across_cells(self, table: TablePlan) -> bool:
        """Whether the table's domains use a column that the cells of its imputed items do not."""
        domains = [*table.by, *table.between, *([table.where] if table.where else [])]
        used = {name for each in domains for name in each.columns}
        return any(
            not used <= {name for each in self.step_of(item).levels[0] for name in each.columns}
            for item in self.imputed.any_filled(table.items)
        )

    def donor_map(self, item: str) -> DonorMap:
        def trace() -> DonorMap:
            step, weight = self.step_of(item), self.design.replicates.full_weight
            _, outcome = run_again(step, self.start, self.completed, weight, ReplicateSetup())
            return DonorMap(step, item, outcome, self.completed)

        return self.cache.get(("donor map", item), trace)

    def obstacle_to_donor_map(self, measure: Expression) -> str | None:
        """Why the imputed values of a measure are not simply its donors' values, if they are not."""
        item = self.imputed.any_filled(measure.items)[0]
        settings = self.step_of(item).settings
        if len(measure.items) > 1 or measure.columns:
            return f"needs a value that is a donor's alone, and `{measure.text}` uses more than {item}"
        if np.any(types.present(self.completed.values(measure)) == np.isnan(self.completed.items[item])):
            return f"needs `{measure.text}` to be null just where {item} is"
        for reason, applies in {
            str(settings.change): settings.change is not None,
            str(settings.outside_donors): settings.outside_donors is not None,
            "`cycles`": bool(self.wave.plan.earlier_cycles),
        }.items():
            if applies:
                return f"follows one copy of a value within the wave, and does not hold for {reason}"
        return None

    @cached_property
    def _sources(self) -> dict[str, set[str]]:
        plan = self.wave.plan
        imputed_items = set(self.imputed.any_filled(plan.items))
        sources: dict[str, set[str]] = {}
        for step in (step for cycle in (*plan.earlier_cycles, plan.steps) for step in cycle):
            matched_on = items_of(step.predicting)
            for item in step.items:
                used = items_of(item.expressions) | (matched_on if item.name in imputed_items else set())
                used = used.union(*(edit.inputs for edit in step.edits if item.deductions))
                # A step's own items, and in a universe or a deduction the later ones, are seen as reported.
                seen = (used - step.later - set(step.names)) | (matched_on & step.later & used)
                seen |= items_of([item.universe]) & set(step.names)
                sources[item.name] = ({item.name} & imputed_items).union(
                    *(sources.get(name, ()) for name in seen)
                )
        return sources
