import gzip

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hotdeck import HotdeckError
from surveys import listed, refusal, run, table


def test_an_ipums_extract_has_its_implied_decimals_and_its_labels(real_data):
    path, layout = (real_data / "formats" / f"ipums_cps_00097.{each}" for each in ("dat.gz", "xml"))
    source = {"path": path, "layout": layout, "id": ["SERIAL", "PERNUM"]}
    result = run(None, input=source, design={"weight": "ASECWT"}, tables=[table("count", "HEALTH")])
    with gzip.open(path, "rt") as lines:
        plain = pd.read_fwf(
            lines, colspecs=[(40, 54), (54, 65), (72, 73)], names=["CPSIDP", "weight", "health"]
        )
    assert result.completed["CPSIDP"].tolist() == plain["CPSIDP"].tolist()
    expected = plain.groupby("health")["weight"].sum() / 10_000
    assert result.estimates["estimate"].tolist() == pytest.approx(expected.tolist(), rel=1e-12)
    assert result.estimates["category_label"].tolist() == ["Excellent", "Very good", "Good", "Fair", "Poor"]


def read(tmp_path, lines, layout):
    (tmp_path / "in.dat").write_text("\n".join(lines), "utf-8")
    return run(None, input={"path": tmp_path / "in.dat", "layout": layout}).completed


@settings(max_examples=100)
@given(st.data(), st.lists(st.integers(0, 4), min_size=1, max_size=4), st.sampled_from(["{:08}", "{:8}"]))
def test_numbers_come_back_from_their_positions(tmp_path, data, decimals, form):
    row = st.lists(
        st.none() | st.integers(-9_999_999, 99_999_999), min_size=len(decimals), max_size=len(decimals)
    )
    rows = data.draw(st.lists(row, min_size=2, max_size=4))
    lines = ["é" + "".join(" " * 8 if each is None else form.format(each) for each in row) for row in rows]
    layout = [
        {"name": f"v{at}", "start": 2 + 8 * at, "width": 8, "decimals": d} for at, d in enumerate(decimals)
    ]
    completed = read(tmp_path, lines, layout)
    for at, places in enumerate(decimals):
        assert listed(completed[f"v{at}"]) == [
            None if row[at] is None else row[at] / 10**places for row in rows
        ]


CELLS = st.sampled_from(
    ["", "a", "A", "0", "1", "2", "5", "-1", "1.5", "99", "1" * 30, "text", "number", '"']
)
KEYS = ["name", "start", "end", "width", "decimals", "type"]


@settings(max_examples=300)
@given(
    st.lists(
        st.fixed_dictionaries(
            {"name": st.sampled_from("aAb"), "start": CELLS, "width": CELLS},
            optional=dict.fromkeys(KEYS[2::2] + KEYS[5:], CELLS),
        ),
        max_size=2,
    ),
    st.lists(st.text("019 .-é\t", max_size=8), min_size=2, max_size=3),
    st.booleans(),
)
def test_any_layout_is_used_or_refused(tmp_path, fields, lines, is_codebook):
    table = [",".join(KEYS), *(",".join(field.get(key, "") for key in KEYS) for field in fields)]
    variables = "".join(
        f'<var name="{each["name"]}" dcml="{each.get("decimals", 0)}">'
        f'<location StartPos="{each["start"]}" width="{each["width"]}"/></var>'
        for each in fields
    )
    layout = tmp_path / ("layout.xml" if is_codebook else "layout.csv")
    layout.write_text(f"<codeBook>{variables}</codeBook>" if is_codebook else "\n".join(table))
    try:
        completed = read(tmp_path, lines, layout)
    except HotdeckError as error:
        assert any(words in str(error) for words in ("in.dat", "layout.", "only one PSU"))
    else:
        assert completed.shape == (sum(bool(line.strip()) for line in lines), len(fields))


@pytest.mark.parametrize(
    ("lines", "field", "words"),
    [
        (["1234", "12"], {"width": 4, "decimals": 2}, "line 2: it ends within `y`"),
        (["1234", "12x4"], {"width": 4, "type": "number"}, "line 2: `y` (positions 1 to 4) holds '12x4'"),
        (["1234", "1234"], {"width": 4, "end": 3}, "Both must agree"),
        (["1234", "1234"], {"start": 9, "width": 1, "type": "number"}, "no line is longer than 4"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(tmp_path, lines, field, words):
    (tmp_path / "in.dat").write_text("\n".join(lines))
    layout = [{"name": "y", "start": 1} | field]
    source = {"path": tmp_path / "in.dat", "layout": layout}
    assert words in refusal(None, input=source, items={"y": {"type": "number"}})
