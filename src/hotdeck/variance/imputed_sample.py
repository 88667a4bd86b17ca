"""What every variance method starts from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hotdeck.arrays import Bools, Integers
from hotdeck.design.degrees_of_freedom import degrees_of_freedom
from hotdeck.design.design import Design
from hotdeck.edits.apply import Edited
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.donor_map import DonorMap, run_again
from hotdeck.imputation.full_sample import Imputed
from hotdeck.imputation.provenance import Origin, any_of, donor_rows, origins
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.expressions import Expression, items_of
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

    @cached_property
    def start(self) -> Records:
        """The records as edited, from which every imputation starts."""
        return self.wave.records(self.edited.items)

    @cached_property
    def completed(self) -> Records:
        return self.wave.records(self.imputed.items)

    @cached_property
    def domain_sums(self) -> list[DomainSums]:
        """The sums of each of the spec's tables, in order."""
        completed = self.completed
        weight = self.design.replicates.full_weight
        return list(in_threads(lambda table: DomainSums(table, completed, weight), self.wave.plan.tables))

    @cached_property
    def df(self) -> float:
        return degrees_of_freedom(self.wave, self.design)

    @property
    def origins(self) -> dict[str, Origin]:
        return self.cache.get("origins", lambda: origins(self.start, self.completed, self.imputed))

    def imputed_records(self, items: Iterable[str]) -> Bools:
        """Whether any of these items is imputed, cold, or deduced from such a value. The shape is (records,)."""
        return any_of((self.origins[item].is_imputed for item in items), self.wave.size)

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
            f"`carry: {settings.carry}`": settings.carry != "copy",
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
            matched_on = items_of([*step.variables, step.size])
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
