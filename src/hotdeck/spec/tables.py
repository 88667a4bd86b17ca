"""The plan for the tables."""

from dataclasses import dataclass, replace

from hotdeck.errors import HotdeckError, suggestion
from hotdeck.spec.aggregates import household_keys, over_members
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.expressions import Expression, items_of
from hotdeck.spec.keys import Spec, TableSettings
from hotdeck.spec.statistics import REQUIRED_KEYS


@dataclass(frozen=True)
class TablePlan:
    name: str
    place: str
    statistic: str
    # `of`, then `over` or the predictors. A record counts only if it has a value for each.
    measures: tuple[Expression, ...]
    by: tuple[Expression, ...]
    where: Expression | None
    between: tuple[Expression, ...]
    q: tuple[float, ...]
    # The variance methods, whose rows stand side by side.
    methods: tuple[str, ...]
    # If it counts households: what identifies one. `where` then also picks one member, and `condition` does not.
    within: tuple[Expression, ...] = ()
    condition: Expression | None = None
    # A name under `design.weights`, or None for the main weight.
    weights: str | None = None

    @property
    def expressions(self) -> list[Expression]:
        return [*self.measures, *self.by, *([self.where] if self.where else []), *self.between]

    @property
    def outcomes(self) -> tuple[Expression, ...]:
        """The measures that are not predictors."""
        return self.measures[:1] if "predictors" in REQUIRED_KEYS[self.statistic] else self.measures

    @property
    def denominator(self) -> Expression | None:
        """The measure under `over`, if the statistic has one."""
        return self.measures[1] if "over" in REQUIRED_KEYS[self.statistic] else None

    @property
    def items(self) -> frozenset[str]:
        return items_of(self.expressions)


def tables_in(spec: Spec) -> tuple[TableSettings, ...]:
    """The spec's own, or else one for each item."""
    if spec.settings.tables is not None:
        return spec.settings.tables
    return tuple(
        TableSettings(
            name=name, statistic="mean" if item.type == "number" else "percent", of=name, within=item.within
        )
        for name, item in spec.settings.items.items()
    )


def plan_tables(spec: Spec, catalog: Catalog) -> tuple[TablePlan, ...]:
    plans: dict[str, TablePlan] = {}
    for number, table in enumerate(tables_in(spec)):
        plan = _plan_table(spec, catalog, f"tables[{number}]", table)
        if table.within and spec.settings.tables is None:
            plan = replace(
                plan, place=spec.place(f"tables (the default table of {table.name}, until you list your own)")
            )
        if plans.setdefault(table.name, plan) is not plan:
            raise HotdeckError(f"{plan.place}: an earlier table has this name. Give each its own.")
    return tuple(plans.values())


def _plan_table(spec: Spec, catalog: Catalog, key: str, table: TableSettings) -> TablePlan:
    place = spec.place(f"{key} ({table.name})")
    required = REQUIRED_KEYS[table.statistic]
    for option in ("of", "over", "q", "between", "predictors"):
        if option in required and not getattr(table, option):
            raise HotdeckError(f"{place}: a {table.statistic} needs `{option}`. Add it.")
        if option not in (*required, "of") and getattr(table, option):
            raise HotdeckError(f"{place}: a {table.statistic} does not use `{option}`. Remove it.")
    measures = [("of", table.of), ("over", table.over), *(("predictors", text) for text in table.predictors)]

    def variable(text: str, option: str) -> Expression:
        return catalog.with_row_order(catalog.variable(text, f"{key}.{option}"))

    if table.statistic not in ("count", "percent"):
        catalog.number_uses.certain.update(text.lower() for _, text in measures if text)
    if table.weights is not None and table.weights not in (known := spec.settings.design.weights):
        advice = suggestion(table.weights, known) if known else "Add it there, or remove `weights`."
        raise HotdeckError(f"{place}: `{table.weights}` is not under `design.weights`. {advice}")
    where = condition = catalog.optional(table.where, f"{key}.where")
    if within := household_keys(catalog, table.within, f"{key}.within"):
        is_first = over_members(catalog, "is_first", "1", within)
        where = catalog.made(f"{is_first} and ({table.where or 'true'}\n)", condition or within[0])
    return TablePlan(
        name=table.name,
        place=place,
        statistic=table.statistic,
        measures=tuple(variable(text, option) for option, text in measures if text),
        by=tuple(catalog.for_groups(variable(text, "by")) for text in table.by),
        where=where,
        between=tuple(catalog.expression(text, f"{key}.between") for text in table.between or ()),
        q=table.q,
        methods=tuple(dict.fromkeys(table.method or spec.settings.variance.method)),
        within=within,
        condition=condition,
        weights=table.weights,
    )
