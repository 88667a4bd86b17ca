"""What the specs of two waves define differently, of all that a table uses."""

from collections.abc import Iterator

from hotdeck.spec.plan import Plan
from hotdeck.spec.tables import TablePlan


def definitions(plan: Plan, table: TablePlan) -> dict[str, object]:
    """By the words that name it, each part of the spec that gives the table its meaning."""
    settings = plan.spec.settings
    design = plan.design if table.weights is None else plan.design.others[table.weights]
    found: dict[str, object] = {
        "`input.where`": settings.input.where,
        "the weight": design.weight.text.lower(),
        # Control totals are new in each wave, and that is no break.
        "`design.calibration`": [[each.text for each in margin.by] for margin in design.margins],
    }
    for name, _ in (
        each for expression in (*table.expressions, design.weight) for each in expression.derived
    ):
        if name in settings.derived:
            found[f"the derived column {name}"] = settings.derived[name]
    for step in plan.steps:
        for name in table.items.intersection(step.names):
            found[f"the item {name}"] = settings.items[name].model_dump(exclude={"min_response_rate"})
            found[f"the imputation of {name}"] = step.settings
            found[f"the edits of {name}"] = {
                (edit.rule.text, edit.on_fail)
                for edit in plan.edits
                if name in edit.inputs and edit.on_fail not in ("warn", "stop")
            }
    return found


def redefined(by_wave: list[dict[str, object]]) -> Iterator[str]:
    for part in dict.fromkeys(part for each in by_wave for part in each):
        if any(each.get(part) != by_wave[0].get(part) for each in by_wave):
            yield f"the waves' specs differ in {part}, which can move the estimate by itself"
