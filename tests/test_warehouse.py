import duckdb
import pyarrow as pa
import pytest

from hotdeck import HotdeckError
from hotdeck.records.wave import Ingested
from hotdeck.runs.warehouse import transaction


def ingested(value):
    return Ingested(pa.table({"my col": [value]}), pa.table({"id": ["1"]}), *[pa.table({})] * 6)


def test_a_stage_that_fails_stores_nothing(tmp_path):
    with transaction(tmp_path / "w.duckdb") as warehouse:
        warehouse.store(ingested("first"))
    with pytest.raises(OSError, match="lost"), transaction(tmp_path / "w.duckdb") as warehouse:
        warehouse.store(ingested("second"))
        raise OSError("lost")
    with transaction(tmp_path / "w.duckdb") as warehouse:
        assert warehouse.load(Ingested) == ingested("first")


def test_a_newer_format_is_refused(tmp_path):
    with duckdb.connect(tmp_path / "w.duckdb") as connection:
        connection.execute("create table format as select 99 as version")
    with pytest.raises(HotdeckError, match="newer hotdeck"):
        transaction(tmp_path / "w.duckdb").__enter__()
