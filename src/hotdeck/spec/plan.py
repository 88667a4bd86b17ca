"""A spec resolved against a file's columns: all that the stages need to know before they see a value."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass

from hotdeck.errors import HotdeckError, suggestion
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.design import CALIBRATED_WEIGHT, DesignPlan, plan_design
from hotdeck.spec.edits import EditPlan, plan_edits
from hotdeck.spec.expressions import Aggregate, Expression
from hotdeck.spec.gaps import Gaps
from hotdeck.spec.items import ItemPlan, plan_items
from hotdeck.spec.keys import Spec
from hotdeck.spec.order import plan_cycles
from hotdeck.spec.scales import Scales
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan, plan_tables
from hotdeck.spec.variance import RatePlan, plan_variance

ALL_PARTS = ("imputation", "tables")


@dataclass(frozen=True)
class Plan:
    spec: Spec
    catalog: Catalog
    derived: dict[str, Expression]
    design: DesignPlan
    items: dict[str, ItemPlan]
    edits: tuple[EditPlan, ...]
    localisation_match: tuple[Expression, ...]
    # The chain whose values are kept, and the cycles of it that come before.
    steps: tuple[StepPlan, ...]
    earlier_cycles: tuple[tuple[StepPlan, ...], ...]
    tables: tuple[TablePlan, ...]
    # By column: what is known of values that were imputed before they came here.
    response_rates: dict[str, RatePlan]
    ignored_by_bias_check: frozenset[str]

    @property
    def whole_tables(self) -> list[TablePlan]:
        """One plan for each table of the spec: that of its inner cells."""
        return [table for table in self.tables if table.has_rows and not table.totalled]

    @property
    def has_tries(self) -> bool:
        """Whether any step has a fallback or an estimator."""
        return any(step.has_tries for step in self.steps)

    @property
    def carrying_steps(self) -> list[StepPlan]:
        return [step for step in self.steps if step.settings.start == "previous-wave"]

    @property
    def connects_waves(self) -> bool:
        return bool(self.spec.settings.input.previous or self.carrying_steps)

    def awaiting(self, items: Iterable[str]) -> Expression:
        """Whether any of these is null and may yet be imputed."""
        return self._made(Gaps(self.items, self.catalog).awaiting(items))

    def undecided(self, universe: Expression) -> Expression:
        """Whether something that it uses may yet be imputed."""
        return self._made(Gaps(self.items, self.catalog).undecided(universe))

    def _made(self, sql: str) -> Expression:
        return self.catalog.made(sql, Expression("universe", self.spec.place("items"), ""))

    def flag_column(self, item: str) -> str:
        return item + self.spec.settings.output.flag_suffix


def make_plan(
    spec: Spec,
    columns: Sequence[str] | None,
    scales: Scales | None = None,
    ordered: Collection[str] = ALL_PARTS,
) -> Plan:
    """A release from before there were scales is imputed again as it was then: `ordered` lacks "imputation"."""
    catalog = Catalog(spec, columns, scales if "imputation" in ordered else None)
    derived = catalog.derived()
    design = plan_design(spec, catalog)
    edits, items = plan_edits(spec, catalog, plan_items(spec, catalog))
    match = tuple(catalog.variable(text, "localisation.match") for text in spec.settings.localisation.match)
    *earlier, steps = plan_cycles(spec, catalog, items, edits)
    is_apart = "tables" in ordered and "imputation" not in ordered
    table_catalog = Catalog(spec, columns, scales) if is_apart else catalog
    tables = plan_tables(spec, table_catalog)
    catalog.warnings |= table_catalog.warnings
    rates = plan_variance(spec, catalog, tables)
    ignored = _ignored_by_bias_check(spec, columns)
    plan = Plan(
        spec, catalog, derived, design, items, edits, match, steps, tuple(earlier), tables, rates, ignored
    )
    for step in steps:
        if (donors := step.settings.outside_donors) and (
            step.within or any(each.aggregates for each in expressions_in(step))
        ):
            raise HotdeckError(
                f"{step.place}: {donors} gives single records, so its step cannot use households, nor can that "
                "step's items or edits. Remove one of the two."
            )
    source, publication = spec.settings.input, spec.settings.publication
    if "nchs" in publication.rules and publication.proportion_interval == "t":
        raise HotdeckError(
            f"{spec.place('publication')}: the NCHS rules judge Korn-Graubard intervals. Remove `proportion_interval`."
        )
    if source.overrides_file:
        _check_overrides(spec, source.overrides_file.path)
    if source.previous and not (source.previous.by or source.id):
        raise HotdeckError(
            f"{spec.place('input.previous')}: a unit must be known again in the next wave. Give `by`, or `input.id`."
        )
    taken = {name.lower() for name in (*(columns or items), *derived)}
    if design.margins and CALIBRATED_WEIGHT in taken:
        raise HotdeckError(
            f"{design.margins[0].place}: the new weight would be written to `{CALIBRATED_WEIGHT}`, and a column "
            "has that name already. Rename that column."
        )
    for item in items:
        if plan.flag_column(item).lower() in taken:
            raise HotdeckError(
                f"{items[item].place}: its flag would be written to `{plan.flag_column(item)}`, and a column "
                "has that name already. Set `output.flag_suffix` to something else, such as `_source`."
            )
    return plan


def _check_overrides(spec: Spec, path: str) -> None:
    source, place = spec.settings.input, spec.place("input.overrides")
    if not source.id:
        raise HotdeckError(f"{place}: an override names its record by id. Add `input.id`.")
    if taken := {name.lower() for name in source.id} & {"item", "value", "reason"}:
        raise HotdeckError(
            f"{place}: the file has a column `{min(taken)}` of its own. Rename that id column."
        )
    if "{wave}" in f"{source.path} {source.where}" and "{wave}" not in path:
        raise HotdeckError(
            f"{place}: one wave's corrections would be applied to every wave. Put {{wave}} in the file's name."
        )


def _ignored_by_bias_check(spec: Spec, columns: Sequence[str] | None) -> frozenset[str]:
    """The columns that `diagnostics.ignore` names, where `*` stands for any text."""
    matched = set[str]()
    for written in spec.settings.diagnostics.ignore if columns is not None else ():
        pattern = ".*".join(map(re.escape, written.split("*")))
        names = {name for name in columns or () if re.fullmatch(pattern, name, re.IGNORECASE)}
        if not names:
            advice = suggestion(written, columns or ())
            raise HotdeckError(
                f"{spec.place('diagnostics.ignore')}: the input has no column `{written}`. {advice}"
            )
        matched |= names
    return frozenset(matched)


def expressions_in(part: object) -> Iterator[Expression]:
    """Every expression within a part of a plan."""
    if isinstance(part, Expression):
        yield part
        yield from expressions_in([(each.value, each.pointer) for each in part.aggregates])
    elif is_dataclass(part):
        yield from expressions_in([getattr(part, each.name) for each in fields(part) if each.name != "logic"])
    elif isinstance(part, Mapping | list | tuple):
        for each in part.values() if isinstance(part, Mapping) else part:
            yield from expressions_in(each)


def aggregates_in(part: object) -> dict[str, Aggregate]:
    """Every aggregate within a part of a plan, by its mark."""
    return {each.mark: each for expression in expressions_in(part) for each in expression.aggregates}
