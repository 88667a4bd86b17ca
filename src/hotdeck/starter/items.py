"""Which variables become items, and which weight they need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hotdeck.errors import listing
from hotdeck.starter import names
from hotdeck.starter.cells import DONORS
from hotdeck.starter.examination import Examination
from hotdeck.starter.gaps import Finding, filters_of
from hotdeck.starter.variables import ANSWER, MISSING, SKIP
from hotdeck.starter.weights import Weight

# Up to the first number, every variable with nonresponse is an item. Of more, the spec takes the second number.
_ALL_ITEMS, _MOST_ITEMS = 30, 20
# If little is missing, those with skips make up the first number, and complete ones the second.
_WITH_SKIPS, _FEWEST_ITEMS = 12, 3
# A weight that is zero for more of the records is a subsample's, and would waste the rest.
_MOST_ZERO_WEIGHTS = 0.25


@dataclass(frozen=True)
class Selection:
    # Filters come before their follow-ups.
    items: list[str]
    # The items whose allocated values are imputed again in the replicates.
    reimputed: set[str]
    # The variables that must not be imputed, with the reason.
    left_out: dict[str, str]
    # Those with nonresponse that were left out only to keep the spec short.
    waiting: list[str]
    weight: Weight | None
    # The items that have one value for each household.
    of_households: set[str]


def select_items(
    file: Examination, named: Sequence[str], joined: Sequence[str], weight: Weight | None
) -> Selection:
    """`weight` is fixed if it is given. `joined` columns come from another file, and are items only as filters."""
    findings = file.findings
    filters = {name for each in findings.values() if not each.objection for name in each.universe.filters}
    # To impute a filter again would move records in and out of universes whose other columns stay as they are.
    reimputed = {name for name in file.flags if name in findings and name not in filters - set(named)}

    def missing(name: str) -> int:
        allocated = file.allocated(name, file.rows) & findings[name].inside if name in reimputed else False
        awaits_filter = bool(np.any(findings[name].variable.state == MISSING))
        return max(
            int(np.sum(findings[name].nonresponse | allocated)), awaits_filter, name in file.members.from_one
        )

    candidates = [name for name in named if name in findings] or [
        name
        for name, each in findings.items()
        if name not in file.no_items
        and name not in joined
        and each.variable.has_few_values
        and len(each.variable.levels) > 1
        and not names.is_not_asked(name, each.variable.label)
    ]
    counts = {name: missing(name) for name in candidates}
    left_out = {
        name: reason
        for name in candidates
        if (reason := _objection(file, findings[name], weight, counts[name]))
    }
    if not named:
        left_out = _summaries(file, [name for name in candidates if name in reimputed]) | left_out
    ranked = sorted((name for name in candidates if name not in left_out), key=lambda name: -counts[name])
    with_missing = [name for name in ranked if counts[name]]
    with_skips = [
        name for name in ranked if not counts[name] and np.any(findings[name].variable.state == SKIP)
    ]
    complete = [name for name in ranked if name not in (*with_missing, *with_skips)]
    chosen: list[str] = []
    most = len(ranked) if len(with_missing) <= _ALL_ITEMS else _MOST_ITEMS
    groups = [(with_missing, most), (with_skips, _WITH_SKIPS)]
    if not with_missing:
        groups.append((_answers_first(complete, file), _FEWEST_ITEMS))
    for group, limit in [(ranked, len(ranked))] if named else groups:
        for name in group:
            if len(chosen) >= limit:
                break
            if reason := file.confirm(name).objection:
                left_out[name] = reason
            else:
                chosen.append(name)
    chosen += [
        name
        for name, each in findings.items()
        if name not in (*chosen, *left_out, *file.no_items)
        and any(names.is_unit_of(name, other) or names.is_unit_of(other, name) for other in chosen)
        and not file.confirm(name).objection
    ]
    chosen += [name for name in filters_of(chosen, findings) if file.must_be_item(name)]
    items = [name for name in findings if name in chosen]
    return Selection(
        items,
        {name for name in items if name in reimputed and file.flags[name].values},
        {name: left_out[name] for name in file.names if name in left_out},
        [name for name in file.names if name in with_missing and name not in (*items, *left_out)],
        weight or _weight_for(items, file),
        file.of_households(items),
    )


def _answers_first(complete: list[str], file: Examination) -> list[str]:
    """Those with the most values first, and no ages, which serve better as cells."""
    variables = [file.findings[name].variable for name in complete]
    return [each.name for each in sorted(variables, key=lambda each: -len(each.levels)) if not each.is_age]


def _objection(file: Examination, finding: Finding, weight: Weight | None, missing: int) -> str | None:
    if finding.objection:
        return finding.objection
    donors = (finding.variable.state == ANSWER) & ~file.allocated(finding.variable.name, file.rows)
    if missing and donors.sum() < min(DONORS, len(file.rows) // 2):
        return "too few records have an answer to give"
    needed = next((each for each in file.weights if each.name == finding.weight), None)
    if needed is None or _needs_own_weight(file, finding.variable.name):
        return None
    usual = weight or file.weights[0]
    uncovered = np.mean(needed.values[usual.values > 0] == 0)
    if uncovered > (0 if weight else _MOST_ZERO_WEIGHTS):
        return f"it has answers only where {needed.name} is positive, so it needs a spec of its own with that weight"
    return None


def _summaries(file: Examination, flagged: list[str]) -> dict[str, str]:
    """A variable that is flagged exactly when one of some others is, such as total income, is computed from them."""
    allocated = {name: file.allocated(name, file.rows) for name in file.flags}
    allocated = {name: rows for name, rows in allocated.items() if rows.sum() >= DONORS}
    reasons = {}
    for name in allocated.keys() & flagged:
        whole = allocated[name]
        parts = [
            each for each, rows in allocated.items() if not np.any(rows & ~whole) and np.any(whole & ~rows)
        ]
        if (
            len(parts) > 1
            and np.logical_or.reduce([allocated[each] for each in parts]).sum() >= 0.95 * whole.sum()
        ):
            reasons[name] = (
                f"it is flagged when one of {listing(parts)} is, so it is probably computed from them"
            )
    return reasons


def _needs_own_weight(file: Examination, name: str) -> bool:
    """A household's item may have no answer where the household's weight is zero. Its table gets that weight."""
    own = [each.name for each in file.household_weights]
    return name in file.members.evidence and file.findings[name].weight in own


def _weight_for(items: Sequence[str], file: Examination) -> Weight | None:
    """That of the fewest records among those that the items need, as NHANES advises."""
    needs = {
        file.findings[name].weight: name for name in reversed(items) if not _needs_own_weight(file, name)
    }
    needed = [each for each in file.weights if each.name in needs]
    if not needed:
        return next(iter(file.weights), None)
    weight = min(needed, key=lambda each: np.count_nonzero(each.values))
    zeros = f"the {np.sum(weight.values == 0):,} records where it is {'null or ' * weight.has_nulls}zero"
    return replace(weight, evidence=f"{weight.evidence}; {needs[weight.name]} has no answer in {zeros}")
