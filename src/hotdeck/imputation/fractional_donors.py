"""One step's recipients with several donors each, and each donor's fraction of the recipient."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from hotdeck.arrays import Floats, Integers
from hotdeck.errors import HotdeckError
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_map import ServedGroup, run_again, served_groups
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.masks import MOST_REPLICATES
from hotdeck.records.wave import Records
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class FractionalDonors:
    """Pairs of a recipient and a donor, or of a recipient and a set of donors with the same values."""

    # (pairs,) The recipient's row.
    rows: Integers
    # (pairs, items)
    values: Floats
    # (pairs,) The pair's row in `chances`.
    source: Integers
    # (sets of donors, records) The donors' chances, up to a factor for each recipient.
    chances: csr_array


def drawn_donors(
    step: StepPlan, edited: Records, completed: Records, weight: Floats, count: int
) -> FractionalDonors:
    """The step is run `count` times. Whether a recipient gets a cold value does not depend on the draws."""
    by_pattern: dict[int, list[tuple[Integers, Floats, Integers]]] = {}
    for first in range(0, count, MOST_REPLICATES):
        runs = range(first, min(first + MOST_REPLICATES, count))
        block, outcome = run_again(step, edited, completed, weight, ReplicateSetup(runs))
        for pattern, (_, search) in enumerate(outcome.searches):
            for run in range(len(runs)):
                assignment = search.assignments.in_replicate(run)
                rows, donors = (each[assignment.donors >= 0] for each in (assignment.rows, assignment.donors))
                values = np.column_stack([block.items[name].whole(run)[rows] for name in step.names])
                by_pattern.setdefault(pattern, []).append((rows, values, donors))
    drawn = [each for runs_of_pattern in by_pattern.values() for each in runs_of_pattern]
    rows, values, donors = map(np.concatenate, zip(*drawn, strict=True))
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
        recipients = Entries(group.rows[who], np.ones(len(who), np.uint64))
        # A rule across a household cannot be applied to many donors of a member at once.
        pattern = replace(group.pattern, step=replace(group.pattern.step, household_edits=()))
        donation = Donation(pattern, pattern.state.values)
        pairs = donation.pairs(
            recipients, np.tile(group.need, (len(who), 1)), examples[kind].astype(np.int64)
        )
        passed = np.flatnonzero(donation.passing(pairs) != 0)
        rows.append(recipients.rows[passed])
        values.append(donation.values(pairs.take(passed))[1])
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
    given = group.pattern.state.values.whole(0)[entries.col][:, group.need > 0]
    keys = np.nan_to_num(given, nan=np.inf) if group.pattern.step.settings.carry == "copy" else entries.col
    _, first, kind = np.unique(
        np.column_stack([entries.row, keys]), axis=0, return_index=True, return_inverse=True
    )
    by_kind = csr_array((entries.data, (kind.ravel(), entries.col)), shape=(len(first), by_pool.shape[1]))
    return pool, entries.row[first], entries.col[first], by_kind
