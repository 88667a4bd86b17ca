import duckdb
import pyarrow as pa
import pytest

from hotdeck import HotdeckError
from hotdeck.runs.warehouse import transaction


def ingested(value):
    return {"columns": pa.table({"my col": [value]})}


def test_a_stage_that_fails_stores_nothing(tmp_path):
    with transaction(tmp_path / "w.duckdb") as warehouse:
        warehouse.store("ingested", ingested("first"))
    with pytest.raises(OSError, match="lost"), transaction(tmp_path / "w.duckdb") as warehouse:
        warehouse.store("ingested", ingested("second"))
        raise OSError("lost")
    with transaction(tmp_path / "w.duckdb") as warehouse:
        assert warehouse.load("ingested", "columns") == ingested("first")["columns"]


def test_a_newer_format_is_refused(tmp_path):
    with duckdb.connect(tmp_path / "w.duckdb") as connection:
        connection.execute("create table format as select 99 as version")
    with pytest.raises(HotdeckError, match="newer hotdeck"):
        transaction(tmp_path / "w.duckdb").__enter__()
