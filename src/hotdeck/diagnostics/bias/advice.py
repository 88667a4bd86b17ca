"""The cause of a bias, and its remedy in the spec's own keys.

A column's part of the bias is Σ weight × (its effect at the donor − its effect at the recipient). Values
without a donor in the wave have their own parts. What is left over is put down to the table's own
variables, since a domain that the cells ignore takes its donors from outside.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.bias.comparison import Comparison, Outcome
from hotdeck.diagnostics.bias.predictors import LEVELS, WEIGHT
from hotdeck.diagnostics.bias.screening import grouped
from hotdeck.errors import listing
from hotdeck.estimators.registry import STATISTICS
from hotdeck.imputation.full_sample import COLD_VALUE
from hotdeck.imputation.provenance import written_rules
from hotdeck.records import column_types as types
from hotdeck.spec.expressions import Expression, items_of
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample

# A second cause is named if the first leaves more than this share of the bias.
_LEFT_BY_THE_FIRST = 0.4


class Causes:
    """The remedies for one category of a table, each with the bias that it would remove in each domain."""

    def __init__(self, sample: ImputedSample, table: TablePlan, domains: int) -> None:
        self._sample = sample
        self._table = table
        self._domains = domains
        self._bias_by_remedy: dict[str, Floats] = defaultdict(lambda: np.zeros(domains))

    def remedy(self, domain: int, bias: float) -> str:
        shares = {text: biases[domain] / bias for text, biases in self._bias_by_remedy.items()}
        first, *others = sorted(shares, key=lambda text: -shares[text])
        if others and shares[first] < 1 - _LEFT_BY_THE_FIRST and shares[others[0]] > shares[first] / 3:
            return f"{first}, and {others[0]}"
        return first

    def add(
        self,
        comparison: Comparison,
        key: tuple[int, int],
        outcome: Outcome,
        residuals: Floats,
        donors: Integers,
    ) -> None:
        """Add one stage's bias to its remedies. `residuals` and `donors` have the shape (the comparison's rows,)."""
        weight = comparison.weight * comparison.is_checked

        def bias_from(amounts: Floats) -> Floats:
            return outcome.by_domain(comparison.scope, weight * amounts, self._domains)

        has_donor = (donors >= 0) & (donors < self._sample.wave.size)
        left = bias_from(residuals)
        for text, applies in self._without_donors(comparison, donors):
            self._bias_by_remedy[text] += bias_from(residuals * applies)
            left -= bias_from(residuals * applies)
        if not comparison.stage.steps:
            self._bias_by_remedy[f"check the values that are deduced for {comparison.stage.item}"] += left
            return
        step = comparison.stage.steps[0]
        donors = np.where(has_donor, donors, comparison.rows)
        # A coefficient's linearised variable is a product, so a column's effect on it names no cause.
        if key in comparison.modelled and not STATISTICS[self._table.statistic].has_coefficients:
            for text, gaps in self._columns(comparison, step, comparison.modelled.index(key), donors):
                self._bias_by_remedy[text] += bias_from(gaps)
                left -= bias_from(gaps)
        self._bias_by_remedy[self._otherwise(comparison, step)] += left

    def _without_donors(self, comparison: Comparison, donors: Integers) -> Iterator[tuple[str, Bools]]:
        sample = self._sample
        name = comparison.stage.item
        rows = comparison.rows
        item = sample.wave.plan.items[name]
        if rules := written_rules(sample.wave, item):
            follow_ups = items_of(when for when, _ in rules) & (comparison.stage.barred - {name})
            text = f"check the `deduce` rules of {name}, whose values differ from those of like respondents"
            if follow_ups:
                text = (
                    f'add "reported({", ".join(sorted(follow_ups))})" to the cells of {name}, since its `deduce` '
                    "rule takes the recipients with one answer away from the deck"
                )
            yield text, sample.origins[name].is_deduced[rows]
        is_cold = sample.imputed.flags[name].to_numpy()[rows] == COLD_VALUE
        if is_cold.any():
            yield f"collapse the cells of {name} further, so that donors replace its `cold` value", is_cold
        if np.any(is_outside := donors >= sample.wave.size):
            yield (
                f"take the donors of {name} from this wave, whose respondents differ from the others",
                is_outside,
            )

    def _columns(
        self, comparison: Comparison, step: StepPlan, outcome: int, donors: Integers
    ) -> Iterator[tuple[str, Floats]]:
        selection, rows = comparison.selection, comparison.rows
        effects = dict(selection.outcome.effects)
        for incomplete, correction in selection.corrections:
            effects[incomplete[-1]] = correction.effects.get(incomplete[-1], np.zeros((1, 1, outcome + 1)))
        for each, effect in effects.items():
            at_recipient, at_donor = (
                effect[-1, :, outcome].take(each.codes[at], mode="clip") for at in (rows, donors)
            )
            yield (
                self._matching(step, [each.name], not each.is_category),
                (at_donor - at_recipient) * (each.codes[rows] > 0),
            )
        for grouping, effect in zip(selection.groupings, comparison.group_effects, strict=True):
            padded = np.append(effect[:, outcome], 0)
            at_recipient, at_donor = (
                padded.take(grouped(grouping, [each.codes[at] for each in grouping]), mode="clip")
                for at in (rows, donors)
            )
            is_number = len(grouping) > 1 and not all(each.is_category for each in grouping)
            yield self._matching(step, [each.name for each in grouping], is_number), at_donor - at_recipient

    def _otherwise(self, comparison: Comparison, step: StepPlan) -> str:
        """The remedy for the bias that is left: a table's variable that the step ignores, or else the deck."""
        table = self._table
        items = listing(step.names)
        stage_items = comparison.stage.barred | set(step.names)
        others = [each for each in table.expressions if not each.items & stage_items]
        # What an expression combines with the item, as a body mass index combines height with weight.
        partners = {
            name
            for each in table.expressions
            if each.items & stage_items
            for name in each.columns | each.items
        }
        completed = self._sample.completed
        for held in (
            _texts([*step.levels[0], *step.match, *step.predictors, step.size]),
            _texts(step.levels[-1]),
        ):
            wanted = [
                each for each in others if each.text not in held and not each.columns | each.items <= held
            ]
            names = sorted(partners - stage_items - held)
            amounts = [completed.values(each) for each in wanted if each in table.measures]
            amounts += map(completed.column, names)
            if names := list(dict.fromkeys([*(each.text for each in wanted), *names])):
                return self._matching(step, names, any(map(_has_many_numbers, amounts)))
        if step.traits.takes_neighbour and step.sort and step.settings.neighbour == "before":
            return f"set `neighbour: either` for {items}, whose donors all come before it in the `sort`"
        in_cells = _texts(step.levels[0])
        for each in comparison.selection.with_response:
            if each.name not in in_cells:
                return self._matching(step, [each.name], not each.is_category)
        if step.traits.takes_neighbour:
            return f"set `deck: random` for {items}, since the order of the file favours some donors"
        if step.settings.limits_uses:
            return f"remove the limit on a donor's uses for {items}"
        if step.edits:
            return (
                f"add what the edits compare {items} with to its cells, since they reject some kinds of donor"
            )
        return f"no column explains it, so it may come from the chance of which donors {items} got"

    def _matching(self, step: StepPlan, names: Sequence[str], is_number: bool) -> str:
        """How to make donors like their recipients in these variables."""
        items = listing(step.names)
        shown = listing(names)
        settings = step.settings
        if later := [name for name in names if name in step.later or name in step.names]:
            if set(later) <= step.later & self._table.items:
                return (
                    f"match {items} and {listing(later)} on each other in `cells` or `match`, and set "
                    "`imputation.cycles: 5`"
                )
            return f"impute {listing(later)} in a step before {items}, and then match on it in `cells` or `match`"
        if set(names) <= _texts(step.levels[0]) - _texts(step.levels[-1]):
            return f"collapse {shown} later for {items}, or lower `min_donors`"
        if set(names) <= _texts(step.sort) and step.traits.takes_neighbour and settings.neighbour == "before":
            if is_number:
                return f"set `neighbour: either` for {items}, whose donors all come before it in {shown}"
        elif set(names) <= _texts([*step.match, step.size]) and is_number and settings.carry != "residual":
            return (
                f"use `carry: residual` with {shown} among the `predictors` of {items}, since its donors are not "
                "near enough in that"
            )
        if is_number and list(names) != [WEIGHT]:
            return f"add bands of {shown} to the cells of {items}, or match on it with `deck: nearest`"
        return f"add {shown} to the cells of {items}"


def _has_many_numbers(values: pa.Array) -> bool:
    return types.is_numeric(values) and len(values.unique()) > LEVELS


def _texts(variables: Sequence[Expression | None]) -> set[str]:
    return {each.text for each in variables if each}
