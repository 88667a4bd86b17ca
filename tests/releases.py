"""Looking into a release."""

import hashlib
import json
import zipfile
from collections import Counter

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

import hotdeck


def hashes(release):
    files = (path for path in release.rglob("*") if path.is_file())
    return {
        path.relative_to(release).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }


def assert_holds_what_the_library_gives(release, spec):
    result = hotdeck.run(hotdeck.load_spec(spec))
    pd.testing.assert_frame_equal(
        pd.read_parquet(release / "estimates.parquet"), result.estimates, check_exact=True
    )
    for name in ("completed", "donors", "edit_failures", "audit"):
        stored = pd.read_parquet(release / "microdata" / f"{name}.parquet")
        pd.testing.assert_frame_equal(stored.convert_dtypes(), getattr(result, name).convert_dtypes())
    return result


def query(wave, sql):
    with duckdb.connect(wave / "warehouse.duckdb", read_only=True) as warehouse:
        return warehouse.sql(sql).to_arrow_table()


def assert_views_hold_the_release(release, record_id="hotdeck_id"):
    """All but `edited` and `edit_failures`, which belong to another stage."""

    def view(name):
        return query(release.parent, f"from {name}")

    manifest, metrics = (
        json.loads((release / f"{name}.json").read_text()) for name in ("manifest", "metrics")
    )
    completed, donors = (
        pq.read_table(release / f"microdata/{name}.parquet") for name in ("completed", "donors")
    )
    assert view("completed").drop_columns(record_id).equals(completed)
    assert view("donors").equals(donors)
    assert view("estimates").to_pylist() == pq.read_table(release / "estimates.parquet").to_pylist()
    assert view("collapse_summary").to_pylist() == manifest["levels"]
    uses = Counter((row["item"], row["donor_id"]) for row in donors.to_pylist() if row["donor_id"])
    assert {(row["item"], row["donor_id"]): row["uses"] for row in view("donor_use").to_pylist()} == uses
    profiles = {profile["item"]: profile for profile in metrics["items"]}
    for rates, counts in zip(view("imputation_rates").to_pylist(), manifest["items"], strict=True):
        assert rates.pop("item") == counts["item"]
        published = counts | profiles[counts["item"]]
        for key, value in rates.items():
            assert value == (None if published[key] is None else pytest.approx(published[key], rel=1e-12))


def assert_same_results(first, second):
    """Byte for byte, but for the files that tell when and how long."""
    timeless = [
        {name: digest for name, digest in hashes(each).items() if name.endswith((".parquet", ".csv"))}
        for each in (first, second)
    ]
    assert timeless[0] == timeless[1] and "estimates.csv" in timeless[0]


def files_holding(text, folder):
    """Compressed files are opened too."""

    def content(path):
        if path.suffix == ".parquet":
            return pd.read_parquet(path).to_csv().encode()
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as book:
                return b"".join(map(book.read, book.namelist()))
        return path.read_bytes()

    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix() for path in files if text.encode() in content(path)}
