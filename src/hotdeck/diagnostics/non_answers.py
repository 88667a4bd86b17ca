"""Values that their labels call refused, don't know or not in universe, and that the spec treats as answers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools
from hotdeck.design.columns import base_weight
from hotdeck.diagnostics.code_tracing import Role, counts_as_answer
from hotdeck.errors import counted, in_words
from hotdeck.imputation.full_sample import IMPUTED, REPORTED, Imputed
from hotdeck.readers.mistyped_codes import as_code, as_yaml
from hotdeck.readers.mistyped_texts import as_sql
from hotdeck.readers.spellings import frequent_words
from hotdeck.records import column_types as types
from hotdeck.records.code_meanings import Meaning, code_and_words, non_answers
from hotdeck.records.item_values import has_code
from hotdeck.records.labels import Description
from hotdeck.records.wave import Records, Wave
from hotdeck.sandbox import quoted
from hotdeck.spec.expressions import Expression
from hotdeck.spec.fields import Code
from hotdeck.spec.keys import Range
from hotdeck.spec.tables import TablePlan

# A rarer text that goes on after "Refused:" may be what one respondent said, which no warning may quote.
_FEWEST_RECORDS_TO_QUOTE = 3


@dataclass(frozen=True, eq=False)
class _NonAnswer:
    column: str
    code: Code
    label: str
    meaning: Meaning
    # (records,): who has it.
    rows: Bools

    def __str__(self) -> str:
        return as_yaml([self.code]) + (
            "" if self.label == self.code else f" ({code_and_words(self.label)[1]})"
        )


def non_answer_warnings(wave: Wave, imputed: Imputed, *, tables_only: bool = False) -> list[str]:
    """One warning for each column. `tables_only` is for a question to a release, which cannot change the items."""
    plan = wave.plan
    uses = [each for table in plan.tables for each in table.expressions]
    uses += [item.universe for item in plan.items.values() if item.universe and not tables_only]
    names = {name for each in uses for name in each.columns | each.items}
    names |= set() if tables_only else set(plan.items)
    survey = _Survey(wave, imputed)
    warnings = []
    for name in sorted(names):
        found = survey.non_answers(name)
        places = {each: survey.places(each, found, tables_only) for each in found}
        if misread := {each: where for each, where in places.items() if where}:
            warnings.append(_warning(wave, name, misread, tables_only))
    return warnings


class _Survey:
    def __init__(self, wave: Wave, imputed: Imputed) -> None:
        self._wave, self._imputed = wave, imputed
        self._counted: dict[str, Bools] = {}

    @cached_property
    def _completed(self) -> Records:
        return self._wave.records(self._imputed.items)

    def non_answers(self, name: str) -> list[_NonAnswer]:
        """Those that the completed file holds, and that the item's `codes` do not list as answers."""
        wave, item = self._wave, self._wave.plan.spec.settings.items.get(name)
        labels = wave.descriptions.get(name, Description()).values
        column = types.plain(self._imputed.items[name] if item else wave.columns[name])
        if types.is_text(column):
            labels = {word: word for word in self._words(column)} | labels
        listed = [code for code in item.codes or () if not isinstance(code, Range)] if item else []
        found = []
        for shown, meaning in non_answers(labels).items():
            code = shown if types.is_text(column) else as_code(shown)
            rows = has_code([code], column) & ~has_code(listed, column)
            if item:
                # A deduction or a cold value is the spec's own choice.
                rows &= np.isin(self._imputed.flags[name].to_numpy(), (REPORTED, IMPUTED))
            if rows.any():
                found.append(_NonAnswer(name, code, labels[shown], meaning, rows))
        return found

    def _words(self, column: pa.Array) -> Iterator[str]:
        # With `null_values`, the spec has already said that N/A is a category.
        settled = () if self._wave.plan.spec.settings.input.null_values is None else types.NULL_TOKENS
        for word, count in frequent_words(column).items():
            if word not in settled and (
                count >= _FEWEST_RECORDS_TO_QUOTE or not re.search(r"[(\[{:]| - ", word)
            ):
                yield word

    def places(self, value: _NonAnswer, others: list[_NonAnswer], tables_only: bool) -> list[str]:
        """Where the value counts as an answer."""
        plan, name = self._wave.plan, value.column
        is_answer = ~np.logical_or.reduce([each.rows for each in others])

        def is_misread(expression: Expression, rows: Bools, role: Role) -> bool:
            if name not in expression.columns | expression.items or not (rows := rows & value.rows).any():
                return False
            return counts_as_answer(expression, role, self._completed, name, rows, is_answer, value.meaning)

        tables = [
            table for table in plan.tables if any(name in e.columns | e.items for e in table.expressions)
        ]
        places = [
            f"the table {table.name}"
            for table in tables
            if any(is_misread(each, self._counted_in(table), role) for each, role in self._roles(table, name))
        ]
        if tables_only:
            return places
        for item in plan.items.values():
            if item.universe and is_misread(item.universe, self._is_in_universe(item.name), "condition"):
                places.append(f"the universe of {item.name}")
        if name in plan.items and not places:
            if np.any(value.rows & self._imputed.filled(name)):
                places.append("the imputed values")
            elif not tables:
                places.append("the completed file")
        return places

    def _roles(self, table: TablePlan, name: str) -> Iterator[tuple[Expression, Role]]:
        """A domain or a count for "Refused" misleads nobody, unless the column is an item that should be imputed."""
        is_item = name in self._wave.plan.items
        for measure in table.measures:
            if table.statistic == "count" and not is_item:
                yield measure, "condition"
            else:
                yield measure, "sum" if table.statistic == "total" else "value"
        for variable in table.by:
            yield variable, "value" if is_item else "condition"
        for condition in (*table.between, *([table.where] if table.where else [])):
            yield condition, "condition"

    def _counted_in(self, table: TablePlan) -> Bools:
        if table.name not in self._counted:
            rows = self._completed.holds(table.where) & (base_weight(self._wave) > 0)
            for measure in table.measures:
                rows &= types.present(self._completed.values(measure))
            self._counted[table.name] = rows
        return self._counted[table.name]

    def _is_in_universe(self, item: str) -> Bools:
        return types.present(types.plain(self._imputed.items[item]))


def _warning(wave: Wave, name: str, misread: dict[_NonAnswer, list[str]], is_question: bool) -> str:
    records = int(np.logical_or.reduce([each.rows for each in misread]).sum())
    places = in_words(dict.fromkeys(place for each in misread.values() for place in each))
    fault = (
        f"{name} holds {in_words(map(str, misread))} in {counted(records, 'record')}, and "
        f"{'that counts as an answer' if len(misread) == 1 else 'those count as answers'} in {places}"
    )
    literals = ", ".join(as_sql(each.code) for each in misread)
    written = name if name.isidentifier() else quoted(name)
    leave_out = f"leave those records out with the condition `{written} not in ({literals})`"
    if is_question:
        return f"{fault}: {leave_out}"
    item = wave.plan.spec.settings.items.get(name)
    # A skip code inside a universe stops the run, so there it is either nonresponse or a fault of the universe.
    has_universe = bool(item and item.universe)
    lists: dict[str, list[Code | Range]] = {}
    for each in misread:
        key = "skip" if each.meaning is Meaning.SKIP and not has_universe else "missing"
        lists.setdefault(key, list(getattr(item, key, ()))).append(each.code)
    keys = [f"`{key}: [{as_yaml(codes)}]`" for key, codes in sorted(lists.items())]
    if item:
        narrow = has_universe and any(each.meaning is Meaning.SKIP for each in misread)
        return (
            f"{fault}: {'narrow its `universe` to those who were asked, or ' if narrow else ''}give the item "
            f"{' and '.join(keys)}, or list under its `codes` all that are answers"
        )
    return (
        f"{fault}: {leave_out}, or make {name} an "
        f"item with {' and '.join(keys)}, or with `codes` that list all that are answers"
    )
