"""One step's recipients with several donors each, and each donor's fraction of the recipient."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from hotdeck.arrays import Floats, Integers
from hotdeck.errors import HotdeckError
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_adjustment import plan_carrying
from hotdeck.imputation.donor_map import ServedGroup, run_again, served_groups
from hotdeck.imputation.donor_search import BlockPairs
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.records.wave import Records
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class FractionalDonors:
    """A row for each pair of a recipient and a donor, or a set of donors with the same values."""

    rows: Integers
    # A column for each of the step's items.
    values: Floats
    # The pair's row in `chances`, which has the donors' chances by record, up to a factor for each recipient.
    source: Integers
    chances: csr_array


def drawn_donors(
    step: StepPlan, edited: Records, completed: Records, weight: Floats, count: int
) -> FractionalDonors:
    """The step is run `count` times. Whether a recipient gets a cold value does not depend on the draws."""
    block, outcome = run_again(step, edited, completed, weight, ReplicateSetup(range(count)))
    found = [
        BlockPairs.of({run: search.pairs() for run, search in enumerate(searches)})
        for _, searches in outcome.parts
        if searches
    ]
    runs, rows, donors = (
        np.concatenate([getattr(each, name)[each.donors >= 0] for each in found])
        for name in ("replicates", "rows", "donors")
    )
    values = np.column_stack([block.items[name].take(runs, rows) for name in step.names])
    size = len(weight)
    return FractionalDonors(
        rows, values, donors, csr_array((np.ones(size), (np.arange(size), np.arange(size))))
    )


def all_donors(
    step: StepPlan, edited: Records, completed: Records, weight: Floats, most: int
) -> FractionalDonors:
    """Each recipient with every donor of its pool that passes the edits."""
    _, outcome = run_again(step, edited, completed, weight, ReplicateSetup())
    rows, values, sources, chances = (
        [np.empty(0, np.int64)],
        [np.empty((0, len(step.items)))],
        [np.empty(0, np.int64)],
        [],
    )
    pairs_left, first_source = most, 0
    for group in served_groups(outcome):
        pool, kinds, examples, by_kind = _kinds(group)
        starts = np.searchsorted(kinds, np.arange(pool.max() + 2))
        counts = np.diff(starts)[pool]
        if (pairs_left := pairs_left - int(counts.sum())) < 0:
            raise HotdeckError(
                f"{step.place}: pairing each recipient with every value in its cell makes more than {most:,} rows, "
                "the limit for this many replicates. Use finer cells, or `variance.fractional.donors`."
            )
        who = np.repeat(np.arange(len(pool)), counts)
        kind = starts[pool][who] + np.arange(len(who)) - (np.cumsum(counts) - counts)[who]
        pairs = BlockPairs(0 * who, group.recipients.rows[who], group.recipients.need[who], examples[kind])
        part = group.part
        everyone = np.flatnonzero(part.stance.need.whole(0).any(axis=1))
        transfer = Donation(part.step, part.stance.view, part.stance.values, plan_carrying(part, everyone))
        passed = np.flatnonzero(transfer.accepts(pairs))
        rows.append(pairs.rows[passed])
        values.append(transfer.values(pairs.take(passed)))
        sources.append(first_source + kind[passed])
        chances.append(by_kind)
        first_source += len(kinds)
    stacked = vstack([csr_array((0, len(weight))), *chances]).tocsr()
    return FractionalDonors(np.concatenate(rows), np.concatenate(values), np.concatenate(sources), stacked)


def _kinds(group: ServedGroup) -> tuple[Integers, Integers, Integers, csr_array]:
    """Each recipient's pool; and for each kind of donor its pool, one such donor, and the chances of all such.

    Donors of a pool are of one kind if a recipient would get the same from them.
    """
    pool, by_pool = group.pools()
    entries = by_pool.tocoo()
    given = group.part.stance.values.whole(0)[entries.col][:, group.recipients.need[0] > 0]
    keys = np.nan_to_num(given, nan=np.inf) if group.part.step.settings.carry == "copy" else entries.col
    _, first, kind = np.unique(
        np.column_stack([entries.row, keys]), axis=0, return_index=True, return_inverse=True
    )
    by_kind = csr_array((entries.data, (kind.ravel(), entries.col)), shape=(len(first), by_pool.shape[1]))
    return pool, entries.row[first], entries.col[first], by_kind
