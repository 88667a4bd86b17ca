"""Dates, times, durations and ordered categories in Stata, SPSS and XPORT files, as R's haven reads them."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import hotdeck
from haven import read_in_haven
from hotdeck.pipeline import impute_full_sample
from hotdeck.records.columns import Columns
from hotdeck.records.labels import Description
from hotdeck.release.completed_file import Completed, completed_file
from hotdeck.release.other_formats import write_completed
from surveys import CATEGORY, FEW_REPLICATES

ENDINGS = {"stata": "dta", "spss": "sav", "xport": "xpt", "csv": "csv"}
MOMENT = dt.datetime(2020, 3, 4, 9, 30, 0, 250_000)
# R counts from 1970.
R_DAY, R_MOMENT = 18_325, 1_583_314_200.25
DAYS, SPSS_DAY = 21_978.0, 13_802_659_200.0


def written(folder, kind, columns, descriptions=None, specials=None):
    size = len(next(iter(columns.values())))
    write_completed(
        Completed(Columns(columns), np.arange(size), descriptions or {}, specials or {}), kind, folder
    )
    return folder / f"completed.{ENDINGS[kind]}"


def stored(path, **keys):
    read = getattr(pyreadstat, f"read_{path.suffix[1:].replace('xpt', 'xport')}")
    return read(path, output_format="dict", disable_datetime_conversion=True, **keys)


def through_a_run(source, kind, **spec):
    spec = hotdeck.load_spec({"input": {"path": source}, "design": FEW_REPLICATES} | spec)
    sample, _ = impute_full_sample(spec, None, "main")
    write_completed(completed_file(sample.wave, sample.imputed), kind, source.parent)
    return source.parent / f"completed.{ENDINGS[kind]}"


def test_haven_reads_dates_as_dates(tmp_path):
    columns = {
        "day": pa.array([MOMENT.date(), dt.date(1500, 1, 1), None]),
        "moment": pa.array([MOMENT, None, None]),
        "zoned": pa.array([MOMENT, None, None], pa.timestamp("us", "UTC")).cast(
            pa.timestamp("us", "Asia/Tokyo")
        ),
        "text": pa.array(["2020-03-04", None, None]),
        "coded": pa.array(["2020-03-04", "-9", None]),
        "clock": pa.array([MOMENT.time(), None, None]),
        "worked": pa.array([dt.timedelta(hours=37.5), dt.timedelta(hours=-1), None]),
        "health": pa.array(["good", "poor", None]),
    }
    described = dict.fromkeys(["text", "coded"], Description(holds_dates=True))
    described["health"] = Description(order=("poor", "fair", "good"))
    stata, spss, xport = read_in_haven(
        *(written(tmp_path, kind, columns, described) for kind in list(ENDINGS)[:3])
    )
    for found in (stata, spss, xport):
        assert found["day"][:2] == ("Date", [R_DAY, -171_664, None])
        assert found["text"][:2] == ("Date", [R_DAY, None, None])
        assert found["coded"][:2] == ("character", ["2020-03-04", "-9", ""])
        assert found["moment"][:2] == found["zoned"][:2] == ("POSIXct", [R_MOMENT, None, None])
    for found in (spss, xport):
        assert found["clock"][:2] == ("hms", [34_200.25, None, None])
        assert found["worked"][:2] == ("hms", [135_000, -3600, None])
    assert stata["clock"][:2] == ("POSIXct", [34_200.25 - 3653 * 86_400, None, None])
    assert stata["worked"][:2] == ("numeric", [135_000_000, -3_600_000, None])
    assert (
        stata["health"]
        == spss["health"]
        == ("haven_labelled", [3, 1, None], {1: "poor", 2: "fair", 3: "good"})
    )
    assert xport["health"][1] == ["good", "poor", ""]


def test_the_label_gives_a_zone_or_a_unit_that_the_format_cannot(tmp_path):
    columns = {
        "at": pa.array([0], pa.timestamp("s", "Asia/Tokyo")),
        "spell": pa.array([10**5], pa.duration("s")),
    }
    about = stored(written(tmp_path, "stata", columns, {"at": Description("x" * 90)}))[1]
    assert about.column_labels == ["x" * 74 + " (UTC)", "spell (milliseconds)"]


@pytest.mark.parametrize(
    ("kind", "columns", "keys"),
    [
        (
            "stata",
            {
                "%tdDD/NN/CCYY": [DAYS, -9.0, "a"],
                "%td": [DAYS, 1e9, "a"],
                "%tdCCYY": [DAYS + 0.5, -1.0, "a"],
                "%tC": [1_579_598_146_120.0, 0.0, "a"],
                "%tcHH:MM": [135_000_000.0, 0.0, "a"],
                "%tm": [722.0, -9.0, "a"],
            },
            {
                "missing_user_values": {f"x{number}": ["a"] for number in range(6)},
                "variable_value_labels": {"x0": {-9: "Refused", 21_978: "Census day", "a": "Not asked"}},
            },
        ),
        (
            "spss",
            {
                "EDATE10": [SPSS_DAY, 9.0],
                "MOYR8": [SPSS_DAY, np.nan],
                "DATETIME24.3": [SPSS_DAY + 0.123, 0.0],
                "TIME8": [3600.0, -1.0],
                "DTIME11": [135_000.0, 1.0],
                "DATE11": [SPSS_DAY, 500 * SPSS_DAY],
            },
            {
                "missing_ranges": {"x0": [{"lo": 0, "hi": 9}], "x3": [-1]},
                "variable_value_labels": {"x0": {9: "NIU"}},
            },
        ),
        (
            "xport",
            {"YYQ6.": [DAYS, np.nan], "E8601DT23.3": [1.9e9 + 0.123, 0.0], "HHMM6.": [135_000.0, 0.0]},
            {},
        ),
    ],
)
def test_a_column_goes_back_to_its_own_package_as_it_came(tmp_path, kind, columns, keys):
    source = tmp_path / f"in.{ENDINGS[kind]}"
    frame = pd.DataFrame({f"x{number}": values for number, values in enumerate(columns.values())})
    write = {"stata": pyreadstat.write_dta, "spss": pyreadstat.write_sav, "xport": pyreadstat.write_xport}[
        kind
    ]
    write(frame, str(source), variable_format=dict(zip(frame, columns, strict=True)), **keys)
    options = {} if kind == "xport" else {"user_missing": True}
    (before, was), (after, now) = stored(source, **options), stored(through_a_run(source, kind), **options)
    assert after == before
    for key in ("original_variable_types", "variable_value_labels", "missing_ranges"):
        assert getattr(now, key) == getattr(was, key)


@pytest.mark.parametrize(
    ("kind", "day", "form"), [("stata", DAYS, "%tdDD/NN/CCYY"), ("spss", SPSS_DAY, "DATE11")]
)
def test_an_item_is_dates_again_once_its_codes_are_imputed(tmp_path, kind, day, form):
    source = tmp_path / "in.dta"
    pyreadstat.write_dta(pd.DataFrame({"x": [DAYS, -9]}), str(source), variable_format={"x": "%tdDD/NN/CCYY"})
    spec = {"items": {"x": CATEGORY | {"missing": -9}}, "imputation": {"steps": [{"items": ["x"]}]}}
    values, about = stored(through_a_run(source, kind, **spec))
    assert (values["x"], about.original_variable_types["x"]) == ([day, day], form)


@pytest.mark.parametrize("kind", ["spss", "xport"])
def test_a_stata_period_is_its_first_day_in_another_package(tmp_path, kind):
    # Stata shows these as 2020m3, 1959q4, 2020w10 and 2020h2.
    numbers = {"tm": 722, "tq": -1, "tw": 3129, "th": 121, "ty": 2020}
    columns = {name: pa.array([number, None]) for name, number in numbers.items()} | {
        "coded": pa.array([722, -9])
    }
    described = {name: Description(format=f"stata %{name}") for name in numbers}
    described["coded"] = Description(values={"-9": "Refused"}, format="stata %tm")
    read = pyreadstat.read_sav if kind == "spss" else pyreadstat.read_xport
    found = read(written(tmp_path, kind, columns, described), output_format="dict")[0]
    expected = ["2020-03-01", "1959-10-01", "2020-03-04", "2020-07-01", "2020.0", "722.0"]
    assert [str(each[0]) for each in found.values()] == expected


@pytest.mark.parametrize("order", [("a",), ("a", "b" * 121)])
def test_an_order_that_labels_cannot_hold_leaves_the_values_as_text(tmp_path, order):
    values = ["a", "b" * 121]
    assert stored(written(tmp_path, "spss", {"x": pa.array(values)}, {"x": Description(order=order)}))[0] == {
        "x": values
    }


def test_tags_go_into_an_xport_file(tmp_path):
    columns = {"word": pa.array(["abc", "", "c"]), "x": pa.array([1, None, None])}
    [found] = read_in_haven(written(tmp_path, "xport", columns, specials={"x": pa.array([None, ".b", None])}))
    assert found["x"][1] == [1, ".b", None]


def test_durations_in_csv(tmp_path):
    spans = pa.array([dt.timedelta(hours=37.5), dt.timedelta(seconds=-90.5), None])
    text = written(tmp_path, "csv", {"n": pa.array([1, 2, 3]), "worked": spans}).read_text()
    assert text == "n,worked\n1,37:30:00\n2,-00:01:30.5\n3,\n"


@pytest.mark.parametrize("kind", ["stata", "spss"])
@pytest.mark.parametrize(
    ("order", "numbers", "labels"),
    [
        (("0", "1", "2"), [0, 1, 2], {}),
        (("-1", "0.5", "10"), [-1, 0.5, 10], {}),
        (("00", "05", "10"), [0, 5, 10], {0: "00", 5: "05"}),
        (("2", "1", "0"), [1, 2, 3], {1: "2", 2: "1", 3: "0"}),
        (("0", "1", "2+"), [1, 2, 3], {1: "0", 2: "1", 3: "2+"}),
    ],
)
def test_ordered_categories_that_are_ascending_numbers_keep_them(tmp_path, kind, order, numbers, labels):
    values, file = stored(
        written(tmp_path, kind, {"x": pa.array([*order, None])}, {"x": Description(order=order)})
    )
    assert values == {"x": [*numbers, None]}
    assert file.variable_value_labels.get("x", {}) == labels
