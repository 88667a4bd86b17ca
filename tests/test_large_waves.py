"""What saves memory in a large wave, brought on in a small one."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hotdeck
from hotdeck.imputation import cache, donor_pools, replicate_block
from hotdeck.pipeline import impute_full_sample
from hotdeck.records import column_types as types
from hotdeck.records import columns
from hotdeck.release import completed_file
from surveys import clustered, clustered_spec, run


def test_pools_that_are_dropped_and_made_again_change_nothing(deck, monkeypatch):
    made, make_pool = [], donor_pools.make_pool
    monkeypatch.setattr(donor_pools, "make_pool", lambda *given: made.append(1) or make_pool(*given))
    kept, at_first = run(clustered(), **clustered_spec(deck)), len(made)
    monkeypatch.setattr(cache, "_SPARE_BYTES", 0)
    monkeypatch.setattr(replicate_block, "_MOST_RECORDS_TO_KEEP_RECENT", 0)
    dropped = run(clustered(), **clustered_spec(deck))
    assert len(made) > 2 * at_first
    for name in ("estimates", "donors"):
        pd.testing.assert_frame_equal(getattr(kept, name), getattr(dropped, name), check_exact=True)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_the_completed_file_in_parts_has_the_replicate_weights_as_they_came(
    is_shuffled, monkeypatch, tmp_path
):
    data = clustered().assign(weight=10).sample(frac=1, random_state=0)
    data = (data if is_shuffled else data.sort_index()).reset_index(drop=True)
    up = 20 * data["psu"]
    data = data.assign(w1=up, w2=20 - up, w3=up + 0.001, w4=20.001 - up)
    spec = clustered_spec(replicates={"method": "brr", "columns": "w{1..4}"})
    imputed_sample, _ = impute_full_sample(hotdeck.load_spec(spec), data, "main")
    monkeypatch.setattr(columns, "_VALUES_IN_A_CHUNK", 1000)
    completed = completed_file.completed_file(imputed_sample.wave, imputed_sample.imputed)
    chunks = list(completed.chunks(tmp_path))
    assert len(chunks) > 2 and pa.concat_tables(chunks).equals(completed.table)
    names = ["id", "w1", "w2", "w3", "w4"]
    pd.testing.assert_frame_equal(completed.table.select(names).to_pandas(), data[names], check_exact=True)


@pytest.mark.parametrize("under_the_null", [np.nan, 7.0])
def test_a_null_is_nan_whatever_lies_under_it(under_the_null):
    column = pa.array(np.array([1, 2, under_the_null, 4]), mask=np.arange(4) == 2)
    np.testing.assert_array_equal(types.floats(column[1:]), [2, np.nan, 4])
