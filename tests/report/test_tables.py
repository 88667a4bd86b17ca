"""The tables as they are published: in the report, in the workbook and in the terminal.

The expected cells are weighted means and counts that pandas makes from the records.
"""

import json
import re
import zipfile
from html import unescape

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from scipy.special import stdtrit

import hotdeck
from hotdeck.api import result_report
from hotdeck.cli.estimate_summary import show_tables
from hotdeck.report.arranging import arranged_tables
from hotdeck.report.changes import changes_of
from hotdeck.report.dashboard import dashboard_page
from hotdeck.report.pages import release_report
from hotdeck.report.sheets import sheet_names
from hotdeck.report.two_way import two_way
from hotdeck.report.verdict import points_to_look_at
from hotdeck.report.workbook import write_workbook
from surveys import NUMBER, clustered, table

# With `sex` left out, the second one's domain has the text of the first one's cell for men.
NORTH, TRAP, FORMULA = "North", "North, sex=1", "=1+1"
HOSTILE = "it's [a]/b: <r>x</r> and a name that is too long for a sheet"
BOTH = {"by": ["region", "sex"], "totals": True}
TABLES = [
    table("mean", "hours", name="hours", **BOTH),
    table("percent", "group", name="shares", by=["sex"], totals=True),
    table("count", "area + 20", name="wide", by=["stratum * 2 + psu"]),
    table("mean", "hours > 30", name="share", by=["sex", "group", "psu"], totals=True),
    table("mean", "pay", name="methods", by=["group", "sex"], method=["split", "multiple"]),
    table("logistic", "pay > 1", name="odds", predictors=["hours", "region"], where="region <> 'rare'"),
    table("independence", "pay > 1", name="test", by=["sex"]),
    table("poverty-rate", "hours", name="poverty", line=0.9),
    table("gini", "hours", name="variance"),
    table("mean", "score", name=HOSTILE, by=["word"]),
    table("mean", "hours", name="long", by=["id // 3"]),
]
LABELS = {
    "sex": {"label": "Sex", "values": {1: "Men", 2: "Women"}},
    "region": {"label": "Region"},
    "hours": {"label": "Hours", "unit": "hours a week"},
    "score": {"label": "Score", "unit": "points"},
}


@pytest.fixture(scope="module")
def data():
    random, frame = np.random.default_rng(1), clustered()
    frame["sex"] = random.integers(1, 3, 400)
    frame["hours"] = random.normal(30, 5, 400)
    frame["pay"] = pd.Series(random.lognormal(size=400)).mask(frame["works"].isna())
    frame["region"] = random.choice([NORTH, TRAP, "South", None], 400)
    frame["word"] = random.choice(["null", "Total", "<r>x</r>", None], 400)
    frame[["pv1", "pv2"]] = random.normal(500, 100, (400, 2))
    # The first region has no men, so the rows meet women first.
    frame.loc[:29, ["region", "sex"]] = FORMULA, 2
    frame.loc[30:31, ["region", "sex"]] = "rare", 1
    return frame


def contents(data, tables, **keys):
    """What a result passes to its report: the plan, the manifest and the metrics."""
    spec = {
        "input": {"id": "id"},
        "design": {"weight": "weight", "replicates": {"method": "bootstrap", "count": 16}},
        "items": {"pay": NUMBER},
        "imputation": {"steps": [{"items": ["pay"], "deck": "random"}]},
        "plausible_values": {"score": "pv{1..2}"},
        "labels": LABELS,
        "tables": tables,
    }
    result = hotdeck.run(hotdeck.load_spec(spec | keys), data)
    made: result_report.Contents = result._contents
    return result._wave.plan, made.manifest, json.loads(json.dumps(made.metrics))


@pytest.fixture(scope="module")
def made(data):
    return contents(data, TABLES, publication={"confidence": 0.9}, variance={"multiple": {"imputations": 2}})


@pytest.fixture(scope="module")
def folder(made, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "report.html").write_text(release_report(*made), "utf-8")
    write_workbook(folder / "tables.xlsx", *made)
    return folder


def arranged(metrics):
    return {each.name: each for each in arranged_tables(metrics["estimates"], metrics)}


def rows_of(made, name):
    return [row for row in made[2]["estimates"] if row["table"] == name]


def sheet_of(folder, name):
    sheet = CalamineWorkbook.from_path(folder / "tables.xlsx").get_sheet_by_name(name)
    return sheet.to_python(skip_empty_area=False)


def mean_hours(data, region, sex):
    """By the texts of the table, or None if the cell has no record."""
    own = data[(data["region"].fillna("No value") == region) | (region == "Total")]
    own = own[(own["sex"].map({1: "Men", 2: "Women"}) == sex) | (sex == "Total")]
    return np.average(own["hours"], weights=own["weight"]) if len(own) else None


REGIONS, SEXES = [FORMULA, NORTH, TRAP, "South", "rare", "No value", "Total"], ["Men", "Women", "Total"]


def test_a_two_way_sheet_has_each_number_in_its_cell(data, folder, made):
    rows = sheet_of(folder, "hours")
    assert [row[0] for row in rows[:3]] == [
        "hours",
        "Mean of Hours, by Region and Sex",
        "Unit: hours a week.",
    ]
    assert rows[4][:2] == ["Region", "Sex"] and rows[5][1::3] == SEXES
    assert [row[0] for row in rows[7:14]] == REGIONS
    for row in rows[7:14]:
        expected = [mean_hours(data, row[0], sex) for sex in SEXES]
        assert row[1::3] == ["†" if each is None else pytest.approx(each) for each in expected]
    total = rows_of(made, "hours")[-1]
    assert rows[13][9] == pytest.approx(total["se"]) and rows[15][0] == "90% intervals"
    margin = stdtrit(total["df"], 0.95) * total["se"]
    assert rows[25][7::2] == pytest.approx([total["estimate"] - margin, total["estimate"] + margin])


def test_the_report_lays_out_the_tables(data, folder, made, visit):
    page = visit(folder / "report.html")
    assert page.locator("#table-1 .two-way th.value").all_text_contents() == SEXES
    for line, region in zip(page.locator("#table-1 .two-way tbody tr").all(), REGIONS, strict=True):
        assert line.locator("th").text_content() == region
        shown = [None if each == "†" else float(each) for each in line.locator("td.n").all_text_contents()]
        assert shown == pytest.approx([mean_hours(data, region, sex) for sex in SEXES], abs=0.0051)
    page.locator("#table-1 summary").click()
    assert page.locator("#table-1 line.honest").count() == sum(
        row["ci_low"] is not None for row in rows_of(made, "hours")
    )
    assert "Each row adds up to 100" in page.locator("#table-2 .unit").text_content()
    assert page.locator("#table-3 .two-way").count() > 1
    assert page.locator("#table-3 .two-way td.n").count() == 12 * 16
    assert "proportion" in page.locator("#table-4 .unit").text_content()

    [test] = rows_of(made, "test")
    shown = map(float, page.locator("#table-7 td").all_text_contents()[:4])
    expected = [test[key] for key in ("estimate", "df_numerator", "df", "p_value")]
    assert list(shown) == pytest.approx(expected, abs=0.005, rel=0.04)
    slope, cells = rows_of(made, "odds")[1], page.locator("#table-6 tbody tr").nth(1).locator("td")
    ratio, interval = cells.all_text_contents()[6:8]
    assert [float(each) for each in (ratio, *interval.split(" to "))] == pytest.approx(
        np.exp([slope[key] for key in ("estimate", "ci_low", "ci_high")]), abs=0.005
    )
    assert "first 100 of 134 rows" in page.locator("#table-11").text_content()
    visit(folder / "report.html", 360)


def test_a_result_is_not_called_published_and_has_its_own_level(data, folder):
    text = unescape(
        re.sub(r"<style>.*</style>|<[^>]*>", "", (folder / "report.html").read_text("utf-8"), flags=re.S)
    )
    assert not re.search(r"Published|manifest\.json|tables\.xlsx|None|95% interval", text)
    assert "The 90% intervals are" in text and "Rao and Scott" in text and "by Rubin's rules" in text
    order = data.sort_values("hours")
    median = order["hours"][order["weight"].cumsum() >= order["weight"].sum() / 2].iloc[0]
    assert f"The poverty line is {0.9 * median:.2f} hours a week." in text
    assert sheet_of(folder, "Variance")[0][0].endswith("survey, wave main")


def test_each_table_has_its_unit(made):
    assert [each["unit"] for each in made[2]["tables"]] == [
        *("hours a week", "percent", "weighted count", "proportion", None, "log odds", "F statistic"),
        *("percent", "Gini points", "points", "hours a week"),
    ]


def test_three_variables_and_several_methods_go_down_the_side(data, made):
    tables = arranged(made[2])
    grid = two_way(tables["share"])
    assert (grid.headings, grid.top_heading, len(grid.lines)) == (["Sex", "group"], "psu", 12)
    assert [key.text for key in grid.lines[3].keys] == ["Men", "Total"]
    own = data.query("sex == 1 and psu == 1")
    assert grid.lines[3].cells[1]["estimate"] == pytest.approx(
        np.average(own["hours"] > 30, weights=own["weight"])
    )
    grid = two_way(tables["methods"])
    assert grid.headings == ["group", "Method"]
    assert all(row["method"] == line.keys[1].text for line in grid.lines for row in line.cells)


def test_a_null_and_a_margin_differ_from_texts_that_read_like_them(made):
    table = arranged(made[2])[HOSTILE]
    assert [line.keys[0].text for line in table.lines] == ["<r>x</r>", "“Total”", "null", "No value"]
    assert table.title == "Mean of Score, by word"


def test_the_workbook_keeps_its_first_sheet_and_links_every_table(folder, made):
    names = CalamineWorkbook.from_path(folder / "tables.xlsx").sheet_names
    assert names[:5] == ["Variance", "Contents", "Items", "Methods", "Design"] and len(names) == 5 + len(
        TABLES
    )
    _, _, headings, *rows = sheet_of(folder, "Variance")
    assert headings[:18] == [
        *("Table", "Item", "Imputation rate", "Domain", "Category", "Estimate", "", "Naive standard error"),
        *(
            "Standard error with imputation",
            "Ratio",
            "90% interval, from",
            "to",
            "Records",
            "Method",
            "Notes",
        ),
        *("Degrees of freedom", "Deduction rate", "Unit"),
    ]
    estimates = made[2]["estimates"]
    for heading, key in {"Estimate": "estimate", "Design effect": "deff", "p-value": "p_value"}.items():
        shown = [row[headings.index(heading)] for row in rows[: len(estimates)]]
        assert shown == ["" if row[key] is None else pytest.approx(row[key]) for row in estimates]
    with zipfile.ZipFile(folder / "tables.xlsx") as archive:
        sheets = [archive.read(f"xl/worksheets/sheet{1 + each}.xml").decode() for each in range(len(names))]
    assert not any("<f>" in each for each in sheets)
    linked = re.findall(r"location=\"'(.*?)'!A1\"", sheets[1])
    assert [sheet_of(folder, name)[0][0] for name in linked[: len(TABLES)]] == [
        each["name"] for each in TABLES
    ]
    assert sheet_of(folder, linked[9])[5][0].strip() == "<r>x</r>"
    for number, each in enumerate(TABLES):
        first = int(re.search(r"'Variance'!A(\d+)", sheets[5 + number])[1]) - 4
        assert rows[first][0] == each["name"] != rows[first - 1][0]


def test_sheet_names_are_legal_and_differ():
    wanted = ["pay", "PAY", "history", "Items", "'a'", "a/b", "a:b", " ", "😀" * 31, *["x" * 40] * 12]
    names = sheet_names(wanted, ["Items"])
    assert len({each.lower() for each in (*names, "Items", "History")}) == len(wanted) + 2
    assert all(0 < len(each.encode("utf-16-le")) <= 62 and not set(each) & set("[]:*?/\\'") for each in names)


def test_a_test_lacks_neither_a_standard_error_nor_a_bias_check(made):
    _, manifest, metrics = made
    [test] = rows_of(made, "test")
    assert test["se"] is None and test["bias"] is None and test["imputed_share"] > 0
    # Its only note is on the column `psu`, which this design ignores.
    assert test["note"].startswith("the spec names no PSU") and ";" not in test["note"]
    assert (
        points_to_look_at(manifest | {"warnings": []}, metrics | {"estimates": [test | {"note": ""}]}) == []
    )


def test_the_terminal_says_where_it_leaves_rows_out(made, capsys):
    tables = arranged(made[2])
    shown = show_tables(
        [tables[name] for name in ("shares", "share", "test", *["hours"] * 6, "odds")], "all.csv"
    )
    text = capsys.readouterr().err
    assert re.search(r"shares \(percent\) +Men, 0 .*Total, 2 .*share \(proportion\)", text, re.S)
    assert "... and 32 more rows" in text and "numerator df" in text
    assert f"These are {len(shown)} of the" in text and "Not shown at all: hours, odds." in text


def test_a_suppressed_cell_shows_a_mark_and_the_layout_names_no_other_value(data, tmp_path):
    tables = [
        table("mean", "hours", name="hours", **BOTH),
        table("independence", "region", by=["word"]),
        table("regression", "hours", predictors=["word"], where="region <> 'rare'"),
    ]
    made = contents(data, tables, publication={"min_records": 5})
    write_workbook(tmp_path / "tables.xlsx", *made)
    [rare, _] = [row for row in sheet_of(tmp_path, "hours") if row[0] == "rare"]
    assert rare[1:8:3] == ["‡", "†", "‡"] and not any(isinstance(each, float) for each in rare)
    # The tested variables' values are in no row.
    assert "rare" not in json.dumps(made[2]["tables"][1:]) and "<r>" not in json.dumps(made[2]["tables"][:2])


def test_a_change_may_have_a_domain_that_this_wave_lacks(made):
    def changes(name, domain):
        rows = rows_of(made, name)
        rows += [rows[0] | {"domain": domain, "domain_label": domain.title(), "estimate": -99}]
        return changes_of(made[2] | {"changes": [row | {"waves": "2 - 1"} for row in rows]})[0]

    grid = two_way(changes("hours", f"region={FORMULA}, sex=1"))
    assert grid.lines[0].cells[0]["estimate"] == -99
    gone = changes("hours", "region=west, sex=1")
    assert two_way(gone) is None and gone.lines[-1].label == "Region=West, Sex=1"
    assert len(gone.lines) == len(rows_of(made, "hours")) + 1
    assert changes("shares", "sex=3").unit == "percentage points"


def test_the_dashboard_gives_each_release_its_level(made, old_release):
    _, manifest, metrics = made
    releases = {"old": old_release, "new": (manifest | {"release": "r001"}, metrics)}
    waves = [
        {"name": name, "status": "published", "stale": None, "releases": [{"manifest": own, "metrics": rows}]}
        for name, (own, rows) in releases.items()
    ]
    page = unescape(dashboard_page({"survey": waves}))
    assert "95% in wave old; 90% in wave new" in page
    assert "shares: Men, 0 (percent)" in page and "F statistic" not in page
    assert "The bars are 95% intervals" in dashboard_page({"survey": waves[:1]})


def test_a_model_names_its_bases_unless_they_are_rare_and_a_ratio_names_both_parts(data):
    tables = [
        table("regression", "hours", predictors=["word", "region"], where="region >= 'South'"),
        table("logistic", "hours > 30", predictors=["region"], where="region = 'rare' or region = 'z'"),
        table("ratio", "pay", over="hours", by=["sex"]),
    ]
    with_z = data.assign(region=data["region"].fillna("z"))
    made = contents(with_z, tables)
    page, found = unescape(release_report(*made)), arranged(made[2])
    assert "Categories are compared with word: <r>x</r>; Region: South." in page
    assert found["logistic"].bases == ["Region: <rare value>"]
    assert found["ratio"].title == "Ratio of pay to Hours, by Sex"
