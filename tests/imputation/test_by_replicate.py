"""Values held as entries with masks, against a whole copy of the file for each replicate."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.entries import Entries, Layout
from hotdeck.masks import first_in_each_replicate, mask_of_all, masks_where, one_by_one

RECORDS = 12
BLOCKS = given(seed=st.integers(0, 10**6), replicates=st.sampled_from([1, 5, 64]))


def overwritten_at_random(random, replicates):
    """A table after two rounds of new values, and the same as copies."""
    copies = np.tile(random.integers(3, size=RECORDS).astype(float), (replicates, 1))
    table = ByReplicate(copies[0].copy(), Layout.fixed(RECORDS, mask_of_all(replicates)))
    for _ in range(2):
        value = np.where(random.random(RECORDS) < 0.4, random.integers(-1, 3, copies.shape), -1)
        masks = np.concatenate([masks_where(value == each) for each in range(3)])
        order = random.permutation(np.flatnonzero(masks))
        table = table.overwritten(Entries(order % RECORDS, masks[order]), 1.0 * (order // RECORDS))
        copies = np.where(value >= 0, value, copies)
    return table, copies


@BLOCKS
def test_overwriting_and_merging_keep_each_replicates_values(seed, replicates):
    table, copies = overwritten_at_random(np.random.default_rng(seed), replicates)
    merged = table.merged()
    for each in (table, merged, ByReplicate.from_replicates(copies)):
        np.testing.assert_array_equal([each.whole(replicate) for replicate in range(replicates)], copies)
    distinct = [len(set(copies[:, row])) for row in np.unique(merged.layout.rows)]
    assert np.unique(merged.layout.rows, return_counts=True)[1].tolist() == distinct


@BLOCKS
def test_split_entries_cover_each_replicate_once_and_have_its_values(seed, replicates):
    random = np.random.default_rng(seed)
    tables = [overwritten_at_random(random, replicates) for _ in range(2)]
    everyone = Entries(np.arange(RECORDS), np.full(RECORDS, mask_of_all(replicates)))
    entries, _ = everyone.split_by(table.layout for table, _ in tables)
    for replicate in range(replicates):
        here = entries.in_replicate(replicate)
        assert entries.rows[here].tolist() == list(range(RECORDS))
        for table, copies in tables:
            np.testing.assert_array_equal(table.at(entries)[here], copies[replicate])
            np.testing.assert_array_equal(table.at(entries.take(here)), copies[replicate])


@BLOCKS
def test_masks_against_booleans(seed, replicates):
    holds = np.random.default_rng(seed).random((replicates, RECORDS)) < 0.5
    masks = masks_where(holds)
    positions, singles = one_by_one(masks)
    assert [(row, 2 ** int(replicate)) for row, replicate in np.argwhere(holds.T)] == list(
        zip(positions, singles, strict=True)
    )
    np.testing.assert_array_equal(
        first_in_each_replicate(masks, 3), masks_where(holds & (holds.cumsum(axis=1) <= 3))
    )
