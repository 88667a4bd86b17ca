"""The errors for a missing value that nothing can fill."""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.decks.deck import COLD, NO_DONOR
from hotdeck.edits.unresolved import with_unresolved
from hotdeck.errors import HotdeckError, counted, listing
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_search import DonorSearch
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.household_edits import DEAD_END, MOST_RETURNS
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.masks import mask_of, replicates_in
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.steps import StepPlan


def no_deck_error(step: StepPlan, block: ReplicateBlock, recipients: Entries) -> HotdeckError:
    replicate = replicates_in(recipients.masks)[0]
    missing = recipients.rows[recipients.in_replicate(replicate)]
    error = HotdeckError(
        f"{step.place}: {block.when(replicate)}it is missing in {counted(len(missing), 'record')} "
        f"(the first has id {block.wave.ids[missing.min()]}), and no step imputes it. "
        "Add it to `imputation.steps`, or narrow its `universe`."
    )
    obstacle = (
        step.names,
        f"{block.when(replicate)}no step imputes it, and no rule gives a value that passes the edits",
    )
    return with_unresolved(error, block.wave, dict.fromkeys(missing.tolist(), obstacle))


def no_donor_error(
    group: PatternGroup, donation: Donation, search: DonorSearch, rows: Integers, failing: Keys
) -> HotdeckError:
    """Describe the first cell with recipients that nothing serves. `failing` has a mask for each of `rows`."""
    step, block = group.step, group.state.view
    replicate = replicates_in(failing)[0]
    assignment = search.assignments.in_replicate(replicate)
    stuck = np.flatnonzero(np.isin(assignment.rows, rows[(failing & mask_of(replicate)) != 0]))
    rows, rejected = assignment.rows[stuck], assignment.rejected[stuck]
    last = step.levels[-1]
    cells = group.pools.labels(len(step.levels) - 1, replicate, rows)
    ids = block.wave.ids.take(rows[np.array(cells) == cells[0]]).to_pylist()
    message = (
        f"{step.place}: {block.when(replicate)}{counted(len(ids), 'household' if step.within else 'record')} "
        f"({'with the member ' if step.within else ''}id {listing(ids, most=3)}) "
        f"{'has' if len(ids) == 1 else 'have'} no donor in {f'the cell {cells[0]}' if last else 'the whole file'}"
    )
    kept = {variable.text for variable in last}
    if collapsed := dict.fromkeys(
        each.text for level in step.levels for each in level if each.text not in kept
    ):
        message += f", even after collapsing {listing(collapsed, most=20)}"
    if others := len(set(cells)) - 1:
        message += f"; the same holds in {counted(others, 'more cell')}"
    recipient = Entries(rows[:1], np.array([mask_of(replicate)]))

    def reasons_against(donor: int) -> str:
        """Why the first recipient cannot have this donor, which is a row or COLD."""
        entries = group.pools.entries
        entry = COLD if donor == COLD else entries.in_replicate(replicate)[donor]
        failures = donation.failures(
            donation.pairs(recipient, assignment.need[stuck[:1]], np.array([entry])), step.edits
        )
        return " and ".join(reason for reason, applies in failures.items() if applies[0])

    is_automatic = step.settings.collapse == ("auto",)
    widen = "take {} out of `never_collapse`" if is_automatic else "add {} to `collapse`"
    remedies = [widen.format(last[-1].text)] if last else []
    limits = {"caliper": step.settings.caliper, "max_uses": step.settings.max_uses}
    remedies += [f"raise `{key}` from {limit:g}" for key, limit in limits.items() if limit is not None]
    if step.size is not None:
        usable = (
            "is positive"
            if step.settings.carry == "ratio"
            else "covers its parts, none negative, and it has something in the parts that are missing"
        )
        message += f". A record donates only if its `{step.size.text}` {usable}"
    if search.gave_up:
        message += f". No donor passed after any of {MOST_RETURNS} new choices for the other members of the household"
        remedies += ["give the step `within`, so that it takes one donor household"]
        remedies += _remedies_for_edits(step, block, int(rows[0]), DEAD_END)
    elif rejected[0] != NO_DONOR:
        reasons = reasons_against(rejected[0]) or DEAD_END
        message += f". Every donor was ruled out: the last one tried {reasons}"
        if "the edit" in reasons or DEAD_END in reasons:
            remedies += _remedies_for_edits(step, block, int(rows[0]), reasons)
    needed = [item for item, need in zip(step.items, assignment.need[stuck[0]], strict=True) if need]
    if all(item.cold is not None for item in needed):
        message += f". The cold value {reasons_against(COLD)}"
        remedies.append("choose another `cold` value")
    else:
        remedies.append("give the items a `cold` value")
    if not (step.within or step.settings.outside_donors):
        remedies.append("give the step a `fallback`")
    if block.setup.weights is not None:
        remedies.append("use `variance.method: split`, which drops no donors")
    remedy = ", or ".join(remedies)
    return HotdeckError(f"{message}. {remedy[0].upper()}{remedy[1:]}.")


def _remedies_for_edits(step: StepPlan, block: ReplicateBlock, row: int, reasons: str) -> Iterator[str]:
    edits = [edit for edit in step.edits if f"`{edit.name}`" in reasons]
    across = [edit for edit in step.household_edits if f"`{edit.name}`" in reasons or DEAD_END in reasons]
    if edits or any(_has_reported_values(edit, block, row) for edit in across):
        yield "correct or blank the reported values that conflict with the rule"
    for edit in (*edits, *across):
        items = [item for item in step.items if item.name in edit.items]
        if not edit.household and sum(bool(item.deductions) and item.is_number for item in items) > 1:
            yield "for parts of a total use `shares_of` or `prorate`"
        elif earlier := sorted(edit.items - step.later - set(step.names)):
            yield f"impute {listing(earlier)} in this step too, if an imputed value is the cause"
    if across:
        yield f"check that some donors' values can satisfy {listing(f'`{edit.name}`' for edit in across)} together"


def _has_reported_values(edit: EditPlan, block: ReplicateBlock, row: int) -> bool:
    """Whether anybody in the row's household reported an item of the rule."""
    assert edit.household is not None
    _, members = block.wave.households(edit.household.within).around(np.array([row]))
    return any(not np.isnan(block.edited.items[name][members]).all() for name in edit.items)
