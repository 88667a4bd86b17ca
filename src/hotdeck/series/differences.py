"""What the specs of two waves define differently, of all that a table uses."""

from collections.abc import Iterator

from hotdeck.spec.plan import Plan
from hotdeck.spec.tables import TablePlan


def definitions(plan: Plan, table: TablePlan) -> dict[str, object]:
    """By the words that name it, each part of the spec that gives the table its meaning."""
    settings = plan.spec.settings
    found = dict[str, object]()
    for name, _ in (each for expression in table.expressions for each in expression.derived):
        if name in settings.derived:
            found[f"the derived column {name}"] = settings.derived[name]
    for step in plan.steps:
        for name in table.items.intersection(step.names):
            item = settings.items[name]
            found[f"the universe of {name}"] = item.universe
            found[f"the imputation of {name}"] = (step.settings, item.deduce)
    return found


def redefined(by_wave: list[dict[str, object]]) -> Iterator[str]:
    for part in dict.fromkeys(part for each in by_wave for part in each):
        if any(each.get(part) != by_wave[0].get(part) for each in by_wave):
            yield f"the waves' specs differ in {part}, which can move the estimate by itself"
