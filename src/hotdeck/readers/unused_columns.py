"""Reading a large Parquet input without the columns that the spec does not mention. Those are read on demand.

A Parquet column's type does not depend on the others, so it comes out the same when it is read alone. That is not
so in a text file, whose columns share a decimal mark.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from hotdeck.readers.formats import format_of
from hotdeck.readers.reading import Read, clean_name, read_files
from hotdeck.readers.source import Request
from hotdeck.records.columns import Columns, OnDisk, are_worth_leaving_on_disk


def read_used_columns(paths: Sequence[Path], request: Request, replicate_weights: Collection[str]) -> Read:
    """What `read_files` gives. The files must not change for as long as its columns are in use.

    Replicate weights are left in the files too, since nothing looks at them until the design is made.
    """
    schemas, records = _parquet_schemas(paths, request)
    names = schemas[0].names if _have_the_same_clean_names(schemas) else []
    # The first column is always read, so that there is one to give the number of records.
    left = {name for name in names[1:] if name.lower() not in request.uses.mentioned}
    if not are_worth_leaving_on_disk(len(left), records):
        return read_files(paths, request)
    weights = {name.lower() for name in replicate_weights}
    # Weights that are stored as text do share a decimal mark with the other columns.
    left |= {
        name
        for name in names[1:]
        if name.lower() in weights and all(pa.types.is_primitive(each.field(name).type) for each in schemas)
    }

    def read_alone(name: str) -> pa.Array:
        return read_files(paths, replace(request, only=frozenset([name]))).columns[name]

    read = read_files(paths, replace(request, only=frozenset(names) - left))
    read.columns = Columns(
        {name: OnDisk(partial(read_alone, name)) if name in left else read.columns[name] for name in names}
    )
    return read


def _parquet_schemas(paths: Sequence[Path], request: Request) -> tuple[list[pa.Schema], int]:
    """Each file's schema and the number of records. There are none unless every file is whole, plain Parquet."""
    schemas, records = [], 0
    for path in paths:
        if (request.options.format or format_of(path.name)) != "parquet":
            return [], 0
        try:
            with path.open("rb") as stream:
                file = pq.ParquetFile(stream)
                schemas.append(file.schema_arrow)
                records += file.metadata.num_rows
        except (pa.ArrowException, OSError):
            return [], 0
    return schemas, records


def _have_the_same_clean_names(schemas: Sequence[pa.Schema]) -> bool:
    """If not, reading the files whole will put the names right, or say what is wrong."""
    if len({tuple(schema.names) for schema in schemas}) != 1:
        return False
    names = schemas[0].names
    are_distinct = len({name.lower() for name in names}) == len(names)
    return are_distinct and all(name and name == clean_name(name) for name in names)
