"""What two waves can be paired by. Where the files cannot show whether they share their sample, it stops."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.design.supplied import supplied_replicates
from hotdeck.errors import HotdeckError
from hotdeck.estimators.statistic import quotient
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.series.same_units import SharedIds, are_same_psus, shared_ids
from hotdeck.spec.design import DesignPlan

INDEPENDENT, BY_PSU, BY_ID, BY_WEIGHTS = "nothing", "PSU", "id", "replicate weights"

_IF_FRESH = (
    "If each wave is a fresh sample, set `design.independent_waves: true`, or ask with `independent=True` "
    "(--independent). After a redesign, list its first wave under that key."
)
_CONFIRM = "set `design.independent_waves: false`, or ask with `independent=False` (--paired)"
_LOSS = "so the standard error is too large for a change, and too small for an average"
# Shares of the units in both waves that have another stratum or PSU in the later one.
_NOTICEABLY_MOVED, _RELABELLED = 0.02, 0.25
# Of the later wave's records.
_NOTICEABLY_SHARED = 0.05
# The correlation of a unit's replicate factors in two waves. Calibration keeps it a little below 1.
_UNRELATED_FACTORS, _LOOSE_FACTORS = 0.5, 0.9
# Of the units in both waves.
_NOTICEABLY_UNRELATED = 0.02
_MOST_COMPARED = 2000


class CannotPair(HotdeckError):
    """Its message quotes no record."""


class NothingShared(CannotPair):
    """No PSU or id is in both waves."""


@dataclass(frozen=True)
class Pairing:
    by: str
    notes: tuple[str, ...] = ()


def pairing_of(earlier: Wave, later: Wave, names: str, independent: bool | None) -> Pairing:
    """`names` is how a message begins to speak of the two waves, and `independent` is what the user said of them."""
    ids = shared_ids(earlier, later)
    if independent:
        share = len(ids.later) / later.size if ids.are_same_units else 0
        note = f"the waves are treated as independent, but {share:.0%} of the records are in both, {_LOSS}"
        return Pairing(INDEPENDENT, (note,) if share > _NOTICEABLY_SHARED else ())
    designs = [each for wave in (earlier, later) for each in _designs(wave)]
    if len({bool(each.columns) for each in designs}) > 1:
        raise CannotPair(
            f"{names} cannot be paired, since some of their replicate weights are supplied and some are made here. "
            f"Give them one `design`, and run them again. {_IF_FRESH}"
        )
    pair = _by_supplied_weights if designs[0].columns else _by_labels
    return pair(earlier, later, ids, names, independent is False)


def _designs(wave: Wave) -> list[DesignPlan]:
    return [wave.plan.design, *wave.plan.design.others.values()]


def _by_labels(earlier: Wave, later: Wave, ids: SharedIds, names: str, is_confirmed: bool) -> Pairing:
    has_psus = [bool(wave.plan.design.psu) for wave in (earlier, later)]
    by = BY_PSU if all(has_psus) else BY_ID
    if any(has_psus) != all(has_psus):
        raise CannotPair(
            f"{names} cannot be paired, since only one has `design.psu`. Give them one `design`, and run them "
            f"again. {_IF_FRESH}"
        )
    if by == BY_ID and not all(wave.plan.spec.settings.input.id for wave in (earlier, later)):
        raise CannotPair(
            f"{names} have nothing to be paired by. If they share PSUs or people, name those in `design.psu` or "
            f"`input.id`, and run them again. {_IF_FRESH}"
        )
    are_same = ids.are_same_units
    if by == BY_PSU and not are_same and not is_confirmed:
        are_same = are_same_psus(earlier, later)
    if are_same is False and not is_confirmed:
        raise CannotPair(
            f"In {_lowered(names)}, records with the same {by} are no more alike than others, as when {by}s are "
            f"numbered anew in each wave. If the waves overlap, give each unit the same {by} in all of them, and run "
            f"them again. {_IF_FRESH} If each {by} does name the same unit in both, {_CONFIRM}."
        )
    before, after = (_labels(wave) for wave in (earlier, later))
    if not is_confirmed and _differ_in_leading_zeros(before, after):
        raise CannotPair(
            f"In {_lowered(names)}, some labels of the strata or {by}s differ only in their leading zeros. Write them "
            f"alike in every wave, and run the waves again. If they do name different units, {_CONFIRM}."
        )
    moved = _share_moved(earlier, later, ids, before, after)
    what = "stratum or PSU" if by == BY_PSU else "stratum"
    if moved > _RELABELLED and not is_confirmed:
        raise CannotPair(
            f"In {_lowered(names)}, {moved:.0%} of the units that are in both have another {what} in the later one. "
            f"Label those alike in every wave, and run the waves again. To count such units as new, {_CONFIRM}."
        )
    if not is_confirmed and not pc.any(pc.is_in(after, before)).as_py():
        raise NothingShared(
            f"{names} have no {by} in common, so they are either fresh samples or labelled differently. {_IF_FRESH} "
            f"If the labels are comparable and other waves do overlap, {_CONFIRM}."
        )
    note = f"{moved:.0%} of the units in both waves changed their {what} and count as new, {_LOSS}"
    notes = [note] * (moved > _NOTICEABLY_MOVED)
    if ids.is_patchy and not is_confirmed:
        notes.append(
            f"in parts of the file, records with the same id are no more alike than others, as when {by}s are numbered "
            f"anew, {_LOSS}: give each unit the same {by} in all waves, or if it has, {_CONFIRM}"
        )
    return Pairing(by, tuple(notes))


def _labels(wave: Wave) -> pa.Array:
    """(records,) The stratum with the PSU, or with the id."""
    strata = wave.plan.design.strata
    if wave.plan.design.psu or not strata:
        return wave.psu_labels()
    return pc.binary_join_element_wise(wave.incoming.values(strata).cast(pa.string()), wave.ids, "|")


def _differ_in_leading_zeros(before: pa.Array, after: pa.Array) -> bool:
    """Of the labels that only one wave has."""
    left, new = (
        pc.replace_substring_regex(pc.unique(own.filter(pc.invert(pc.is_in(own, other)))), r"\b0+(\d)", r"\1")
        for own, other in ((before, after), (after, before))
    )
    return bool(pc.any(pc.is_in(new, left)).as_py())


def _share_moved(earlier: Wave, later: Wave, ids: SharedIds, before: pa.Array, after: pa.Array) -> float:
    """Units are told by their ids, or else by the labels of PSUs that need no stratum to be told apart."""
    rows = ids.earlier, ids.later
    if later.plan.design.psu and not ids.are_same_units:
        bare = [
            wave.incoming.values(psu).cast(pa.string())
            for wave in (earlier, later)
            if (psu := wave.plan.design.psu)
        ]
        if any(
            pc.count_distinct(a) != pc.count_distinct(b) for a, b in zip(bare, (before, after), strict=True)
        ):
            return 0.0
        rows = _matching(*bare)
    differs = types.trues(pc.not_equal(before.take(rows[0]), after.take(rows[1])))
    return float(differs.mean()) if differs.size else 0.0


def _matching(before: pa.Array, after: pa.Array) -> tuple[Integers, Integers]:
    """For each record of the later wave whose label is in the earlier one: a row with it there, and its own."""
    found = pc.index_in(after, before).fill_null(-1).to_numpy()
    return found[found >= 0], np.flatnonzero(found >= 0)


def _by_supplied_weights(
    earlier: Wave, later: Wave, ids: SharedIds, names: str, is_confirmed: bool
) -> Pairing:
    before, after = (supplied_replicates(wave)[0] for wave in (earlier, later))
    schemes = [f"{each.count} {each.scheme} replicates" for each in (before, after)]
    if schemes[0] != schemes[1] or not np.allclose(before.multipliers, after.multipliers):
        difference = " and ".join(schemes) if schemes[0] != schemes[1] else "different multipliers"
        raise CannotPair(
            f"{names} cannot be paired, since they have {difference}. Give them weights of one scheme. {_IF_FRESH}"
        )
    rows = (ids.earlier, ids.later) if ids.are_same_units is not False else (ids.earlier[:0], ids.later[:0])
    if not ids.are_same_units and earlier.plan.design.psu and later.plan.design.psu:
        rows = _matching(earlier.psu_labels(), later.psu_labels())
    usable = np.flatnonzero((before.full_weight[rows[0]] > 0) & (after.full_weight[rows[1]] > 0))
    usable = usable[:: 1 + len(usable) // _MOST_COMPARED]
    first, second = (
        each.weight_differences(own[usable]) * each.inverse_weight[own[usable], np.newaxis]
        for each, own in zip((before, after), rows, strict=True)
    )
    if not (scale := np.sqrt(np.sum(first**2) * np.sum(second**2))):
        note = (
            "no id or PSU shows that each replicate weight means the same in both waves: if it does, or the samples "
            "are fresh, say so in `design.independent_waves` or `independent`"
        )
        return Pairing(BY_WEIGHTS, () if is_confirmed else (note,))
    correlation = float(np.sum(first * second) / scale)
    if correlation < _UNRELATED_FACTORS:
        raise CannotPair(
            f"In {_lowered(names)}, the same id or PSU has unrelated replicate factors (correlation "
            f"{correlation:.2f}), so pairing them would not show what the waves share. Use weights that were made "
            f"for both waves together, or have them made here from `design.strata` and `design.psu`. {_IF_FRESH}"
        )
    own = quotient(
        np.sum(first * second, axis=1), np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    )
    is_loose = correlation < _LOOSE_FACTORS or np.mean(own < _UNRELATED_FACTORS) > _NOTICEABLY_UNRELATED
    note = (
        f"the same units' replicate factors differ between the waves (correlation {correlation:.2f}), {_LOSS}"
    )
    return Pairing(BY_WEIGHTS, (note,) if is_loose else ())


def _lowered(names: str) -> str:
    return names[:1].lower() + names[1:]
