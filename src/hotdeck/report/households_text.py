"""What the report says of households and of other weights. It says nothing for a spec that has neither."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hotdeck.diagnostics.household_counts import HOUSEHOLD, PERSON, imputed_as
from hotdeck.errors import counted, in_words
from hotdeck.release.manifest import Manifest
from hotdeck.spec.expressions import Expression, items_of
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.keys import HouseholdColumn
from hotdeck.spec.plan import Plan, expressions_in
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan


def in_households(manifest: Manifest, metrics: Mapping[str, Any]) -> Manifest:
    """The manifest, with each household item's counts of records replaced by its profile's counts of households."""
    profiles = {each["item"]: each for each in metrics.get("items", ()) if "within" in each}
    return {**manifest, "items": [each | profiles.get(each["item"], {}) for each in manifest["items"]]}


def has_households(plan: Plan) -> bool:
    return bool(_household_columns(plan)) or any(each.within for each in plan.steps) or _counts_some(plan)


def counted_in(part: TablePlan | ItemPlan) -> str:
    return f"households ({_names(part.within)})" if part.within else "persons"


def weight_of(plan: Plan, table: TablePlan) -> str:
    if table.weights is None:
        return plan.design.weight.text
    return f"{plan.design.others[table.weights].weight.text} ({table.weights})"


def household_sentences(plan: Plan, manifest: Manifest) -> Iterator[str]:
    yield from _derived(plan)
    kinds = {_names(item.within): None for item in plan.items.values() if item.within}
    for kind in kinds:
        names = [name for name, item in plan.items.items() if _names(item.within) == kind]
        yield f"Each household ({kind}) has one value of {in_words(names)}."
    if kinds:
        yield (
            "A value that one member reported was given to the others, and counts as the household's response. For "
            "such an item a household counts once: as a respondent, as a recipient and as a donor. Its weight there "
            "is the mean of its members' main weights above 0."
        )
    for step in plan.steps:
        if step.household_size is not None:
            yield from _pairing(step, [row for row in manifest["levels"] if row["step"] == step.number])
    if names := [table.name for table in plan.whole_tables if table.within]:
        yield f"Each household counts once in {tables_in_words(names)}."


def split_sentences(plan: Plan) -> Iterator[str]:
    """How the method `split` classes the values that members share, and those of a table with another weight."""
    follows_items = any(each.item_aggregates for each in expressions_in([plan.tables, plan.steps]))
    if follows_items or _counts_some(plan) or any(step.within for step in plan.steps):
        yield (
            "Where an imputed value reaches a table through a household, all members were classed by the "
            "household's replicate factor: the sum of their replicate weights over the sum of their full weights."
        )
    if any(table.weights and "split" in table.methods for table in plan.tables):
        yield "For a table with another weight, the classes came from that weight's replicate factors."


def tables_in_words(names: Sequence[str]) -> str:
    return f"the {'table' if len(names) == 1 else 'tables'} {in_words(names)}"


def _counts_some(plan: Plan) -> bool:
    return any(table.within for table in plan.tables)


def _names(within: Sequence[Expression]) -> str:
    return ", ".join(each.text for each in within)


def _household_columns(plan: Plan) -> dict[str, HouseholdColumn]:
    derived = plan.spec.settings.derived
    return {name: each for name, each in derived.items() if isinstance(each, HouseholdColumn)}


def _derived(plan: Plan) -> Iterator[str]:
    columns = _household_columns(plan)
    by_kind: dict[str, list[str]] = {}
    for name, column in columns.items():
        text = f"{name} is “{column.value}”"
        for own, theirs in (column.pointer or {}).items():
            text += f" of the member whose {theirs} equals the record's {own}"
        by_kind.setdefault(" and ".join(column.within), []).append(text)
    for kind, texts in by_kind.items():
        yield f"Among the records with the same {kind}, {'; '.join(texts)}."
    if following := [name for name in columns if name in plan.derived and plan.derived[name].items]:
        yield f"Imputed values enter {in_words(following)}, in each replicate too."


def _pairing(step: StepPlan, levels: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    order = ", then ".join([*(each.text for each in step.members), "id"])
    yield (
        f"For {in_words(step.names)}, all recipients in a household ({_names(step.within)}) took their values from one "
        f"donor household of the same size. The members of the two were paired in the order of {order}."
    )
    if not items_of(step.variables).isdisjoint(step.names):
        yield "Donors were matched on what the household's members had reported of these items."
    households, persons = (
        sum(row["recipients"] for row in levels if imputed_as(step, row) == kind)
        for kind in (HOUSEHOLD, PERSON)
    )
    text = f"That served {counted(households, 'household')}."
    if persons:
        text += (
            f" Where no donor household was found, {counted(persons, 'member')} got a donor person by person."
        )
    yield text
