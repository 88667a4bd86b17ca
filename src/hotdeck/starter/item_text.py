"""The first spec's `items`, and its account of the columns that are not items."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.errors import counted, in_words, listing
from hotdeck.starter.codes import Codes
from hotdeck.starter.conditions import Filters
from hotdeck.starter.examination import MOST_COLUMNS, Examination
from hotdeck.starter.gaps import Finding
from hotdeck.starter.items import Selection
from hotdeck.starter.syntax import WIDTH, as_yaml, comment, percent
from hotdeck.starter.variables import ANSWER, MISSING, SKIP

_MOST_LEFT_OUT, _MOST_NAMES, _LONGEST_LABEL = 12, 40, 70


def item_lines(file: Examination, selection: Selection) -> Iterator[str]:
    yield ""
    yield from comment(
        "Each type, code and universe is a guess. Codes come from the file's labels unless the comment says otherwise. "
        "A null inside a universe is imputed, so check that each universe is who was asked."
    )
    if selection.reimputed:
        yield from comment(
            "`imputed_when` keeps the values that the producer allocated, so the estimates are the producer's. The "
            "standard errors count their imputation, with the item's step standing in for the producer's procedure, so "
            "make its cells and deck like those in the survey's documentation. `missing_when` in its place would "
            "replace the values. With neither, they count as reported, and the standard errors are too small."
        )
    if (share := float(file.without_questionnaire.mean())) and selection.items:
        count = f"{'About ' * (len(file.rows) < file.size)}{counted(round(share * file.size), 'record')}"
        yield from comment(
            f"{count} ({percent(share)}) answered next to nothing, and no filter accounts for it. That is taken for "
            "nonresponse to the whole questionnaire, not for a skip, so their items are imputed from what is known "
            "of them. If your office reweights for such records, leave them out with `input.where` and use that weight."
        )
    if selection.of_households:
        yield from comment(
            "An item with `within` seems to belong to the household. It is imputed once for all members, and what one "
            "of them reported goes to the others. Remove `within` from an item that is each person's own."
            + _on_areas(file)
        )
    spread = household_flags(file, selection)
    yield "items:" if selection.items else "# items:"
    for name in sorted(selection.items, key=file.names.index):
        finding = file.confirmed[name]
        keys = _keys(finding, file.filters, selection.items)
        if name in selection.reimputed:
            keys["imputed_when"] = spread[name][0] if name in spread else file.flags[name].condition
        evidence = _evidence(finding, file, name in selection.reimputed)
        if name in selection.of_households:
            keys["within"] = file.members.within
            why = file.members.evidence.get(
                name, "it filters a household's item, and members never differ in it"
            )
            evidence += f"; guess: the household's, since {why}"
        yield from comment(_titled(finding, evidence), 2)
        if len(line := f"  {as_yaml(name)}: {as_yaml(keys)}") <= WIDTH:
            yield line
        else:
            yield f"  {as_yaml(name)}:"
            yield from (f"    {key}: {as_yaml(value)}" for key, value in keys.items())
    if selection.left_out:
        yield "\n  # These are not imputed. To add one, complete its `universe` or its codes, and give it a step."
    filters = file.filters | {name: each.variable for name, each in file.findings.items()}
    for name, reason in list(selection.left_out.items())[:_MOST_LEFT_OUT]:
        yield from comment(_titled(file.findings[name], reason), 2)
        keys = _keys(file.findings[name], filters, selection.items)
        keys |= {"within": file.members.within} if name in file.members.evidence else {}
        yield f"  # {as_yaml(name)}: {as_yaml(keys)}"
    if rest := list(selection.left_out)[_MOST_LEFT_OUT:]:
        yield from comment(
            f"Likewise {listing(rest, _MOST_NAMES)}. Run init with --item NAME for the reason.", 2
        )


def household_flags(file: Examination, selection: Selection) -> dict[str, tuple[str, dict[str, object]]]:
    """By household item whose flag differs between members: the name and keys of a column that gives it to all."""
    found: dict[str, tuple[str, dict[str, object]]] = {}
    taken = {name.lower() for name in file.names}
    for item in (name for name in selection.items if name in selection.reimputed & selection.of_households):
        if not file.members.is_constant((flag := file.flags[item]).name):
            name = f"allocated_{len(found) + 1}"
            while name in taken:
                name += "_"
            found[item] = name, {"value": f"bool_or({flag.condition})", "within": file.members.within}
    return found


def _on_areas(file: Examination) -> str:
    areas = [name for name in file.members.keys if name not in file.keys.household]
    return (
        f" A household must lie within one PSU, and some values of {in_words(file.keys.household)} occur with several "
        f"of {in_words(areas)}, so `within` names that too."
        if areas
        else ""
    )


def _keys(finding: Finding, filters: Filters, items: Collection[str]) -> dict[str, object]:
    variable, universe = finding.variable, finding.universe
    keys: dict[str, object] = {"type": "number" if variable.is_number else "category"}
    missing = _listed(finding.missing, variable.codes)
    # A range may hold values of both kinds. Outside the universe, nonresponse is a skip all the same.
    skip = [each for each in _listed(finding.skip, variable.codes) if each not in missing]
    keys |= {key: codes for key, codes in (("missing", missing), ("skip", skip)) if codes}
    if universe.terms:
        keys["universe"] = universe.text(filters)
        # A run warns of a null in a filter that is no item, unless the universe says what it means.
        nullable = [term for term in universe.terms if term.name not in items and not term.with_skips]
        if any(np.any(filters[term.name].state != ANSWER) for term in nullable):
            keys["universe"] = f"coalesce({keys['universe']}, false)"
    return keys


def _listed(values: Sequence[str], codes: Codes) -> list[object]:
    """As numbers, where that is how they are written, and with a range for those that it hides."""

    def typed(code: str) -> object:
        for kind in (int, float):
            try:
                if str(kind(code)) == code and np.isfinite(float(code)):
                    return kind(code)
            except ValueError:
                pass
        return code

    ranges = {as_yaml(codes.ranges[each]): codes.ranges[each] for each in values if each in codes.ranges}
    return [*(typed(each) for each in values if each not in codes.ranges), *ranges.values()]


def _titled(finding: Finding, text: str) -> str:
    label = finding.variable.label
    label = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 3] + "..."
    return f'"{label}": {text}' if label else text


def _evidence(finding: Finding, file: Examination, is_reimputed: bool) -> str:
    variable, asked = finding.variable, max(int(finding.inside.sum()), 1)
    missing = int(finding.nonresponse.sum())
    parts = [f"{percent(missing / asked)} missing"] if missing else []
    if variable.name in file.flags:
        share = _allocated_share(finding, file.allocated(variable.name, None))
        kept = "" if is_reimputed or not share else " and taken as reported, since it is a filter"
        parts.append(f"{percent(share)} allocated{kept}")
        if (flag := file.flags[variable.name]).is_guess:
            parts.append(
                f"guess: the commonest code of {flag.name} means a reported value, so check its codes"
            )
    if undecided := int(np.sum(~finding.inside & (variable.state == MISSING))):
        parts.append(f"missing along with its filter in {counted(undecided, 'record')}")
    parts = parts or ["none missing"]
    if finding.source:
        parts.append(
            f"it seems to be computed from {finding.source}, so the gaps that follow from that are not skips"
        )
    if statuses := [name for name, item in file.statuses.items() if item == variable.name]:
        parts.append(f"its nonresponse seems to be recorded in {in_words(statuses)}, which is no filter")
    if by_age := file.age_codes.get(variable.name):
        parts.append(f"{by_age.code} occurs exactly when {by_age.ages}, and is taken for a skip")
    if finding.universe.terms:
        blank = "have no answer" if np.any(variable.code[variable.state == SKIP] >= 0) else "are blank"
        parts.append(f"all {np.sum(variable.state == SKIP):,} outside the universe {blank}")
    elif finding.skip:
        parts.append("no simple condition fits its skips")
    if variable.codes.ranges:
        parts.append("the file declares a range of its values missing")
    if guessed := [each for each in variable.codes.unsorted if each not in variable.codes.ranges]:
        parts.append(
            f"{in_words(guessed)} {'stands' if len(guessed) == 1 else 'stand'} apart from the answers"
        )
    return "; ".join(parts)


def _allocated_share(finding: Finding, allocated: Bools) -> float:
    return float(np.sum(allocated & finding.inside) / max(finding.inside.sum(), 1))


def other_columns(file: Examination, selection: Selection, joined: Collection[str]) -> Iterator[str]:
    """Complete columns need no mention."""
    accounted = {*selection.items, *selection.left_out, *selection.waiting, *file.no_items}
    kept = [
        f"{name} ({percent(share)})"
        for name in file.flags
        if name in file.findings and name not in accounted
        if (share := _allocated_share(file.findings[name], file.allocated(name, file.rows)))
    ]
    classifications = [
        name
        for name, each in file.findings.items()
        if name not in accounted
        and not each.variable.has_few_values
        and np.any(each.variable.state != ANSWER)
    ]
    skipped = [
        name
        for name, each in file.findings.items()
        if name not in accounted
        and name not in classifications
        and name not in file.flags
        and each.universe.terms
    ]
    groups = {
        "With nonresponse too, and left out to keep this short. Choose items with --item NAME": selection.waiting,
        "Allocated in part, and taken as reported, being filters or long classifications": kept,
        "With skips, and nothing to impute": skipped,
        "With gaps, and too many categories to be proposed": classifications,
        "Taken for allocation flags": file.flag_names,
        "Taken for records of another column's nonresponse": list(file.statuses),
        "Taken for identifiers or records of the fieldwork": file.technical,
        "Dates, free text, or without any answer": file.unusable,
        f"Not examined, being beyond the first {MOST_COLUMNS} variables. Name one with --item": file.unexamined,
    }
    groups = {heading: [name for name in names if name not in joined] for heading, names in groups.items()}
    if any(groups.values()):
        yield "\n# The other columns pass through unchanged."
    for heading, names in groups.items():
        if names:
            most = _MOST_NAMES if names in (selection.waiting, kept) else 8
            yield from comment(f"- {heading}: {listing(names, most)}.")
