"""The errors for a missing value that nothing can fill."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hotdeck.arrays import Integers
from hotdeck.decks.pools import NO_DONOR
from hotdeck.errors import HotdeckError, counted, listing
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_search import BlockPairs
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.spec.steps import StepPlan


def no_deck_error(step: StepPlan, block: ReplicateBlock, rows: Integers, needs: Integers) -> HotdeckError:
    replicate = int(needs.any(axis=(1, 2)).argmax())
    missing = rows[needs[replicate, :, 0] > 0]
    return HotdeckError(
        f"{step.place}: {block.when(replicate)}it is missing in {counted(len(missing), 'record')} "
        f"(the first has id {block.wave.ids[missing[0]]}), and no step imputes it. "
        "Add it to `imputation.steps`, or narrow its `universe`."
    )


def no_donor_error(
    part: PatternGroup, transfer: Donation, stuck: BlockPairs, rejected: Integers
) -> HotdeckError:
    """Describe the first cell in which recipients are stuck."""
    step, block = part.step, part.stance.view
    replicate = int(stuck.replicates[0])
    rows = stuck.rows[stuck.replicates == replicate]
    last = step.levels[-1]
    cells = part.cells.labels(len(step.levels) - 1, replicate, rows)
    ids = block.wave.ids.take(rows[np.array(cells) == cells[0]]).to_pylist()
    message = (
        f"{step.place}: {block.when(replicate)}{counted(len(ids), 'record')} (id {listing(ids, most=3)}) "
        f"{'has' if len(ids) == 1 else 'have'} no donor in {f'the cell {cells[0]}' if last else 'the whole file'}"
    )
    kept = {variable.text for variable in last}
    if collapsed := dict.fromkeys(
        each.text for level in step.levels for each in level if each.text not in kept
    ):
        message += f", even after collapsing {listing(collapsed, most=20)}"
    if others := len(set(cells)) - 1:
        message += f"; the same holds in {counted(others, 'more cell')}"
    first = stuck.take(np.arange(1))
    is_automatic = step.settings.collapse == ("auto",)
    widen = "take {} out of `never_collapse`" if is_automatic else "add {} to `collapse`"
    cures = [widen.format(last[-1].text)] if last else []
    limits = {"caliper": step.settings.caliper, "max_uses": step.settings.max_uses}
    cures += [f"raise `{key}` from {limit:g}" for key, limit in limits.items() if limit is not None]
    if step.size is not None:
        usable = (
            "is positive"
            if step.settings.carry == "ratio"
            else "covers its parts, none negative, and it has something in the parts that are missing"
        )
        message += f". A record donates only if its `{step.size.text}` {usable}"
    if rejected[0] != NO_DONOR:
        faults = _faults(step, transfer, replace(first, donors=rejected[:1]))
        message += f". Every donor was ruled out: the last one tried {faults}"
        if "the edit" in faults:
            cures += _cures_for_edits(step, faults)
    needed = [item for item, need in zip(step.items, first.need[0], strict=True) if need]
    if all(item.cold is not None for item in needed):
        message += f". The cold value {_faults(step, transfer, first)}"
        cures.append("choose another `cold` value")
    else:
        cures.append("give the items a `cold` value")
    if block.setup.weights is not None:
        cures.append("use `variance.method: split`, which drops no donors")
    cure = ", or ".join(cures)
    return HotdeckError(f"{message}. {cure[0].upper()}{cure[1:]}.")


def _faults(step: StepPlan, transfer: Donation, pair: BlockPairs) -> str:
    return " and ".join(fault for fault, found in transfer.faults(pair, step.edits).items() if found[0])


def _cures_for_edits(step: StepPlan, faults: str) -> Iterator[str]:
    yield "correct or blank the reported values that conflict with the rule"
    for edit in (edit for edit in step.edits if f"`{edit.name}`" in faults):
        own = [item for item in step.items if item.name in edit.items]
        if sum(bool(item.deductions) and item.is_number for item in own) > 1:
            yield "for parts of a total use `shares_of`, or a step for each part"
        elif earlier := sorted(edit.items - step.later - set(step.names)):
            yield f"impute {listing(earlier)} in this step too, if an imputed value is the cause"
