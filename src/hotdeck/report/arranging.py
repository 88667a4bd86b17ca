"""A table as a list with a column for each variable, from its rows and the facts of layouts.py."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from hotdeck.report.formatting import Row, Table, labelled, tables_of
from hotdeck.report.units import unit_of, unit_of_change

TOTAL = "Total"

_MOST_COMBINATIONS = 100_000

# A domain's place among each variable's values, with None for a margin.
Places = Sequence[int | None]


class Key(NamedTuple):
    """What a row has in one of the columns that name it."""

    # Its place in the column's order. A margin comes last.
    place: int
    text: str
    # For use without the column's heading.
    alone: str
    is_total: bool = False


class Line(NamedTuple):
    keys: tuple[Key, ...]
    row: Row

    @property
    def label(self) -> str:
        return ", ".join(key.alone for key in self.keys if key.alone) or "all"

    @property
    def is_total(self) -> bool:
        return any(key.is_total for key in self.keys)


@dataclass(frozen=True)
class Arranged:
    table: Table
    unit: str | None
    # Those of the `by` variables, and then of the categories, quantiles or terms if there are any.
    headings: list[str]
    has_categories: bool
    # Each margin follows the rows that it sums up. A line has a key for each heading.
    lines: list[Line]
    # Whether every row's value of each variable is known.
    is_placed: bool
    # As in `table_layouts`, or none if they are not known.
    measures: Sequence[Row]
    bases: Sequence[str]
    # For a table of changes, the earlier wave.
    since: str | None = None

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def title(self) -> str:
        """Such as "Mean of Pay, by Sex and Region"."""
        title = self.table.title
        if self.table.traits.is_test and len(self.measures) > 1:
            title += f" and {self.measures[1]['label']}"
        if self.table.statistic == "ratio" and self.measures:
            title += f" to {self.measures[1]['label']}"
        if self.is_placed and (by := self.headings[: len(self.headings) - self.has_categories]):
            title += f", by {', '.join(by[:-1])}{' and ' * (len(by) > 1)}{by[-1]}"
        return title

    @property
    def value_heading(self) -> str:
        return "Estimate" if self.since is None else "Change"

    @property
    def has_odds_ratios(self) -> bool:
        """A change in a coefficient is left in log odds."""
        return self.table.traits.has_odds_ratios and self.since is None

    @property
    def item_unit(self) -> str | None:
        return self.measures[0]["unit"] if self.measures else None

    def shows(self, column: str) -> bool:
        """Whether a column that only some tables have is worth its space. An estimate near 0 has no useful CV."""
        if column == "cv" and (self.since is not None or self.table.traits.is_contrast):
            return False
        if column in ("deff", "effective_n") and self.has_odds_ratios:
            return False
        return any(row.get(column) is not None for row in self.table.rows)


def arranged_tables(
    rows: Sequence[Row], metrics: Mapping[str, Any], since: str | None = None
) -> list[Arranged]:
    """`rows` are estimates, or the changes since one wave. The metrics of version 0.1.0 have no `tables`."""
    layouts = {each["table"]: each for each in metrics.get("tables", ())}
    return [_arranged(table, layouts.get(table.name), since) for table in tables_of(rows)]


def _arranged(table: Table, layout: Row | None, since: str | None) -> Arranged:
    if layout is None:
        has_domains = any(row["domain"] != "all" for row in table.rows)
        variables = [{"label": "Domain", "unit": None}] * has_domains
        places: list[Places | None] = [None] * len(table.rows)
        layout = {"unit": unit_of(table.statistic), "measures": [], "terms": {}}
    else:
        variables = layout["variables"]
        places = list(_places(table.rows, layout))
    headings = [
        f"{each['label']} ({each['unit']})" if each["unit"] else str(each["label"]) for each in variables
    ]
    keys = [
        _unplaced(row, len(variables)) if own is None else tuple(map(_key, variables, own))
        for row, own in zip(table.rows, places, strict=True)
    ]
    # A test's category is the variable that its title names.
    if has_categories := not table.traits.is_test and any(row["category"] is not None for row in table.rows):
        item = labelled(table.rows[0], "item")
        headings.append(item if table.traits.counts_categories else table.traits.row_heading)
        keys = [(*own, last) for own, last in zip(keys, _categories(table, layout["terms"]), strict=True)]
    lines = list(map(Line, keys, table.rows))
    if is_placed := None not in places or not variables:
        lines.sort(key=lambda line: [key.place for key in line.keys])
    return Arranged(
        table=table,
        unit=layout["unit"] if since is None else unit_of_change(layout["unit"]),
        headings=headings,
        has_categories=has_categories,
        lines=lines,
        is_placed=is_placed,
        measures=layout["measures"],
        bases=layout.get("bases", ()),
        since=since,
    )


def _places(rows: Sequence[Row], layout: Row) -> Iterator[Places | None]:
    """Each row's places, or None where they cannot be told. Two domains with one text are told apart by their order."""
    known: dict[str, list[Places]] = defaultdict(list)
    for each in layout["domains"]:
        known[each["domain"]].append(each["places"])
    runs = list(_runs(rows))
    counts = Counter(domain for domain, _ in runs)
    if counts.keys() - known.keys():
        known = _possible_domains(layout["variables"]) | known
    met: Counter[str] = Counter()
    for domain, size in runs:
        candidates = known.get(domain, [])
        yield from [candidates[met[domain]] if len(candidates) == counts[domain] else None] * size
        met[domain] += 1


def _runs(rows: Sequence[Row]) -> Iterator[tuple[str, int]]:
    """Each domain with its number of rows. The next begins with another text, or where the first row recurs."""
    names = [(row["domain"], row["category"], row["method"]) for row in rows]
    start = 0
    for number, name in enumerate(names[1:], start=1):
        if name[0] != names[start][0] or name == names[start]:
            yield names[start][0], number - start
            start = number
    yield names[start][0], len(names) - start


def _possible_domains(variables: Sequence[Row]) -> dict[str, list[Places]]:
    """The text of each combination of this wave's values. A change may have one that this wave lacks."""
    possible: dict[str, list[Places]] = defaultdict(list)
    if math.prod(len(each["values"]) + 1 for each in variables) <= _MOST_COMBINATIONS:
        for places in product(*([*range(len(each["values"])), None] for each in variables)):
            pairs = (
                f"{each['name']}={'null' if (code := each['values'][place]['code']) is None else code}"
                for each, place in zip(variables, places, strict=True)
                if place is not None
            )
            possible[", ".join(pairs) or "all"].append(places)
    return dict(possible)


def _key(variable: Row, place: int | None) -> Key:
    if place is None:
        return Key(len(variable["values"]), TOTAL, TOTAL, is_total=True)
    code, label = (variable["values"][place][key] for key in ("code", "label"))
    speaks_for_itself = label != code and code is not None and bool(code.strip())
    text = _not_a_margin(label)
    return Key(place, text, text if speaks_for_itself else f"{variable['name']}={label}")


def _not_a_margin(text: str) -> str:
    return f"“{text}”" if text.casefold() == TOTAL.casefold() else text


def _unplaced(row: Row, columns: int) -> tuple[Key, ...]:
    """The domain's whole label, in the first column."""
    label = labelled(row, "domain")
    first = Key(0, TOTAL, "", is_total=True) if row["domain"] == "all" else Key(0, label, label)
    return (first, *[Key(0, "", "")] * (columns - 1))[:columns]


def _categories(table: Table, terms: Mapping[str, str]) -> Iterator[Key]:
    order = {each: place for place, each in enumerate(dict.fromkeys(row["category"] for row in table.rows))}
    for number, row in enumerate(table.rows):
        text = _not_a_margin(terms.get(row["category"]) or labelled(row, "category").strip() or "(blank)")
        # A domain may lack some of a model's terms, so their first appearance does not give their order.
        yield Key(number if table.traits.has_coefficients else order[row["category"]], text, text)
