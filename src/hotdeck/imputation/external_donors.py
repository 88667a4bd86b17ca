"""Donors from another file, which is Cox's cold deck, or from the previous wave. Their rows follow the wave's.

The file is a sample too. In each replicate its PSUs fall into the classes at random, which brings its
sampling variance into the standard errors. Its strata are not used. A previous wave's PSU that is still
in the sample takes the class that it has now, since its values then and now are correlated.
"""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.decks.deck import NO_DONOR
from hotdeck.decks.keyed_random import record_keys, shuffling_keys, stream_key
from hotdeck.edits.apply import edit_donor_file
from hotdeck.edits.keeping_out import never_donated
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.records.donor_file import DonorFile
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.steps import StepPlan


def with_donor_file(step: StepPlan, block: ReplicateBlock, weight: Floats) -> tuple[ReplicateBlock, Floats]:
    donor_file = block.wave.donor_files[step.number]
    cache = block.cache.within(donor_file.place)
    # It must be found among the wave's own records.
    never_donated(block.edited)
    wave = cache.get("stacked wave", lambda: block.wave.with_donors(donor_file))
    if step.settings.donors_from == "file":
        answers = cache.get("donor file's items", lambda: edit_donor_file(wave))
    else:
        answers = {name: values[wave.first_donor_row :] for name, values in wave.incoming.items.items()}
    setup = block.setup
    if setup.classes is not None:
        psus, psu = cache.get(
            "donor file's PSUs", lambda: np.unique(record_keys(donor_file.psus), return_inverse=True)
        )
        streams = [stream_key(wave.plan.spec.settings.seed, "donor file", each) for each in setup.replicates]
        drawn = np.array(
            [
                _classes(shares, shuffling_keys(stream, psus))[psu]
                for stream, shares in zip(streams, setup.class_shares, strict=True)
            ]
        )
        if step.settings.start == "previous-wave":
            rows = cache.get(
                "rows of the carried PSUs", lambda: _rows_in_the_same_psu(donor_file, block.wave)
            )
            drawn = np.where(rows >= 0, setup.classes[:, rows], drawn)
        setup = replace(setup, classes=np.hstack([setup.classes, drawn]))

    nobody = np.full(len(donor_file.ids), NO_DONOR)
    setup = replace(
        setup,
        avoided={
            number: np.concatenate([rows, nobody])
            for number, rows in setup.avoided.items()
            if number == step.number
        },
    )

    def stacked(items: dict[str, ByReplicate]) -> dict[str, ByReplicate]:
        return {
            name: values.followed_by(answers[name]) for name, values in items.items() if name in step.inputs
        }

    both = ReplicateBlock(Records(wave, {}), setup, cache)
    both.items = stacked(block.items)
    both.previous_cycle = stacked(block.previous_cycle)
    return both, np.concatenate([weight, donor_file.weight])


def _rows_in_the_same_psu(carried: DonorFile, wave: Wave) -> Integers:
    """For each carried donor, a record of the wave in its PSU, or -1."""
    return np.asarray(pc.index_in(carried.psus, wave.psu_labels()).fill_null(-1).to_numpy())


def _classes(shares: Floats, shuffling: Keys) -> Integers:
    """The PSUs in random order, cut in these shares."""
    offset = float(shuffling[0] % 1000 + 0.5) / 1000
    places = (np.argsort(np.argsort(shuffling)) + offset) / len(shuffling)
    return np.searchsorted(np.cumsum(shares)[:-1], places, side="right").astype(np.int8)
