"""The report and the dashboard in a real browser, and users' text in every file that shows it."""

import json

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import hotdeck
from commands import write_survey
from hotdeck import notes
from hotdeck.cli.summaries import show_release
from hotdeck.report.dashboard import dashboard_page
from hotdeck.report.formatting import NO_VALUE
from hotdeck.report.pages import release_report
from hotdeck.spec.plan import make_plan
from releases import files_holding
from surveys import FEW_REPLICATES, NUMBER, clustered, example_spec, table

PHONE = 360
SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


def publish(flows, folder):
    return flows.launch_wave(folder / "survey.yaml", "main", folder / "out", None)


@pytest.mark.long
def test_the_report_of_the_acs_example(flows, real_data, tmp_path, visit):
    example_spec("acs", tmp_path, real_data)
    release = publish(flows, tmp_path)
    page = visit(release / "report.html")
    assert "Published" in page.locator("main h2").first.inner_text()
    wages = hotdeck.open_release(release).estimates.set_index("table").loc["wages"]
    cells = page.locator("#table-3 tbody td").all_text_contents()
    shown = [float(each.replace(",", "")) for each in cells[1:5]]
    assert shown == pytest.approx(wages[["estimate", "se_naive", "se", "se_ratio"]].tolist(), rel=0.01)
    assert "supplied in the columns “PWGTP1” to “PWGTP80”" in page.locator("#design").inner_text()
    assert "“H_WGTP1” to “H_WGTP80”" in page.locator("#design").inner_text()
    assert "successive" in page.locator("#methods").inner_text()
    assert page.pdf().startswith(b"%PDF")
    visit(release / "report.html", PHONE)


@pytest.mark.operations
def test_the_dashboard_of_twelve_waves(flows, real_data, tmp_path, visit):
    releases = flows.launch_backfill(
        example_spec("cps", tmp_path, real_data), None, None, tmp_path / "out", None
    )
    assert [each.parent.name for each in releases] == [str(month) for month in range(1, 13)]
    assert hotdeck.open_release(releases[-1]).donors["donor_id"].str.startswith("11/").any()
    visit(tmp_path / "out/dashboard.html", PHONE)
    page = visit(tmp_path / "out/dashboard.html")
    assert "12 of 12 waves published" in page.locator(".verdict").inner_text()
    assert page.locator("figure").first.locator(".whisker").count() == 12
    assert page.locator("figure", has_text="Change in wage ").first.locator(".whisker").count() == 11
    november, december = (hotdeck.open_release(each).estimates.iloc[0] for each in releases[-2:])
    change = pd.read_csv(releases[-1] / "changes.csv").iloc[0]
    assert change["estimate"] == pytest.approx(december["estimate"] - november["estimate"])
    assert change["se"] == pytest.approx(np.hypot(december["se"], november["se"]))
    page.get_by_role("link", name="r001").first.click()
    assert page.locator("h1").inner_text() == "cps-org, wave 12"


@pytest.mark.long
def test_a_report_of_250_items_can_be_used_by_keyboard(flows, tmp_path, visit):
    random, names = np.random.default_rng(0), [f"item{number:03}" for number in range(250)]
    data = pd.DataFrame(random.normal(size=(200, 250)), columns=names).mask(random.random((200, 250)) < 0.2)
    steps = [{"items": [name]} for name in names]
    keys = {"design": FEW_REPLICATES, "items": dict.fromkeys(names, NUMBER), "imputation": {"steps": steps}}
    write_survey(tmp_path, data.reset_index(names="id"), **keys)
    page = visit(publish(flows, tmp_path) / "report.html")
    assert page.locator(".item:visible").count() == 250
    page.get_by_label("Find an item").focus()
    page.keyboard.type("item187")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert (
        page.locator(".item:visible").count() == 1 and "item187" in page.locator(".item[open]").inner_text()
    )


def test_a_census_has_variance_from_imputation_alone(flows, tmp_path, visit, capsys):
    data = clustered().assign(y=lambda frame: (frame["weight"] ** 2).where(frame["works"].notna()))
    write_survey(
        tmp_path,
        data,
        design={"weight": 1, "certainty": True, "replicates": {"method": "bootstrap", "count": 16}},
        items={"y": NUMBER},
        imputation={"steps": [{"items": "y", "deck": "nearest", "match": "weight", "metric": "ranks"}]},
        tables=[table("total", "y", by="group")],
        diagnostics={"bias": False},
    )
    release = publish(flows, tmp_path)
    page = visit(release / "report.html")
    verdict = page.locator("#verdict").inner_text()
    assert "For 3 estimates the naive standard error is 0" in verdict and "up to" not in verdict
    assert "No estimate was checked for bias" in page.locator(".verdict.mind").inner_text()
    design = page.locator("#design").inner_text()
    assert "unweighted" in design and "its own PSU" in design and "every unit" in design
    assert "matched on weight, by the metric “ranks”" in page.locator(".item").inner_text()
    assert "measure the imputation alone" in page.locator("#methods").inner_text()
    assert lengths(page, "naive") == [0, 0, 0] and min(lengths(page, "honest")) > 0

    book = CalamineWorkbook.from_path(release / "tables.xlsx")
    _, _, headings, first, *rest = book.get_sheet_by_name("Variance").to_python()
    cells, row = dict(zip(headings, first, strict=True)), hotdeck.open_release(release).estimates.iloc[0]
    assert headings[14:17] == ["Notes", "Degrees of freedom", "Deduction rate"]
    assert (cells["Naive standard error"], cells["Ratio"]) == (0, "")
    assert cells["Degrees of freedom"] == pytest.approx(row["df"])
    assert any("there is no ratio" in each[0] for each in rest)
    facts = dict(book.get_sheet_by_name("Design").to_python()[3:])
    assert facts["Replicates"].startswith("16 bootstrap replicate weights, made by hotdeck")

    capsys.readouterr()
    show_release(release)
    summary = capsys.readouterr().err
    assert "there is no ratio" in summary and "No estimate was checked for bias" in summary


def lengths(page, kind):
    """Of the intervals in the charts, as percentages of the axis. None may run off it."""
    lines = page.locator(f".estimates line.{kind}").all()
    ends = [[float(line.get_attribute(end).rstrip("%")) for end in ("x1", "x2")] for line in lines]
    assert all(0 <= low <= high <= 100 for low, high in ends)
    return [high - low for low, high in ends]


def test_rows_with_odd_standard_errors_are_drawn_as_they_are(old_release, tmp_path, visit):
    manifest, metrics = old_release
    kaufman = "kaufman assumes that a donor gives once; here it gives often"
    usual = metrics["estimates"][0] | {"estimate": 10, "se": 1, "ci_low": 8, "ci_high": 12, "note": ""}
    usual |= {"domain_label": None}
    nothing = dict.fromkeys(("se", "se_ratio", "ci_low", "ci_high"))
    metrics["estimates"] = [
        usual | {"domain": "narrower", "se_naive": 2, "se_ratio": 0.5, "df": 2.34},
        usual | {"domain": "exact", "se": 0, "se_naive": 0, "se_ratio": 1, "ci_low": 10, "ci_high": 10},
        usual | {"domain": "unknown", **nothing, "note": notes.joined([kaufman, "it lies in one PSU"])},
    ]
    plan = make_plan(hotdeck.load_spec(manifest["spec"]), None)
    (tmp_path / "report.html").write_text(release_report(plan, manifest, metrics), "utf-8")
    page = visit(tmp_path / "report.html", PHONE)
    verdict = page.locator("#verdict").inner_text()
    assert "no standard error for 1 estimate" in verdict and "up to" not in verdict
    assert "can fall below 1" in verdict and "can fall below 1" in page.locator("#estimates").text_content()
    honest, naive = lengths(page, "honest"), lengths(page, "naive")
    assert naive == pytest.approx([2 * honest[0], 0], abs=0.05) and len(honest) == 2
    rows = [row.locator("td").all_text_contents() for row in page.locator(".estimates tbody tr").all()]
    assert [row[5] for row in rows] == ["2.3", NO_VALUE, NO_VALUE] and "no interval" in rows[2][-1]
    assert page.locator(".notes li").all_text_contents() == [
        "Kaufman assumes that a donor gives once, here it gives often.",
        "It lies in one PSU.",
    ]

    releases = [{"manifest": manifest, "metrics": metrics}]
    wave = {"name": "main", "status": "published", "stale": None, "releases": releases}
    (tmp_path / "dashboard.html").write_text(dashboard_page({"survey": [wave]}), "utf-8")
    page = visit(tmp_path / "dashboard.html")
    assert "points to look at for wave main" in page.locator(".verdict.mind").inner_text()
    [hollow] = page.locator("figure:has(.dot) figcaption").all_text_contents()
    assert "unknown" in hollow and "10.00 in wave main" in hollow


def test_a_stopped_run_says_why(flows, tmp_path, visit):
    write_survey(tmp_path, gates={"min_response_rate": 0.99})
    with pytest.raises(hotdeck.GateError):
        publish(flows, tmp_path)
    text = visit(tmp_path / "out/survey/main/stopped.html", PHONE).locator("main").inner_text()
    assert "Stopped" in text and "works" in text and "response" in text


def test_text_stays_text_and_what_is_suppressed_is_nowhere(flows, server, tmp_path, visit, hotdeck_command):
    data = clustered().assign(kind=np.where(np.arange(400) % 2, SCRIPT, FORMULA), worth=np.arange(400) % 7)
    data.loc[:1, ["kind", "worth"]] = "rare", 987654
    tables = [table("percent", "kind", where="kind <> 'rare'"), table("mean", "worth", by=["kind"])]
    write_survey(
        tmp_path, data, tables=tables, labels={"pay": {"label": SCRIPT}}, publication={"min_records": 3}
    )
    release = publish(flows, tmp_path)
    assert hotdeck_command("dashboard", "out")[0] == 0
    for path in (release / "report.html", tmp_path / "out/dashboard.html"):
        text = visit(path).locator("main").inner_text()
        assert SCRIPT in text and FORMULA in text

    sheet = CalamineWorkbook.from_path(release / "tables.xlsx").get_sheet_by_name("Variance").to_python()
    assert [row[4] for row in sheet[3:5]] == [SCRIPT, FORMULA]
    assert not files_holding("<f>", release)
    assert pd.read_csv(release / "estimates.csv")["category"][:2].tolist() == [SCRIPT, f"'{FORMULA}"]
    artifact = server.artifacts(artifacts={"key": {"any_": ["variance-table"]}})[0]["data"]
    assert "&#60;script&#62;" in artifact and "<" not in artifact

    assert json.loads((release / "metrics.json").read_text())["estimates"][-1]["status"] == "suppressed"
    holding = set().union(*(files_holding(text, tmp_path / "out") for text in ("98765", "987,65")))
    assert "survey/main/r001/microdata/estimates.parquet" in holding
    assert (
        all("/microdata/" in name or name.endswith(".duckdb") for name in holding) and "987" not in artifact
    )
