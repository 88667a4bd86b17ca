"""`on_fail: nim`: among near donors, the fewest of their values that make a record pass.

This is the idea of the nearest-neighbour imputation methodology, which we know from Andridge and Little (2010),
section 3.4. A rule is only ever evaluated, so it may have any form. A set of values that passes must touch each rule
that fails, so the search grows its sets by the items of one failing rule at a time, and misses no smaller one.
"""

import numpy as np
import pyarrow as pa
from scipy.stats import rankdata

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.edit_groups import Changes, EditGroup, failures
from hotdeck.edits.unresolved import unfixable
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups
from hotdeck.records.wave import Records

_MOST_DONORS = 50_000
_RECORDS_AT_ONCE = 40
_MOST_SETS_FOR_A_RECORD = 50_000


def smallest_changes(group: EditGroup, everyone: Records, failing: Records, draws: Floats) -> Changes:
    """The values to blank in the `failing` records. `draws` breaks ties, and has the shape (failing, items)."""
    assert failing.rows is not None
    points, is_number = _points(group, everyone)
    donors = _donors(group, everyone, points)
    count = min(everyone.wave.plan.spec.settings.localisation.donors, len(donors))
    blanked = np.zeros(draws.shape, bool)
    is_cut_short = np.zeros(len(draws), bool)
    has_donor = np.zeros(len(draws), bool)
    for start in range(0, len(failing) if count else 0, _RECORDS_AT_ONCE):
        chunk = np.arange(start, min(start + _RECORDS_AT_ONCE, len(failing)))
        near = donors[_nearest(points[failing.rows[chunk]], points[donors], is_number, count)]
        given = np.stack([everyone.items[name][near] for name in group.items], axis=-1)
        blanked[chunk], is_cut_short[chunk], has_donor[chunk] = _search(
            group, failing.take(chunk), given, draws[chunk]
        )
    if not has_donor.all():
        why = (
            f"none of the {count} nearest donors has values that pass. Raise `localisation.donors`, or add the "
            "columns that the rule depends on to `localisation.match`"
        )
        raise unfixable(group, failing, np.flatnonzero(~has_donor), why)
    return Changes(blanked, is_cut_short)


def _points(group: EditGroup, everyone: Records) -> tuple[Floats, Bools]:
    """A column for each variable: a number's rank as a share, or a category's position. Null is NaN."""
    plan = everyone.wave.plan
    names = sorted({*group.items, *(name for edit in group.edits for name in edit.rule.columns)})
    columns: list[tuple[str | None, pa.Array]] = [(name, everyone.column(name)) for name in names]
    columns += [(each.name, everyone.values(each)) for each in plan.localisation_match]
    points, is_number = [], []
    for name, column in columns:
        is_number.append(plan.items[name].is_number if name in plan.items else types.is_numeric(column))
        places = Groups([column], types.present(column)).numbers([column], len(column)).astype(float)
        places[places < 0] = np.nan
        points.append(
            rankdata(places, nan_policy="omit") / max(len(column) - column.null_count, 1)
            if is_number[-1]
            else places
        )
    return np.column_stack(points).astype(np.float32), np.array(is_number)


def _donors(group: EditGroup, everyone: Records, points: Floats) -> Integers:
    """Complete records that pass, one of each kind, in a random order that breaks the ties."""
    plan = everyone.wave.plan
    is_unfit = np.any(
        [everyone.holds(plan.awaiting(group.items)), *(failures(edit, everyone) for edit in group.edits)],
        axis=0,
    )
    rows = np.flatnonzero(~is_unfit)
    rows = rows[np.unique(np.nan_to_num(points[rows], nan=-1), axis=0, return_index=True)[1]]
    return np.random.default_rng(plan.spec.settings.seed).permutation(np.sort(rows))[:_MOST_DONORS]


def _nearest(recipients: Floats, donors: Floats, is_number: Bools, count: int) -> Integers:
    """The `count` nearest donors of each recipient, of the shape (recipients, count).

    The distance is the differences in rank plus the unequal categories. A donor's null differs by 1, and a
    recipient's by 0.
    """
    distances = np.zeros((len(recipients), len(donors)), np.float32)
    for mine, theirs, is_ranked in zip(recipients.T, donors.T, is_number, strict=True):
        gaps = np.abs(mine[:, np.newaxis] - theirs)
        distances += np.fmin(gaps if is_ranked else np.sign(gaps), 1) * ~np.isnan(mine)[:, np.newaxis]
    limits = np.partition(distances, count - 1, axis=1)[:, count - 1]
    near = [np.flatnonzero(row <= limit) for row, limit in zip(distances, limits, strict=True)]
    return np.array(
        [
            each[np.argsort(row[each], kind="stable")[:count]]
            for row, each in zip(distances, near, strict=True)
        ]
    )


def _search(group: EditGroup, records: Records, given: Floats, draws: Floats) -> tuple[Bools, Bools, Bools]:
    """The values to blank in each record, whether its search was cut short, and whether any set passed.

    `given` has the donors' values, of the shape (records, donors, items). Of sets that cost the same, the
    nearer donor's wins.
    """
    values_now = np.column_stack([records.items[name] for name in group.items])
    differs = np.abs(given - values_now[:, np.newaxis]) > 0
    # A gap is tried with the donor's value too, unless it will be deduced.
    items = [records.wave.plan.items[name] for name in group.items]
    is_gap = np.isnan(values_now) & np.column_stack(
        [records.holds(item.universe) & (not item.deductions) for item in items]
    )
    in_rule = np.array([[name in edit.items for name in group.items] for edit in group.edits])
    best: list[tuple[float, int, float]] = [(np.inf, 0, 0.0)] * len(values_now)
    blanked, is_cut_short = np.zeros(values_now.shape, bool), np.zeros(len(values_now), bool)

    def try_sets(who: Integers, donor: Integers, sets: Bools) -> Bools:
        values = np.where(sets | is_gap[who], given[who, donor], values_now[who])
        changed = records.take(who).replacing(dict(zip(group.items, values.T, strict=True)))
        failed = np.column_stack([failures(edit, changed) for edit in group.edits])
        for each in np.flatnonzero(~failed.any(axis=1)):
            rank = (round(sets[each] @ group.reliability, 9), donor[each], sets[each] @ draws[who[each]])
            if rank < best[who[each]]:
                best[who[each]] = rank
                blanked[who[each]] = sets[each]
        return failed

    who, donor = np.indices(given.shape[:2]).reshape(2, -1)
    # A whole donor is an answer to fall back on, and bounds the search.
    try_sets(who, donor, differs[who, donor])
    sets = np.zeros((len(who), len(group.items)), bool)
    while len(who):
        failed = try_sets(who, donor, sets)
        narrowest = np.where(failed, in_rule.sum(axis=1), np.inf).argmin(axis=1)
        parent, item = np.nonzero(
            in_rule[narrowest] & differs[who, donor] & ~sets & failed.any(axis=1, keepdims=True)
        )
        who = who[parent]
        donor = donor[parent]
        sets = sets[parent] | (np.arange(len(group.items)) == item[:, np.newaxis])
        first = np.unique(
            np.column_stack([who, donor, np.packbits(sets, axis=1)]), axis=0, return_index=True
        )[1]
        first = first[
            sets[first] @ group.reliability <= np.array([each[0] for each in best])[who[first]] + 1e-9
        ]
        is_cut_short |= np.bincount(who[first], minlength=len(values_now)) > _MOST_SETS_FOR_A_RECORD
        first = first[~is_cut_short[who[first]]]
        who, donor, sets = who[first], donor[first], sets[first]
    return blanked, is_cut_short, np.isfinite([each[0] for each in best])
