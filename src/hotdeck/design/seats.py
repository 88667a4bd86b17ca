"""Replicates that are made for several waves together, although PSUs enter and leave.

Each stratum has a row of seats. A PSU keeps its seat in every wave that it is in, and a new PSU takes a free seat.
The replicate factors are made once, for the seats. Different seats hold different PSUs and so are independent, and
the usual formula over seats is unbiased for any change or average.

A wave that fills n of a stratum's N seats centres their factors on those n. With δ = (factor − 1) √((N − 1) / N), and
m seats that are filled in every wave,

    the wave's factor = 1 + (δ − its mean over the n) + (√(m / (m − 1)) − 1) (δ − its mean over the m)

where the last term is for the m alone. It gives back the degree of freedom that centring takes, and does so alike in
all waves, so that their covariance keeps it too. With m < 2 the first term is multiplied by √(n / (n − 1)) instead.

Successive differences compare each seat with the next, and an empty one would break that chain. So where the scheme
follows an order, the seats that are filled in the same waves form a row of their own. That is right for a rotation
group, which is itself spread evenly along the order. A PSU that misses a wave by chance brings no such gain. It keeps
its seat, and the empty seat is compared with its neighbours. A substitute takes the seat of the PSU that it replaces.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.design.absences import due_waves
from hotdeck.design.design import Paired
from hotdeck.design.generate import dealing_order, psu_factors
from hotdeck.design.substitutes import first_holders
from hotdeck.design.units import Units, lasting_names, sampling_units
from hotdeck.records.wave import Wave
from hotdeck.spec.plan import Plan


@dataclass(frozen=True)
class NamedUnits:
    """What seating needs of a wave, which holds none of its records."""

    units: Units
    # (strata,) and (PSUs,), from `lasting_names`.
    strata: pa.Array
    psus: pa.Array
    # (PSUs,) Each one's place in the dealing order, from 0 to 1 within its stratum.
    position: Floats

    @classmethod
    def of(cls, wave: Wave) -> "NamedUnits":
        units = sampling_units(wave)[0]
        stratum, sizes = units.stratum_of_psu, units.psus_in_stratum
        rank = np.argsort(dealing_order(wave, units)) - (np.cumsum(sizes) - sizes)[stratum]
        without_records = replace(units, psu_of_record=np.empty(0, np.int64))
        return cls(without_records, *lasting_names(wave, units), (rank + 0.5) / sizes[stratum])


class Seating:
    """The seats of some waves. `plan`, which is the last wave's, gives the scheme and the seed."""

    def __init__(self, waves: Sequence[NamedUnits], plan: Plan) -> None:
        self._waves = waves
        self._strata = _numbered([each.strata for each in waves])
        homes = [own[each.units.stratum_of_psu] for own, each in zip(self._strata, waves, strict=True)]
        psus = _numbered(
            [
                pc.binary_join_element_wise(pa.array(home).cast(pa.string()), each.psus, "|")
                for home, each in zip(homes, waves, strict=True)
            ]
        )
        count = max(int(each.max()) for each in psus) + 1
        present, stratum = np.zeros((count, len(waves)), bool), np.empty(count, np.int64)
        position = np.empty(count)
        for wave in reversed(range(len(waves))):
            present[psus[wave], wave] = True
            stratum[psus[wave]], position[psus[wave]] = homes[wave], waves[wave].position
        settings = plan.design.replicates
        # Only a scheme that takes neighbours to be alike may give a seat to a neighbour of the PSU that left it.
        follows_order = settings.method == "sdr" or bool(settings.sort)
        lot = np.random.default_rng(plan.spec.settings.seed).random(count)
        holder = np.arange(count)
        if follows_order:
            due = present.copy()
            for members in _members_of(stratum):
                due[members] = due_waves(present[members], position[members], np.zeros(len(members)))
            holder = first_holders(present, due, stratum, psus, [each.position for each in waves])
        # For the seating, a PSU and its substitutes count as one.
        served = np.zeros_like(present)
        np.logical_or.at(served, holder, present)

        labels = {
            number: label
            for own, each in zip(self._strata, waves, strict=True)
            for number, label in zip(own.tolist(), each.units.stratum_labels, strict=True)
        }
        seat, places, sizes, row_labels = np.empty(count, np.int64), [], list[int](), list[str]()
        start = 0
        for members in (each[holder[each] == each] for each in _members_of(stratum)):
            if follows_order:
                own, held = _seats(
                    due_waves(served[members], position[members], lot[members]), position[members]
                )
                row = _rows_by_filling(held, own, served[members])
            else:
                own, held = _seats(present[members], lot[members])
                row = np.zeros(len(held), np.int64)
            order = np.argsort(row, kind="stable")
            seat[members] = start + np.argsort(order)[own]
            places.append(position[members[np.unique(own, return_index=True)[1]]][order])
            sizes += np.bincount(row).tolist()
            row_labels += [labels[stratum[members[0]]]] * (len(sizes) - len(row_labels))
            start += len(held)
        seat = seat[holder]
        # Its strata are the rows, and its PSUs the seats.
        self._seats = seats = Units(np.empty(0, np.int64), np.array(sizes), row_labels, np.zeros(len(sizes)))
        self._row_of_seat, self._seat_of_psu = seats.stratum_of_psu, [seat[each] for each in psus]
        self._factors = psu_factors(plan, seats, np.lexsort([np.concatenate(places), self._row_of_seat]))

        rows_in_waves = [np.unique(self._row_of_seat[each]) for each in self._seat_of_psu]
        waves_of_row = np.bincount(np.concatenate(rows_in_waves))[self._row_of_seat]
        self._is_always_filled = np.bincount(seat, present.sum(axis=1)) == waves_of_row
        is_lasting = np.asarray(present.all(axis=1))
        self._is_lasting = [is_lasting[each] for each in psus]
        # (strata,) Whether any PSU is missing from a wave that has the stratum.
        waves_of_stratum = np.bincount(np.concatenate(self._strata))[stratum]
        self._has_turnover = np.bincount(stratum, present.sum(axis=1) < waves_of_stratum) > 0
        is_sampled = np.zeros(count, bool)
        for own, each in zip(psus, waves, strict=True):
            is_sampled[own] |= each.units.fractions[each.units.stratum_of_psu] < 1
        # Of the sampled PSUs, the share that are not in all the waves, and the degrees of freedom that they bring.
        passes = is_sampled & ~is_lasting
        self.turnover = float(present[passes].sum() / max(present[is_sampled].sum(), 1))
        freedom = np.bincount(self._row_of_seat[np.unique(seat[passes])], minlength=len(sizes))
        self.turnover_df = float(np.minimum(freedom, seats.psus_in_stratum - 1).sum())

    def paired(self, wave: int) -> Paired:
        units, seats = self._waves[wave].units, self._seat_of_psu[wave]
        values, row = self._factors.values[seats], self._row_of_seat[seats]
        for members in filter(len, _members_of(row)):
            total, is_common = (
                self._seats.psus_in_stratum[row[members[0]]],
                self._is_always_filled[seats[members]],
            )
            if is_common.sum() < total:
                values[members] = 1 + _centred(
                    (values[members] - 1) * np.sqrt((total - 1) / total), is_common
                )
        # With new PSUs the usual correction takes too much from a change, so there is none.
        is_sampled = units.fractions < 1
        return Paired(
            replace(self._factors, values=values),
            units.fractions * (self._has_turnover[self._strata[wave]] & is_sampled),
            ~self._is_lasting[wave] & is_sampled[units.stratum_of_psu],
        )


def _members_of(group: Integers) -> list[Integers]:
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def _numbered(names: Sequence[pa.Array]) -> list[Integers]:
    """A number for each name, the same in all the arrays, in the order in which the names first occur."""
    numbers = pa.concat_arrays(names).dictionary_encode().indices.to_numpy().astype(np.int64)
    return np.split(numbers, np.cumsum([len(each) for each in names])[:-1])


def _seats(present: Bools, turn: Floats) -> tuple[Integers, Bools]:
    """The seats of one stratum's PSUs, and the waves in which each seat is filled.

    `present` is (PSUs, waves), and the PSUs meet the free seats in order of `turn`.
    """
    if np.all(present == present[0]):
        return np.arange(len(present)), present
    patterns, pattern_of = np.unique(present, axis=0, return_inverse=True)
    seat, filled, seat_turn = np.empty(len(present), np.int64), present[:0], turn[:0]
    for pattern in np.lexsort([-patterns.sum(axis=1), patterns.argmax(axis=1)]).tolist():
        waves, waiting = patterns[pattern], np.flatnonzero(pattern_of.ravel() == pattern)
        waiting = waiting[np.argsort(turn[waiting])]
        fullness = np.where(filled[:, waves].any(axis=1), 0, filled.sum(axis=1))
        # The fullest seats first, which leaves the fewest empty.
        for level in np.unique(fullness[fullness > 0])[::-1]:
            free = np.flatnonzero(fullness == level)
            free, count = free[np.argsort(seat_turn[free])], min(len(free), len(waiting))
            taken, takers = free[_evenly(count, len(free))], _evenly(count, len(waiting))
            seat[waiting[takers]] = taken
            filled[taken] |= waves
            waiting = np.delete(waiting, takers)
        seat[waiting] = len(filled) + np.arange(len(waiting))
        filled = np.vstack([filled, np.tile(waves, (len(waiting), 1))])
        seat_turn = np.concatenate([seat_turn, turn[waiting]])
    return seat, filled


def _rows_by_filling(held: Bools, seat: Integers, present: Bools) -> Integers:
    """Each seat's row, if those that are held in the same waves form one. A lone seat joins the longest row."""
    _, row, sizes = np.unique(held, axis=0, return_inverse=True, return_counts=True)
    row = np.where(sizes[row.ravel()] > 1, row.ravel(), sizes.argmax())
    for each in np.unique(row[row != sizes.argmax()]):
        if np.any(present[row[seat] == each].sum(axis=0) == 1):
            row[row == each] = sizes.argmax()
    if np.any(present[row[seat] == sizes.argmax()].sum(axis=0) == 1):
        return np.zeros(len(held), np.int64)
    return np.unique(row, return_inverse=True)[1]


def _evenly(count: int, among: int) -> Integers:
    return (2 * np.arange(count) + 1) * among // max(2 * count, 1)


def _centred(deviations: Floats, is_common: Bools) -> Floats:
    """The formula at the top of this file, for one stratum's δ of the shape (PSUs, replicates)."""
    filled, common = len(deviations), int(is_common.sum())
    centred: Floats = deviations - deviations.mean(axis=0)
    if common < 2:
        return np.asarray(centred * np.sqrt(filled / (filled - 1)))
    shared = deviations[is_common]
    centred[is_common] += (np.sqrt(common / (common - 1)) - 1) * (shared - shared.mean(axis=0))
    return centred
