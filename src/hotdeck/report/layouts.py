"""What laying out a table needs beyond its rows. A release keeps it in metrics.json, under `tables`.

A row's `domain` is one text, which cannot be taken apart again, since a value may hold a comma or an equals sign.
These facts are public, so they name only the values that the rows name too, and a model's bases
unless they are rare.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.model import Model
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups
from hotdeck.records.labels import Description
from hotdeck.report.units import unit_of
from hotdeck.spec.expressions import Expression
from hotdeck.variance.imputed_sample import ImputedSample

_NULL = types.label(None)


def table_layouts(sample: ImputedSample) -> list[dict[str, Any]]:
    """For each table of the spec, in order:

    table      its name
    unit       of its estimates, or None if that is not known
    variables  for each `by` variable its `name`, `label`, `unit` and `values`. Each value has a `code` and a
               `label`, and the code of a null is None.
    domains    in the order of the rows, each `domain` with its `places` among the variables' values. A variable
               over which a margin is taken has the place None.
    measures   the `name`, `label` and `unit` of `of`, and then of `over`, the predictors or the tested variable
    terms      for a model, each coefficient's `category` in words
    bases      for a model, the first category of each predictor that has categories, in words
    """
    tables = groupby(sample.shown, key=lambda part: part.table.name)
    return [_layout(sample, list(parts)) for _, parts in tables]


def _layout(sample: ImputedSample, parts: Sequence[DomainSums]) -> dict[str, Any]:
    """`parts` are the table's inner cells, and then its margins."""
    table = parts[0].table
    codes = [_codes(sample, part) for part in parts]
    orders = {variable.text: _in_order(sample, parts[0], variable, codes) for variable in table.by}
    domains = [
        {
            "domain": text,
            "places": [
                orders[each.text][own[each.text][number]]
                if each.text in own and place not in part.table.totalled
                else None
                for place, each in enumerate(table.by)
            ],
        }
        for part, own in zip(parts, codes, strict=True)
        for number, text in enumerate(part.domain_labels)
    ]
    measures = [_named(sample, each) for each in table.measures]
    is_condition = bool(measures) and pa.types.is_boolean(sample.completed.values(table.measures[0]).type)
    return {
        "table": table.name,
        "unit": unit_of(table.statistic, is_condition, [each["unit"] for each in measures]),
        "variables": [
            _named(sample, each) | {"values": [_value(sample, each, code) for code in orders[each.text]]}
            for each in table.by
        ],
        "domains": domains,
        "measures": measures,
        "terms": {term: _term(sample, part, term) for part in parts for term in _terms(part)},
        "bases": list(_bases(sample, parts[0])),
    }


def _codes(sample: ImputedSample, part: DomainSums) -> dict[str, list[str | None]]:
    """By variable, each domain's code. A table without any record has one domain, and that has no codes."""
    found = {}
    for variable, codes in zip(part.table.by, zip(*part.domain_values, strict=True), strict=False):
        has_value = np.ones(len(codes), bool)
        if _NULL in codes:
            # A text may read "null" too.
            present = types.present(sample.completed.values(variable))
            has_value = np.bincount(part.domain_of_record + 1, present, len(codes) + 1)[1:] > 0
        found[variable.text] = [
            code if has or code != _NULL else None for code, has in zip(codes, has_value, strict=True)
        ]
    return found


def _in_order(
    sample: ImputedSample,
    inner: DomainSums,
    variable: Expression,
    codes: Sequence[dict[str, list[str | None]]],
) -> dict[str | None, int]:
    """The place of each of a variable's codes."""
    occurring = list(dict.fromkeys(code for own in codes for code in own.get(variable.text, ())))
    if variable is not inner.table.by[0]:
        # Where cells are absent, the rows do not show the order of a later variable's values.
        groups = Groups(
            [sample.completed.values(variable)], inner.domain_of_record >= 0, [variable.row_order]
        )
        ranks: dict[str | None, int] = {code: rank for rank, (code,) in enumerate(groups.labels())}
        occurring.sort(key=lambda code: ranks.get(code, groups.count))
    return {code: place for place, code in enumerate(occurring)}


def _description(sample: ImputedSample, variable: Expression) -> Description:
    descriptions = sample.wave.descriptions
    return descriptions.get(variable.text) or descriptions.get(variable.name or "", Description())


def _named(sample: ImputedSample, variable: Expression) -> dict[str, Any]:
    units = {name.lower(): each.unit for name, each in sample.wave.plan.spec.settings.labels.items()}
    return {
        "name": variable.text,
        "label": _description(sample, variable).label or variable.text,
        "unit": units.get(variable.text.lower()) or units.get((variable.name or "").lower()),
    }


def _value(sample: ImputedSample, variable: Expression, code: str | None) -> dict[str, str | None]:
    description = _description(sample, variable)
    if code is None:
        return {"code": None, "label": description.values.get(_NULL, "No value")}
    return {"code": code, "label": description.word(code) if code.strip() else "(blank)"}


def _terms(part: DomainSums) -> list[str]:
    """The coefficients that have a row in some domain."""
    statistic = part.statistic
    if not statistic.has_coefficients:
        return []
    is_shown = np.asarray(np.broadcast_to(statistic.has_row(), part.estimate_shape).any(axis=0))
    return [str(term) for term, shown in zip(statistic.categories, is_shown, strict=True) if shown]


def _bases(sample: ImputedSample, part: DomainSums) -> Iterator[str]:
    if not isinstance(part.statistic, Model):
        return
    for number, code in part.statistic.first_categories().items():
        predictor = part.table.measures[number]
        # A base has no row, so nothing else shows its name.
        shown = sample.wave.quoter(predictor)(code)
        yield _term(sample, part, f"{predictor.text}={shown}")


def _term(sample: ImputedSample, part: DomainSums, term: str) -> str:
    predictors = part.table.measures[1:]
    for predictor in predictors:
        if term == predictor.text:
            named = _named(sample, predictor)
            return f"{named['label']} ({named['unit']})" if named["unit"] else str(named["label"])
    for predictor in predictors:
        if term.startswith(prefix := f"{predictor.text}="):
            value = _value(sample, predictor, term.removeprefix(prefix))
            return f"{_named(sample, predictor)['label']}: {value['label']}"
    return term.capitalize()
