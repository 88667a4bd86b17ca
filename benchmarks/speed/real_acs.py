"""The ACS labour-force chain as a whole `hotdeck run`, on the real person file repeated to the national size."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from speed import timings
from speed.jobs import Keys

RECORDS = 3_300_000
# Records × items × replicates, as the page gives a job's size.
SIZE = f"{RECORDS:,} × 7 × 80"

_SPEC = Path(__file__).with_name("acs_persons.yaml")
_FILE = "acs2011_person.parquet"
_MOST_COPIES = 1000
_ROW_GROUP = 250_000


def tenth_and_whole() -> Keys:
    if not os.environ.get("HOTDECK_REAL_DATA"):
        sys.exit(f"The part acs needs HOTDECK_REAL_DATA to name the folder of {_FILE}: see examples/acs.")
    return {"a tenth": whole_flow(RECORDS // 10), "whole": whole_flow(RECORDS)}


def whole_flow(records: int) -> Keys:
    with tempfile.TemporaryDirectory() as folder:
        return timings.run_command(timings.in_a_fresh_process(save, records, Path(folder)))


def save(records: int, folder: Path) -> Path:
    """Write the spec and all 288 columns of its input, and return the spec's path.

    Each copy of a household has a serial number of its own. As in the national file, the rows are not in order of id.
    """
    people = pq.read_table(Path(os.environ["HOTDECK_REAL_DATA"]) / _FILE).combine_chunks()
    position = people.column_names.index("SERIALNO")
    (folder / "data").mkdir(parents=True)
    with pq.ParquetWriter(folder / "data" / _FILE, people.schema) as file:
        for start in range(0, records, _ROW_GROUP):
            copy, row = np.divmod(np.arange(start, min(start + _ROW_GROUP, records)), people.num_rows)
            chunk = people.take(row)
            serial = chunk["SERIALNO"].to_numpy() * _MOST_COPIES + copy
            file.write_table(chunk.set_column(position, people.field(position), pa.array(serial)))
    return Path(shutil.copy(_SPEC, folder / "survey.yaml"))
