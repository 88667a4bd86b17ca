"""The completed file as CSV, Stata, SPSS and SAS XPORT, with its labels, dates and special missing values."""

import csv
import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.records.package_dates import is_temporal, iso_text, seconds_of
from hotdeck.records.wave import Wave
from hotdeck.release.completed_file import Completed, as_frame, as_they_came
from hotdeck.release.package_limits import STATA_118_VARIABLES, Package, allowed_names, cut, package_for
from hotdeck.release.package_variables import Variable, as_text, variables_of

_STATA_NAME_FIELD_BYTES = 129
_SPSS_SHORT_TEXT_BYTES = 255
_XPORT_RECORD_BYTES = 80
# The years 1000 to 9999, in seconds since 1970. pandas writes no others in ISO form.
_FOUR_DIGIT_YEARS = np.array(["1000", "10000"], "datetime64[s]").astype(np.int64)


def check_formats(wave: Wave) -> list[str]:
    """Stops if one of `output.formats` cannot hold the completed file. Returns warnings of what it will change."""
    plan, warnings = wave.plan, []
    kinds = [kind for kind in plan.spec.settings.output.formats if kind != "csv"]
    columns = as_they_came(wave)
    added = len(plan.items) + len(plan.derived) + bool(plan.design.margins)
    for kind in kinds:
        package, count = package_for(kind, len(columns) + added), added
        for name in columns:
            column = wave.incoming.column(name) if name in plan.items else columns[name]
            variables, changes = variables_of(
                column, wave.descriptions.get(name, Description()), None, package
            )
            count += len(variables)
            warnings += [f"completed.{package.ending}: `{name}` {change}" for change in changes]
        if count > package.variables:
            raise HotdeckError(
                f"{plan.spec.place('output.formats')}: with its flags and derived columns the completed file has "
                f"{count:,} variables, and {package.title} holds {package.variables:,}. Remove `{kind}`, or leave "
                "out of the input the columns that you do not need."
            )
    return warnings


def write_completed(completed: Completed, kind: str, folder: Path) -> dict[str, str]:
    """Returns the new name of each column whose own the format does not allow."""
    if kind == "csv":
        _write_csv(completed.table, folder / "completed.csv")
        return {}
    import pyreadstat

    package = package_for(kind, completed.table.num_columns)
    variables, labels, renamed = _variables(completed, package)
    write = {"stata": _write_stata, "spss": _write_spss, "xport": _write_xport}[kind]
    try:
        write(variables, labels, folder / f"completed.{package.ending}")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise HotdeckError(
            f"output.formats: the file cannot be written as {kind} ({error}). Use `csv`."
        ) from None
    return renamed


def _write_csv(table: pa.Table, path: Path) -> None:
    def printable(column: pa.Array) -> pa.Array:
        kind = column.type
        if pa.types.is_time(kind) or pa.types.is_duration(kind):
            return column if kind == pa.time64("us") else iso_text(column)
        if is_temporal(kind):
            is_usual = np.searchsorted(_FOUR_DIGIT_YEARS, seconds_of(column)[0], side="right") == 1
            return column if is_usual.all() else iso_text(column)
        # pandas would round the numbers in a list, and leave out the middle of a long one.
        return column if types.is_numeric(column) or pa.types.is_boolean(kind) else as_text(column)

    columns = [
        printable(each.combine_chunks() if pa.types.is_decimal(each.type) else types.plain(each))
        for each in table.columns
    ]
    # Before Python 3.13 a lone carriage return is not put in quotes, and readers take it for the end of a row.
    has_return = any(
        pc.any(pc.match_substring(each, "\r")).as_py() for each in columns if types.is_text(each)
    )
    as_frame(pa.table(columns, table.column_names)).to_csv(
        path,
        index=False,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL,
    )


def _variables(
    completed: Completed, package: Package
) -> tuple[dict[str, Variable], list[str], dict[str, str]]:
    """The variables by name, their labels, and the columns that were renamed."""
    table = completed.table
    described = {name: completed.descriptions.get(name, Description()) for name in table.column_names}
    parts = {
        name: variables_of(column.combine_chunks(), described[name], completed.specials.get(name), package)[0]
        for name, column in zip(table.column_names, table.columns, strict=True)
    }
    # The further parts of a long text come last, so that the columns have the first choice of a name.
    places = [(name, 0) for name in parts] + [(name, n) for name in parts for n in range(1, len(parts[name]))]
    names = dict(zip(places, allowed_names([name for name, _ in places], package), strict=True))
    variables, labels = {}, []
    for name in parts:
        for number, variable in enumerate(parts[name]):
            new, remark = names[name, number], f" ({variable.remark})" if variable.remark else ""
            label = described[name].label or (name if remark or new != name else "")
            variables[new] = variable
            labels.append(cut(label, package.label_bytes - len(remark)) + remark)
    return variables, labels, {name: names[name, 0] for name in parts if names[name, 0] != name}


def _frame(variables: Mapping[str, Variable], with_tags: bool = False) -> pd.DataFrame:
    def series(variable: Variable) -> Any:
        if types.is_text(variable.values):
            return variable.values.to_pandas()
        numbers = types.floats(variable.values)
        if not with_tags or variable.tags is None:
            return numbers
        letters = variable.tags.to_numpy(zero_copy_only=False)
        return pd.Series(
            np.where(types.present(variable.tags), letters, numbers.astype(object)), dtype=object
        )

    return pd.DataFrame({name: series(variable) for name, variable in variables.items()})


def _write_stata(variables: Mapping[str, Variable], labels: list[str], path: Path) -> None:
    import pyreadstat

    # pyreadstat names a set of value labels after its variable and a count. That fails for a long name, and gives
    # q11 and q1 the one set q111. So the variables get their own names only afterwards.
    numbered = {f"{name[:16]}_{number}_": each for number, (name, each) in enumerate(variables.items())}
    pyreadstat.write_dta(
        _frame(numbered, with_tags=True),
        str(path),
        column_labels=[label or None for label in labels],
        version=14 if len(variables) <= STATA_118_VARIABLES else 15,
        variable_value_labels={name: each.value_labels for name, each in numbered.items()},
        missing_user_values={
            name: each.tags.drop_null().unique().to_pylist()
            for name, each in numbered.items()
            if each.tags is not None
        },
        variable_format={name: each.format for name, each in numbered.items() if each.format},
    )
    names = b"".join(name.encode().ljust(_STATA_NAME_FIELD_BYTES, b"\0") for name in variables)
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        start = content.find(b"<varnames>") + len(b"<varnames>")
        content[start : start + len(names)] = names


def _write_spss(variables: Mapping[str, Variable], labels: list[str], path: Path) -> None:
    import pyreadstat

    frame = _frame(variables)
    for name, variable in variables.items():
        if types.is_text(variable.values):
            # At some widths R's haven loses the end of a long text. Spaces are only padding, and give it room.
            widths = pc.binary_length(variable.values).to_numpy()
            if widths.max() > _SPSS_SHORT_TEXT_BYTES:
                frame.loc[int(widths.argmax()), name] = variable.values[widths.argmax()].as_py() + " " * 8
    pyreadstat.write_sav(
        frame,
        str(path),
        column_labels=[label or None for label in labels],
        variable_value_labels={name: each.value_labels for name, each in variables.items()},
        missing_ranges={name: list(each.missing) for name, each in variables.items()},
        variable_measure={name: "ordinal" for name, each in variables.items() if each.is_ordinal},
        variable_format={name: each.format for name, each in variables.items() if each.format},
    )


def _write_xport(variables: Mapping[str, Variable], labels: list[str], path: Path) -> None:
    import pyreadstat

    if all(each.values[-1].as_py() == "" for each in variables.values()):
        # The format does not count its records, so readers take blank ones at the end for padding.
        name = allowed_names([*variables, "record"], package_for("xport", len(variables)))[-1]
        numbers = pa.array(np.arange(len(next(iter(variables.values())).values)) + 1.0)
        variables, labels = {**variables, name: Variable(numbers)}, [*labels, "Record number"]
    frame = _frame(variables)
    pyreadstat.write_xport(
        frame,
        str(path),
        column_labels=[label or None for label in labels],
        table_name="complete",
        file_format_version=8,
        variable_format={name: each.format for name, each in variables.items() if each.format},
    )
    if all(each.tags is None for each in variables.values()):
        return
    # pyreadstat writes no tags in this format. A tag is the first byte of a missing number.
    widths = list(pyreadstat.read_xport(str(path), metadataonly=True)[1].variable_storage_width.values())
    size = len(frame) * sum(widths)
    start = path.stat().st_size - size - -size % _XPORT_RECORD_BYTES
    records = np.memmap(path, np.uint8, "r+", start, (len(frame), sum(widths)))
    for variable, place in zip(variables.values(), np.cumsum([0, *widths]), strict=False):
        if variable.tags is not None:
            letters = "".join(variable.tags.drop_null().to_pylist()).upper()
            records[types.present(variable.tags), place] = np.frombuffer(letters.encode(), np.uint8)
    records.flush()
