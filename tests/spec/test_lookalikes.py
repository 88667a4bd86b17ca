"""A refusal names the character that caused it."""

import sys

import pytest

import hotdeck

NOT_ON_WINDOWS = pytest.mark.skipif(sys.platform == "win32", reason="such a path is valid on Windows")
SPEC = """\
input:
  path: data/table.csv
design: {weight: 1, replicates: {method: bootstrap, count: 2}}
items:
  y:
    type: number
    range: [-5, 5]
labels:
  y: {label: \u201cNet\u201d pay \u2013 last\u00a0week}
tables:
  - name: t
    statistic: mean
    of: y
    where: s = 'yes'
"""


def message(tmp_path, old, new):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "table.csv").write_text("y,s,my col\n1,yes,1\n3,yes,1\n")
    assert old in SPEC
    (tmp_path / "s.yaml").write_text(SPEC.replace(old, new), encoding="utf-8")
    with pytest.raises(hotdeck.HotdeckError) as caught:
        hotdeck.run(hotdeck.load_spec(tmp_path / "s.yaml"))
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("  path", "\u00a0\u00a0path", "line 2: it holds a no-break space"),
        ("    type", "  \u00a0\u00a0type", "line 6: it holds a no-break space"),
        ("type: number", "type:\u00a0number", "line 6: it holds a no-break space"),
        ("  - name", "  \u2013 name", "line 11: it holds a typographic minus or dash"),
        ("type: number", "type: \u201cnumber\u201d", "line 6: it holds curly quotes"),
        ("type:", "ty\u200bpe:", "an invisible character (U+200B)"),
        ("[-5,", "[\u22125,", "typographic minus"),
        ("of: y", "of: my\u00a0col", "no-break space"),
        ("of: y", "of: \u201cy\u201d", "Did you mean `y`?"),
        ("'yes'", "\u2018yes\u2019", "straight one (') in its place. Did you mean `'yes'`?"),
        ("'yes'", "\u2018no way\u2019", "curly quote"),
        ("s = 'yes'", "y > \u22121", "type - in its place. Did you mean `-1`?"),
        ("s = 'yes'", "y \u2013 1 > 0", "typographic minus"),
        pytest.param(
            "data/table.csv", "data\\table.csv", "forward slashes: data/table.csv", marks=NOT_ON_WINDOWS
        ),
        pytest.param("data/table.csv", "data\\*.csv", "forward slashes: data/*.csv", marks=NOT_ON_WINDOWS),
        ("data/table.csv", '"data\\table.csv"', "control character. Write data/table.csv"),
        ("data/table.csv", '"data\\a.csv"', "forward slashes"),
        ("data/table.csv", '"C:\\Users\\a.csv"', "forward slashes"),
        ("data/table.csv", '"data\\survey.csv"', "forward slashes"),
        pytest.param("data/table.csv", "C:\\data\\a.csv", "Windows drive", marks=NOT_ON_WINDOWS),
        ("data/table.csv", "\u201cdata/table.csv\u201d", "curly quotes (U+201C). Write data/table.csv"),
    ],
)
def test_the_cause_is_named(tmp_path, old, new, expected):
    text = message(tmp_path, old, new)
    assert expected in text
    assert "If it is a text value" not in text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("statistic: mean", "statistic: average"),
        ("range: [-5, 5]", "missing: [\u201ca\u201d,\u00a0b]\n    rang: [-5, 5]"),
        ("'yes'", "'\u2018yes\u2019' and"),
        ("table.csv", "2020\u201321.csv"),
    ],
)
def test_an_innocent_character_is_not_blamed(tmp_path, old, new):
    assert "U+" not in message(tmp_path, old, new)
