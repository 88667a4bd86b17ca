"""The plan for the tables."""

from dataclasses import dataclass

from hotdeck.errors import HotdeckError
from hotdeck.spec.expressions import Catalog, Expression, items_of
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


def plan_tables(spec: Spec, catalog: Catalog) -> tuple[TablePlan, ...]:
    tables = spec.settings.tables
    if tables is None:
        tables = tuple(
            TableSettings(name=name, statistic="mean" if item.type == "number" else "percent", of=name)
            for name, item in spec.settings.items.items()
        )
    plans: dict[str, TablePlan] = {}
    for number, table in enumerate(tables):
        plan = _plan_table(spec, catalog, f"tables[{number}]", table)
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
    return TablePlan(
        name=table.name,
        place=place,
        statistic=table.statistic,
        measures=tuple(variable(text, option) for option, text in measures if text),
        by=tuple(catalog.for_groups(variable(text, "by")) for text in table.by),
        where=catalog.optional(table.where, f"{key}.where"),
        between=tuple(catalog.expression(text, f"{key}.between") for text in table.between or ()),
        q=table.q,
        methods=tuple(dict.fromkeys(table.method or spec.settings.variance.method)),
    )
