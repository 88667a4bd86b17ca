"""A survey with a rare value planted wherever one sets off a warning, in each format that hotdeck reads."""

import datetime as dt
import gzip
import re
from dataclasses import dataclass, field

import duckdb
import numpy as np
import pandas as pd
import pyreadstat
import rdata
import xlsxwriter

import haven
from surveys import CATEGORY, FEW_REPLICATES, NUMBER

RECORDS = 120
ID = "Melchizedek"
DAYS = [f"2020-03-{day:02}" for day in range(1, 29)]
# SPSS counts seconds from 1582.
SPSS_DAYS = [13_800_000_000 // 86_400 * 86_400 + 86_400 * day for day in range(28)]


@dataclass(frozen=True)
class Plant:
    """One column, whose first records hold `value`, and the others the `usual` ones in turn."""

    value: object
    usual: list
    # A part of the warning or the note that it sets off.
    fires: str
    item: dict | None = None
    table: dict | None = None
    input: dict = field(default_factory=dict)
    # Whether that text shows the value once many records hold it.
    is_quoted: bool = True
    only_in: str | None = None


def mean(of, **keys):
    return {"statistic": "mean", "of": of, **keys}


AMOUNTS, WORDS = [None, *range(20, 60)], ["one", "two", "three"]
# A universe makes a warning of a mistyped code that would otherwise stop the run.
ASKED = {"universe": "part >= 0"}
PLANTS = {
    "pay": Plant(
        1873451,
        [-9, *range(20, 60)],
        "pay has the special missing",
        NUMBER | {"missing": [-9]},
        only_in="sav",
    ),
    "born": Plant(
        9999998, SPSS_DAYS, "`born` has the date format", table=mean("year(born) > 2000"), only_in="sav"
    ),
    "hours": Plant(7777777, AMOUNTS, "nothing matches -9, while hours", NUMBER | {"missing": [-9]}),
    "rent": Plant(771234, AMOUNTS, "a comma ends a code", NUMBER | {"missing": [771, 234]}),
    "kilos": Plant(
        float(np.float32(87.3)), AMOUNTS, "stored in 4 bytes", NUMBER | ASKED | {"missing": [87.3]}
    ),
    "moved": Plant("1893-07-14", DAYS, "moved holds", table=mean("year(moved)")),
    "health": Plant("Not asked because Zebulon is in prison", [None, *WORDS], "health holds", CATEGORY),
    "reason": Plant("Refused: ask Mrs Quibble", WORDS, "reason holds", table=mean("reason = 'one'")),
    "tenure": Plant(
        "98. Quixote Manor", WORDS, "each code with its label", CATEGORY | ASKED | {"missing": [98]}
    ),
    "town": Plant("Llanfairpwll", WORDS, "would make a category", CATEGORY | {"cold": "LLANFAIRPWLL"}),
    "carer": Plant("Zebedee", WORDS, "in `input.null_values`", CATEGORY, input={"null_values": ["ZEBEDEE"]}),
    "spouse": Plant(
        "Xanthippe", WORDS, "in `input.recode", input={"recode": {"spouse": {"XANTHIPPE": "one"}}}
    ),
    "boss": Plant("Hezekiah", WORDS, "boss is compared with", table=mean("part", where="boss <> 'HEZEKIAH'")),
    "nick": Plant("Obadiah", WORDS, "nick is compared with", input={"where": "nick <> 'OBADIAH'"}),
    "trade": Plant(
        "Astrologer",
        WORDS,
        "the domain has no record with trade=",
        table={"statistic": "regression", "of": "weight", "predictors": ["trade"], "by": ["part"]},
    ),
    "ended": Plant(
        "ask Jedediah", DAYS, "`ended` is read as dates", table=mean("year(ended)"), is_quoted=False
    ),
    "debt": Plant(
        6543219, AMOUNTS, "debt_range fails", NUMBER | {"range": [0, 99], "on_fail": "warn"}, is_quoted=False
    ),
    "bonus": Plant(
        4321987, [None], "universe of bonus erased", NUMBER | {"universe": "part > 1"}, is_quoted=False
    ),
    "wage": Plant(
        2468013, list(range(20, 60)), "`wage` has a value hidden", NUMBER, is_quoted=False, only_in="xlsx"
    ),
}
FORMATS = [
    "frame",
    "csv",
    "csv.gz",
    "dat",
    "parquet",
    "dta",
    "sav",
    "xpt",
    "sas7bdat",
    "xlsx",
    "duckdb",
    "rds",
]


def plants_in(ending):
    return {name: plant for name, plant in PLANTS.items() if plant.only_in in (None, ending)}


def planted_survey(folder, ending, holders=1, **keys):
    """Writes the input, and returns the spec. For "frame" it writes nothing, and `planted_frame` gives the data."""
    plants = plants_in(ending)
    items = {name: plant.item for name, plant in plants.items() if plant.item}
    source = {"id": "id"} | {key: each for plant in plants.values() for key, each in plant.input.items()}
    if ending != "frame":
        path = folder / f"main.{ending}"
        source |= {"path": str(path)} | _write(planted_frame(ending, holders), path, ending, holders)
    return {
        "input": source,
        "design": FEW_REPLICATES | {"weight": "weight"},
        "items": items,
        "imputation": {"steps": [{"items": [name]} for name in items]},
        "tables": [{"name": name} | plant.table for name, plant in plants.items() if plant.table]
        + [{"name": "days"} | mean("days")],
        "labels": {"days": {"values": {88: "None"}}},
    } | keys


def planted_frame(ending, holders=1):
    rows = np.arange(RECORDS)
    columns = {
        "id": [f"{ID}{row:03}" for row in rows],
        "weight": 1 + rows % 7 / 4,
        "part": rows * 2 // RECORDS,
    }
    # A code that has a label is no secret, however few hold it.
    columns["days"] = np.where(rows, 1 + rows % 30, 88)
    for name, plant in plants_in(ending).items():
        usual = (plant.usual[row % len(plant.usual)] for row in range(RECORDS - holders))
        columns[name] = [*[plant.value] * holders, *usual]
    return pd.DataFrame(columns)


def _write(data, path, ending, holders):
    """Returns any further keys of `input`."""
    if ending in ("csv", "csv.gz"):
        text = data.to_csv(index=False).encode()
        path.write_bytes(gzip.compress(text) if ending == "csv.gz" else text)
    elif ending == "dat":
        lines = (
            "".join(("" if pd.isna(each) else str(each)).ljust(40) for each in row) for row in data.to_numpy()
        )
        path.write_text("\n".join(lines) + "\n", "utf-8")
        starts = np.arange(data.shape[1]) * 40 + 1
        layout = path.with_name("layout.csv")
        pd.DataFrame({"name": data.columns, "start": starts, "end": starts + 39}).to_csv(layout, index=False)
        return {"layout": str(layout)}
    elif ending == "parquet":
        data.assign(moved=pd.to_datetime(data["moved"]).dt.date).to_parquet(path)
    elif ending == "dta":
        pyreadstat.write_dta(data.assign(moved=pd.to_datetime(data["moved"]).dt.date), path)
    elif ending == "sav":
        ranges = {"pay": [-9, {"lo": 100_000, "hi": 1e9}]}
        pyreadstat.write_sav(data, path, missing_ranges=ranges, variable_format={"born": "DATE11"})
    elif ending == "xpt":
        pyreadstat.write_xport(data, path)
    elif ending == "sas7bdat":
        pyreadstat.write_xport(data, path.with_suffix(".xpt"))
        haven.write_sas(path.with_suffix(".xpt"), path)
    elif ending == "xlsx":
        with xlsxwriter.Workbook(path) as book:
            sheet, wage = book.add_worksheet(), data.columns.get_loc("wage")
            sheet.merge_range(holders, wage - 1, holders, wage, "")
            for number, row in enumerate([data.columns, *data.to_numpy()]):
                sheet.write_row(number, 0, [None if pd.isna(each) else each for each in row])
    elif ending == "duckdb":
        with duckdb.connect(path) as database:
            database.from_df(data).create("people")
    else:
        # rdata cannot write a missing text.
        texts = data.select_dtypes(exclude="number")
        rdata.write_rds(path, data.assign(**texts.fillna("").astype("category")))
    return {}


def spellings(value):
    """As programs write a number or a date, and of a text the words that are its own."""
    if not isinstance(value, str):
        forms = ("", ",", "_", ".8g", ",.10g") if value % 1 else ("", ",", "_", "g", "e", ".4g", ".5g", ".1f")
        return {format(value, form) for form in forms} | {f"{value:,}".replace(",", mark) for mark in " ."}
    if re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        forms = (
            "%Y-%m-%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d %B %Y",
            "%d-%b-%Y",
            "%B %d, %Y",
        )
        return set(map(dt.date.fromisoformat(value).strftime, forms))
    return set(re.findall(r"[A-Z][a-z]{5,}", value)) - {"Refused"}


def shown_in(text, ending):
    """The columns whose planted value the text has, in any spelling."""

    def has(spelling):
        # Digits within a longer number or a hash are there by chance.
        pattern = rf"(?<![\w.]){re.escape(spelling)}(?!\w)" if spelling[0].isdigit() else re.escape(spelling)
        return spelling in text and re.search(pattern, text)

    values = {name: plant.value for name, plant in plants_in(ending).items()} | {"id": ID}
    return {name for name, value in values.items() if any(map(has, spellings(value)))}
