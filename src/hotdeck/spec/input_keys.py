"""The keys under `input`. docs/input.md describes them."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Discriminator, Field, StringConstraints, Tag

from hotdeck.spec.fields import AS_TEXT, ONE_OR_MORE, Count, PathText, Section, Text, Texts

Format = Literal[
    "delimited", "fixed-width", "parquet", "sas", "xport", "stata", "spss", "excel", "duckdb", "r"
]


class LayoutField(Section):
    name: Text
    start: Count
    end: Count | None = None
    width: Count | None = None
    decimals: Annotated[int, Field(ge=0, le=18)] | None = None
    type: Literal["number", "text"] | None = None
    label: Text | None = None
    # In a hierarchical file, the types of record that have the field, such as `H P`. By default all have it.
    record_type: Text | None = None


Layout = Annotated[
    Annotated[PathText, Tag("path")] | Annotated[tuple[LayoutField, ...], Field(min_length=1), Tag("fields")],
    Discriminator(lambda value: "fields" if isinstance(value, list | tuple) else "path"),
]


class Hierarchy(Section):
    type_field: Text | None = None
    # For each record type, the type that it belongs to.
    parents: dict[Text, Text] | None = None
    by: Texts | None = None
    unmatched: Literal["stop", "keep", "drop"] = "stop"
    ignore: Texts = ()


class File(Section):
    format: Format | None = None
    encoding: Text | None = None
    null_values: Annotated[tuple[Annotated[str, AS_TEXT], ...], ONE_OR_MORE] | None = None
    delimiter: Annotated[str, StringConstraints(pattern=r"^[\t !#-~]$")] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Count | None = None
    sheet: Text | None = None
    table: Text | None = None
    member: Text | None = None
    layout: Layout | None = None
    record_type: Text | None = None
    hierarchy: Hierarchy | None = None
    catalog: PathText | None = None


class Join(File):
    path: PathText
    by: Annotated[Texts, Field(min_length=1)]
    columns: Texts | None = None
    prefix: str = ""
    unmatched: Literal["stop", "keep", "drop"] = "stop"


class DonorFileSettings(File):
    path: PathText
    weight: Text
    id: Texts = ()
    psu: Texts = ()


class Overrides(File):
    path: PathText


PathOrOverrides = Annotated[
    Annotated[PathText, Tag("path")] | Annotated[Overrides, Tag("fields")],
    Discriminator(lambda value: "fields" if isinstance(value, Mapping | Overrides) else "path"),
]


class Previous(Section):
    columns: Annotated[Texts, Field(min_length=1)]
    by: Texts = ()
    prefix: Text = "previous_"


class Dates(Section):
    written: Literal["dmy", "mdy", "ymd", "excel"] | None = None
    # The earliest year that two digits can stand for.
    first_year: Annotated[int, Field(ge=100, le=9900)] | None = None


class Input(File):
    path: PathText | None = None
    id: Texts = ()
    where: Text | None = None
    recode: dict[Text, dict[Text, Text]] = Field(default_factory=dict)
    keep_spellings: Texts = ()
    dates: dict[Text, Dates] = Field(default_factory=dict)
    join: tuple[Join, ...] = ()
    donor_file: DonorFileSettings | None = None
    previous: Previous | None = None
    overrides: PathOrOverrides | None = None

    @property
    def overrides_file(self) -> Overrides | None:
        return Overrides(path=self.overrides) if isinstance(self.overrides, str) else self.overrides
