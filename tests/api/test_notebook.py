"""What a notebook shows of a result and of a release."""

import html
import json
import re
import shutil

import pytest
from output_folders import KEPT

import hotdeck
from hotdeck.report.verdict import points_to_look_at
from surveys import clustered, clustered_spec, run, table


def text_of(shown):
    return " ".join(
        html.unescape(
            re.sub(r"</?code>", "`", re.sub(r"<(?!/?code)[^>]+>", " ", shown._repr_html_()))
        ).split()
    )


@pytest.fixture
def release(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "main/r001")


def test_the_verdict_and_the_estimates():
    result = run(
        {"y": [10, 20, 30, 40] * 10}, items={}, tables=[table("mean", "y")], publication={"confidence": 0.9}
    )
    [row] = result.estimates.itertuples()
    text = text_of(result)
    assert (
        "not published, 40 records" in text and "Nothing needs attention" in text and "90% interval" in text
    )
    assert f"all 25.00 {row.se:.2f} {row.se_naive:.2f} {row.ci_low:.2f} to {row.ci_high:.2f}" in text


def test_a_table_is_shown_whole_with_its_scope_or_only_named():
    tables = [
        table("mean", "pay", name="long", by=["area", "psu"]),
        table("mean", "pay", name="short", by="group", where="area < 6", totals=True),
        table("independence", "works", by="group"),
    ]
    result = run(clustered(), **clustered_spec() | {"tables": tables, "diagnostics": {"bias": False}})
    text = text_of(result)
    assert "Not shown: long (24 rows)." in text and "area=" not in text
    assert "where area < 6" in text and re.search("group=0.*group=1.*group=2.*(Total|all)", text)
    test = result.estimates.iloc[-1]
    assert f"F = {test['estimate']:.2f} p = {test['p_value']:.3f}" in text
    assert "to look at" in text and "No estimate was checked for bias" in text


def test_values_are_escaped_and_suppressed_rows_have_no_numbers():
    data = clustered().assign(kind=lambda each: ["<script>x</script>"] * 397 + ["rare"] * 3, y=123456.0)
    data.loc[:396, "y"] = data["weight"]
    labels = {"y": {"label": "<img src=x>", "unit": "<i>"}}
    keys = {
        "tables": [table("mean", "y", name="<b>", by="kind")],
        "publication": {"min_records": 5},
        "labels": labels,
    }
    result = run(data, **keys)
    assert not re.search("<script|<img|<i>|<b><b>", result._repr_html_())
    text = text_of(result)
    assert "<script>x</script>" in text and "<img src=x>" in text
    assert "‡ ‡ ‡ ‡" in text and "123" not in text and "‡ Suppressed" in text


def test_a_release_needs_only_its_public_files(release):
    shown = hotdeck.open_release(release)
    whole = text_of(shown)
    points = points_to_look_at(shown.manifest, json.loads((release / "metrics.json").read_text("utf-8")))
    assert "release r001" in whole and all(each[1:] in whole for each in points)
    assert ("Nothing needs attention" in whole) == (not points)
    assert all(f"{each:.2f}" in whole for each in shown.estimates["estimate"][:3])
    shutil.rmtree(release / "microdata")
    release.with_suffix(".pruned").write_text("{}")
    assert text_of(hotdeck.open_release(release)) == whole
    with pytest.raises(hotdeck.HotdeckError, match="were pruned"):
        shown.replicate(lambda frame, weights: weights.sum())


def test_a_withdrawn_or_damaged_release_says_so(release):
    shown = hotdeck.open_release(release)
    release.with_suffix(".withdrawn").write_text("{}")
    assert "do not publish its numbers" in text_of(shown) and "Nothing needs" not in text_of(shown)
    (release / "metrics.json").write_text("{}")
    assert "metrics.json has changed" in text_of(shown) and "Estimate" not in text_of(shown)
