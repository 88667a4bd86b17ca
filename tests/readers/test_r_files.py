"""R's data files. R wrote the samples, from the values in samples/make_r_files.R."""

import datetime as dt
import gzip
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from hotdeck import HotdeckError, limits
from hotdeck.readers.formats import read_members
from hotdeck.readers.reading import read_files
from hotdeck.readers.source import Request, Uses
from hotdeck.spec.input_keys import File
from surveys import NUMBER, listed, refusal, run, table

SAMPLES = Path(__file__).parent / "samples"
HOUR = dt.timedelta(hours=1)


def read(name, used=(), **options):
    return read_files([SAMPLES / name], Request(File(**options), Uses(frozenset(used))))


@pytest.fixture(scope="module")
def people():
    [(_, source)] = read_members(SAMPLES / "people.rds", Request(File(), Uses()))
    return source


def utc(*parts):
    return dt.datetime(*parts, tzinfo=dt.UTC)


COLUMNS = {
    "id": [4, 3, 2, 1],
    "pay": [10.5, None, None, 30],
    "size": ["small", "large", None, "small"],
    "answer": ["yes", None, "no", "no"],
    "works": [True, None, False, True],
    "country": ["NA", None, "Zürich", "Genève"],
    "code": ["1", None, "100000", "7"],
    "share": ["0.3", None, "1e+05", "0.333333333333333"],
    "born": [dt.date(1950, 3, 1), None, dt.date(2020, 2, 29), dt.date(1899, 12, 31)],
    "called": [utc(2020, 6, 30, 22, 30), None, utc(2020, 1, 1, 11, 0, 0, 250_000), utc(1960, 1, 1)],
    "spell": [37.5 * HOUR, None, 0 * HOUR, -HOUR],
    "clock": [37.5 * HOUR, None, 0 * HOUR, dt.timedelta(seconds=61)],
    "key": [9007199254740993, None, -1, 0],
    "scaled": [0.5, 1, 1.5, 3],
    "grid.a": [1, 2, 3, 4],
    "grid.b": [5, 6, 7, 8],
    "visits": [[1, 2], None, [3], []],
    "bytes": [1, 2, 3, 4],
}


@pytest.mark.parametrize("name", COLUMNS)
def test_each_class_of_column(people, name):
    assert people.columns[people.names.index(name)].to_pylist() == COLUMNS[name]


def test_levels_zones_and_labels_are_kept():
    file = read("people.rds")
    assert file.descriptions["size"].order == ("small", "medium", "large")
    assert file.columns["called"].type.tz == "Europe/Zurich"
    assert file.descriptions["pay"].label == "Pay"
    assert file.descriptions["tagged"].values == {"1": "One", ".a": "Refused"}


def test_a_column_that_cannot_be_read_stops_only_a_run_that_uses_it():
    result = run(None, [{"items": ["pay"]}], input={"path": SAMPLES / "people.rds", "id": "id"})
    assert listed(result.completed["pay_flag"]).count("imputed") == 2
    assert [name for name in ("mixed", "root", "zoneless") if f"`{name}`" in str(result.warnings)] == [
        "mixed",
        "root",
    ]
    with pytest.raises(HotdeckError, match="`root` has the R class complex"):
        read("people.rds", ["root"])
    assert "`zoneless` names no known time zone" in str(read("people.rds", ["zoneless"]).warnings)


def test_tagged_and_declared_missing_values_are_codes(people):
    assert people.specials["tagged"].to_pylist() == [None, ".a", ".z", None]
    assert people.specials["declared"].to_pylist() == [None, "99", "-8", None]
    source = {"path": SAMPLES / "people.rds"}
    assert "-8, 99 as missing" in refusal(None, input=source, items={"declared": NUMBER})
    items = {"tagged": NUMBER | {"missing": ".a", "skip": ".z"}}
    assert listed(run(None, [{"items": ["tagged"]}], input=source, items=items).completed["tagged"]) == [
        1,
        1,
        None,
        1,
    ]


@pytest.mark.parametrize("name", ["bzip2.rda", "xz.RData", "version2.rda", "ascii.rda"])
def test_every_way_of_saving(name):
    file = read(name)
    assert file.columns.table().to_pydict() == {
        "row_names": ["Ann", "Bo", "Cy"],
        "y": [1.5, None, 3],
        "size": ["b", "a", "b"],
    }
    assert [file.descriptions[each].label for each in ("y", "size")] == ["Income", "Size"]
    assert file.descriptions["y"].values == {"3": "Top"}


def test_one_of_several_frames_is_named():
    with pytest.raises(HotdeckError, match=r"subset, table, unmarked\. Name one in `input\.table`"):
        read("several.rda")
    assert read("several.rda", table="table").columns["day"].to_pylist() == [dt.date(2020, 1, 1), None]
    assert read("several.rda", table="model$model").columns["y"].to_pylist() == [2, 5]
    with pytest.raises(HotdeckError, match="Did you mean `subset`"):
        read("several.rda", table="subsets")
    with pytest.raises(HotdeckError, match="holds no data frame"):
        read("vector.rds")


def test_row_numbers_are_read_only_on_request():
    assert list(read("several.rda", table="subset").columns) == ["y"]
    assert read("several.rda", ["row_names"], table="subset").columns["row_names"].to_pylist() == [2, 5]


def test_text_that_r_did_not_mark_is_guessed_or_refused():
    file = read("several.rda", table="unmarked")
    assert file.columns["town"][0].as_py() == "Zürich"
    assert "guessed" in file.detected[0]["encoding"]
    with pytest.raises(HotdeckError, match=r"`other` has text in an unknown encoding.*`input\.encoding`"):
        read("several.rda", ["other"], table="unmarked")
    assert read("several.rda", table="unmarked", encoding="cp1251").columns["other"][0].as_py() == "Москва"


@pytest.mark.parametrize("name", ["people.rds", "bzip2.rda", "xz.RData", "version2.rda", "ascii.rda"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    content = (SAMPLES / name).read_bytes()
    for size in range(1, len(content) - 1, len(content) // 20):
        (tmp_path / name).write_bytes(content[:size])
        with pytest.raises(HotdeckError, match=name):
            read(tmp_path / name)


@pytest.mark.long
def test_any_damaged_byte_is_read_or_refused(tmp_path):
    content, refused = gzip.decompress((SAMPLES / "people.rds").read_bytes()), 0
    for at in range(0, len(content), 7):
        (tmp_path / "in.rds").write_bytes(content[:at] + bytes([content[at] ^ 0x5B]) + content[at + 1 :])
        try:
            assert read(tmp_path / "in.rds").size == 4
        except HotdeckError:
            refused += 1
    assert refused > 50


def test_the_limit_on_expansion(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 1000)
    (tmp_path / "in.rds").write_bytes(gzip.compress(bytes(1_000_000)))
    with pytest.raises(HotdeckError, match="expands to more than"):
        read(tmp_path / "in.rds")


def test_a_real_file_gives_the_totals_that_r_gives(real_data):
    """with(eusilc, tapply(rb050, rb090, sum)), for women and then men."""
    source = {"path": real_data / "eusilc.RData", "id": "rb030"}
    result = run(None, input=source, design={"weight": "rb050"}, tables=[table("count", by=["rb090"])])
    totals = dict(zip(result.estimates["domain"], result.estimates["estimate"], strict=True))
    assert [total for domain, total in sorted(totals.items()) if "male" in domain] == pytest.approx(
        [4202650.2996, 3979571.7004]
    )


@pytest.mark.long
@pytest.mark.parametrize("name", ["data.pisaNLD.rda", "eusilc.RData", "library_census.rda"])
def test_every_value_of_a_real_file_is_what_r_writes(real_data, tmp_path, name):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    script = f"""
        frame <- get(load("{real_data / name}"))
        text <- lapply(frame, function(x) if (is.double(x)) ifelse(is.na(x), NA, sprintf("%.17g", x)) else x)
        text <- lapply(text, function(x) enc2utf8(as.character(if (is.factor(x)) x else unclass(x))))
        write.csv(data.frame(text, check.names = FALSE), "r.csv", row.names = FALSE, na = "<none>")
    """
    subprocess.run(["Rscript", "-"], input=script, cwd=tmp_path, text=True, check=True)
    expected = pd.read_csv(tmp_path / "r.csv", dtype=str, na_values="<none>", keep_default_na=False)
    [(_, source)] = read_members(real_data / name, Request(File(), Uses()))
    assert source.names == list(expected)
    for heading, column in zip(source.names, source.columns, strict=True):
        values = column.to_pylist()
        is_text = any(isinstance(each, str) for each in values)
        assert values == listed(expected[heading] if is_text else expected[heading].map(float)), heading


def test_levels_that_are_merely_in_the_order_of_the_alphabet_are_no_order(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    script = """
        saveRDS(data.frame(
            day = factor(c("25/01/2020", "03/02/2020", "01/03/2020")), word = factor(c("low", "Mid", "high")),
            count = factor(c(1, 2, 10)), said = ordered(c("fair", "good", "very good"))
        ), "a.rds")
    """
    subprocess.run(["Rscript", "-"], input=script, cwd=tmp_path, text=True, check=True)
    derived = {
        "late": "day > '2020-02-01'",
        "many": "count >= 2",
        "well": "said >= 'good'",
        "z": "word > 'low'",
    }
    result = run(None, input={"path": tmp_path / "a.rds"}, derived=derived)
    assert [result.completed[name].tolist() for name in ("late", "many", "well")] == [[False, True, True]] * 3
    assert ["`word` has no order" in each for each in result.warnings] == [True]
