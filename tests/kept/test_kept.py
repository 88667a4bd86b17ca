"""What each format version wrote must open in every later version. The files beside this one are never changed."""

import gzip
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pytest

import hotdeck
from releases import assert_views_hold_the_release


@pytest.fixture(params=["format-1"])
def kept(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "kept")


def test_the_release_opens_answers_and_is_reproduced(kept, hotdeck_command):
    release = hotdeck.open_release(kept / "survey/main")
    assert len(release.completed) == 160 and len(release.audit) == len(release.edit_failures) > 0
    published = release.estimates.query("table == 'mean'")[["domain", "estimate", "se"]]
    pd.testing.assert_frame_equal(release.estimate("mean", "pay", by="group")[published.columns], published)
    for command in (
        ["verify", release.path, "--inputs", kept],
        ["explain", release.path, release.donors["id"][0]],
        ["dashboard", kept],
    ):
        status, _, errors = hotdeck_command(*command)
        assert status == 0, errors


def test_verify_names_the_version_and_the_corrections(kept, hotdeck_command):
    status, output, _ = hotdeck_command("verify", kept / "survey/main/r001", "--inputs", kept)
    assert status == 0 and "the same completed file, donors, audit and point estimates" in output
    assert "hotdeck 0.1.0" in output and "- the new bias check and notes: estimates (" in output


def tables_in(warehouse):
    with duckdb.connect(warehouse, read_only=True) as connection:
        return {
            ".".join(row)
            for row in connection.sql("select schema_name, table_name from duckdb_tables()").fetchall()
        }


def test_a_run_goes_on_from_the_warehouse(kept, flows, hotdeck_command):
    wave = kept / "survey/main"
    (wave / "warehouse.duckdb").write_bytes(gzip.decompress((kept / "warehouse.duckdb.gz").read_bytes()))
    before = tables_in(wave / "warehouse.duckdb")
    release = flows.launch_wave(kept / "survey.yaml", "main", kept, None)
    # A stage that had stored its tables under another name would have left the old ones beside them.
    for_views = {"main.current_views", "computed.weights", "published.estimates"}
    assert tables_in(wave / "warehouse.duckdb") == before | for_views
    assert_views_hold_the_release(release)
    status, output, _ = hotdeck_command("diff", wave / "r001", release)
    assert status == 0 and "the imputed values of 0 items" in output
