"""Donors from another file, which is Cox's cold deck, or from the previous wave. Their rows follow the wave's.

The file is a sample too. In each replicate its PSUs fall into the classes at random, which brings its
sampling variance into the standard errors. Its strata are not used. A previous wave's PSU that is still
in the sample takes the class that it has now, since its values then and now are correlated.
"""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.decks.keyed_random import record_keys, shuffling_keys, stream_key
from hotdeck.edits.apply import edit_donor_file
from hotdeck.imputation.replicate_block import Block, Varying
from hotdeck.records.donor_file import DonorFile
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.steps import StepPlan


def with_donor_file(step: StepPlan, block: Block, weight: Floats) -> tuple[Block, Floats]:
    donor_file = block.wave.donor_files[step.number]
    memo = block.memo.within(donor_file.place)
    wave = memo.get("stacked wave", lambda: block.wave.with_donors(donor_file))
    if step.settings.donors_from == "file":
        answers = memo.get("donor file's items", lambda: edit_donor_file(wave))
    else:
        answers = {name: values[wave.first_donor_row :] for name, values in wave.incoming.items.items()}
    participation = block.participation
    if participation.classes is not None:
        psus, psu = memo.get(
            "donor file's PSUs", lambda: np.unique(record_keys(donor_file.psus), return_inverse=True)
        )
        streams = [
            stream_key(wave.plan.spec.settings.seed, "donor file", each) for each in participation.replicates
        ]
        drawn = np.array(
            [
                _classes(shares, shuffling_keys(stream, psus))[psu]
                for stream, shares in zip(streams, participation.class_shares, strict=True)
            ]
        )
        if step.settings.start == "previous-wave":
            rows = memo.get("rows of the carried PSUs", lambda: _rows_in_the_same_psu(donor_file, block.wave))
            drawn = np.where(rows >= 0, participation.classes[:, rows], drawn)
        participation = replace(participation, classes=np.hstack([participation.classes, drawn]))

    def stacked(items: dict[str, Varying]) -> dict[str, Varying]:
        return {
            name: Varying(np.concatenate([own.shared, answers[name]]), own.rows, own.patch)
            for name, own in items.items()
            if name in step.inputs
        }

    both = Block(Records(wave, {}), participation, memo)
    both.items, both.previous_cycle = stacked(block.items), stacked(block.previous_cycle)
    return both, np.concatenate([weight, donor_file.weight])


def _rows_in_the_same_psu(carried: DonorFile, wave: Wave) -> Integers:
    """For each carried donor, a record of the wave in its PSU, or -1."""
    return np.asarray(pc.index_in(carried.psus, wave.psu_labels()).fill_null(-1).to_numpy())


def _classes(shares: Floats, shuffling: Keys) -> Integers:
    """The PSUs in random order, cut in these shares."""
    offset = float(shuffling[0] % 1000 + 0.5) / 1000
    places = (np.argsort(np.argsort(shuffling)) + offset) / len(shuffling)
    return np.searchsorted(np.cumsum(shares)[:-1], places, side="right").astype(np.int8)
