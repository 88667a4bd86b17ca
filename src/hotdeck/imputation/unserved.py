"""The recipients that a step leaves without a value, and what stood in the way of each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hotdeck.arrays import Bools, Integers, Keys
from hotdeck.decks.deck import COLD, NO_DONOR, NOTHING
from hotdeck.edits.unresolved import with_unresolved
from hotdeck.errors import HotdeckError, counted, listing
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_search import DonorSearch
from hotdeck.imputation.eligibility import falls_short, lacks_distance
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.estimation import Estimation
from hotdeck.imputation.household_edits import DEAD_END
from hotdeck.imputation.no_donor_errors import no_donor_error
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.step_state import StepState
from hotdeck.masks import NONE, lowest_replicates, mask_of, replicates_in
from hotdeck.records import column_types as types
from hotdeck.spec.expressions import Expression
from hotdeck.spec.steps import StepPlan

_NULL = (
    "is null or infinite",
    "Impute it in an earlier step, give it a value with `coalesce`, or add a `fallback` that does without it",
)
_NEGATIVE = "is negative", "Correct it, or carry the value in another way"
_SHORT = (
    "is less than the reported or deduced parts, so no shares can add up to it",
    "Correct the values, or blank them with an edit",
)


@dataclass(frozen=True)
class Unserved:
    """Recipients that one try left for one kind of cause."""

    step: StepPlan
    recipients: Entries
    # In words, for a replicate and some of its rows.
    causes: Callable[[int, Integers], Mapping[int, str]]
    # The error of a step that has no other try.
    error: Callable[[], HotdeckError] | None = None


def by_row(entries: Iterable[Entries], records: int) -> Keys:
    """(records,) The union of each record's masks."""
    masks = np.zeros(records, np.uint64)
    for each in entries:
        np.bitwise_or.at(masks, each.rows, each.masks)
    return masks


def entries_of(masks: Keys) -> Entries:
    """The reverse of `by_row`."""
    rows = np.flatnonzero(masks != NONE)
    return Entries(rows, masks[rows])


def unfit_recipients(step: StepPlan, state: StepState) -> Iterator[Unserved]:
    """Those that lack a size, a total or a `match` value, so that no donor could serve them."""
    view = state.view

    def unfit(
        amount: Expression, entries: Entries, where: Bools, fault: str, remedy: str
    ) -> Iterator[Unserved]:
        if not where.any():
            return
        wrong, text = entries.take(np.flatnonzero(where)), f"`{amount.text}` {fault}"
        replicate = replicates_in(wrong.masks)[0]
        rows = wrong.rows[wrong.in_replicate(replicate)]
        error = HotdeckError(
            f"{amount.place}: {view.when(replicate)}{text}, in "
            f"{counted(len(rows), 'recipient')} (the first has id {view.wave.ids[rows.min()]}). {remedy}."
        )
        yield Unserved(step, wrong, lambda _, some: dict.fromkeys(some.tolist(), text), lambda: error)

    if step.size is not None and state.size is not None:
        sizes = state.size.at(state.recipients)
        is_short = falls_short(sizes[:, 0], np.nansum(sizes[:, 1:], axis=1))
        yield from unfit(step.size, state.recipients, np.isnan(sizes[:, 0]), *_NULL)
        yield from unfit(
            step.size, state.recipients, is_short, *(_SHORT if sizes.shape[1] > 1 else _NEGATIVE)
        )
    totals = [each.rest for each in step.balances if each.is_required]
    for each in (*totals, *step.needed_for_distance):
        entries, _ = state.recipients.split_by(view.layouts(each.varying))
        records = view.at(each.varying, entries)
        is_null = ~types.present(records.values(each)) if each in totals else lacks_distance(each, records)
        yield from unfit(each, entries, is_null, *_NULL)


def without_donor(group: PatternGroup, search: DonorSearch, left: Entries) -> Unserved:
    def causes(replicate: int, rows: Integers) -> dict[int, str]:
        assignment = search.assignments.in_replicate(replicate)
        tried = np.flatnonzero(np.isin(assignment.rows, rows) & (assignment.rejected != NO_DONOR))
        donors = assignment.rejected[tried]
        entries = np.where(
            donors == COLD, COLD, group.pools.entries.in_replicate(replicate)[donors.clip(min=0)]
        )
        recipients = Entries(assignment.rows[tried], np.full(len(tried), mask_of(replicate)))
        pairs = search.donation.pairs(recipients, assignment.need[tried], entries)
        found = _rejections(group.step, search.donation, pairs, "every donor was ruled out, and the last one")
        return _empty_cells(group, replicate, rows, "donors") | found

    return Unserved(
        group.step,
        left,
        causes,
        partial(no_donor_error, group, search.donation, search, left.rows, left.masks),
    )


def without_estimate(
    group: PatternGroup, donation: Donation, estimation: Estimation, left: Entries
) -> Unserved:
    def causes(replicate: int, rows: Integers) -> dict[int, str]:
        found = _rejections(group.step, donation, estimation.rejected(replicate, rows), "the estimate")
        return _empty_cells(group, replicate, rows, "respondents") | found

    return Unserved(group.step, left, causes)


def _empty_cells(group: PatternGroup, replicate: int, rows: Integers, givers: str) -> dict[int, str]:
    last = len(group.step.levels) - 1
    few = "no" if group.step.min_donors(last) == 1 else "too few"
    cells = group.pools.labels(last, replicate, rows)
    where = [f"the cell {cell}" if group.step.levels[last] else "the file" for cell in cells]
    return {
        row: f"{each} has {few} suitable {givers}" for row, each in zip(rows.tolist(), where, strict=True)
    }


def _rejections(step: StepPlan, donation: Donation, pairs: Pairs, subject: str) -> dict[int, str]:
    failures = donation.failures(pairs, step.edits) if len(pairs) else {}
    otherwise = DEAD_END if step.household_edits else "had no use left"
    return {
        row: f"{subject} {' and '.join(text for text, where in failures.items() if where[place]) or otherwise}"
        for place, row in enumerate(pairs.recipients.rows.tolist())
    }


def unserved_error(
    step: StepPlan, state: StepState, unserved: Sequence[Unserved], left: Keys
) -> HotdeckError:
    """With the list of all that are `left`, which has a mask for each record. Each is described in one replicate."""
    view, rows = state.view, np.flatnonzero(left != NONE)
    replicates, causes = lowest_replicates(left[rows]), defaultdict[int, dict[int, str]](dict)
    for each in unserved:
        masks = by_row([each.recipients], len(left))[rows]
        for replicate in np.unique(replicates).tolist():
            if (here := rows[(replicates == replicate) & (masks & mask_of(replicate) != NONE)]).size:
                for row, text in each.causes(replicate, here).items():
                    causes[row][each.step.fallback] = text
    firsts = Entries(rows, np.array([mask_of(each) for each in replicates.tolist()]))
    obstacles = {}
    for row, replicate, need in zip(rows.tolist(), replicates.tolist(), state.need.at(firsts), strict=True):
        texts = [
            f"in fallback {number}, {text}" if number else text
            for number, text in sorted(causes[row].items())
        ]
        obstacles[row] = (
            np.compress(need != NOTHING, step.names).tolist(),
            view.when(replicate) + "; ".join(texts),
        )
    if step.has_tries:
        ids = listing(view.wave.ids.take(rows).to_pylist(), most=3)
        first, remedy = obstacles[int(rows[0])][1], "Add a `fallback` with wider `cells`"
        if _NULL[0] in first.rpartition("; ")[2]:
            remedy = "Add a `fallback` that does without it: with another `scale_by` or `match`, or `prorate: false`"
        elif "the edit" in first and step.tries[-1].limits:
            remedy = (
                "`adjust` sees only linear rules that hold for every record, so correct the reported values"
            )
        elif "the edit" in first:
            remedy += ", or with `prorate` or `adjust` if linear edits are in the way"
        if step.tries[-1].settings.max_uses:
            remedy += ", or give the last try a higher `max_uses`"
        has_cold = all(item.cold is not None for item in step.items)
        error = HotdeckError(
            f"{step.place}: {counted(len(rows), 'record')} (id {ids}) got no value"
            f"{', and the cold values do not pass' * has_cold}. For the first, {first}. {remedy}."
        )
    else:
        assert unserved[0].error is not None
        error = unserved[0].error()
    return with_unresolved(error, view.wave, obstacles)
