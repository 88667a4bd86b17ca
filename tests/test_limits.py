"""Past a limit comes a refusal that states it. Just inside one, the run works."""

import gzip
import zipfile

import pytest

import hotdeck
from hotdeck import limits
from surveys import FEW_REPLICATES, refusal, run, table


def spec_refusal(tmp_path, text):
    (tmp_path / "survey.yaml").write_text(text)
    with pytest.raises(hotdeck.HotdeckError) as caught:
        hotdeck.load_spec(tmp_path / "survey.yaml")
    return str(caught.value)


def test_the_size_of_a_spec(tmp_path):
    assert "limit" in spec_refusal(tmp_path, "design: {weight: 1}\n#" + "x" * limits.SPEC_BYTES)


def test_the_nesting_of_a_spec(tmp_path):
    assert "limit" in spec_refusal(tmp_path, "design: " + "[" * 50_000 + "]" * 50_000)


def test_aliases_that_multiply(tmp_path):
    lines = ["a0: &a0 [x, x]", *(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12))]
    assert "limit" in spec_refusal(tmp_path, "\n".join(lines))
    assert "survey.yaml" in spec_refusal(tmp_path, "design: &loop {weight: *loop}")


@pytest.mark.parametrize("nested", ["abs({})", "({} + 1)"])
def test_the_depth_of_an_expression(nested):
    def tables(depth):
        text = "x"
        for _ in range(depth):
            text = nested.format(text)
        return [table("mean", text)]

    data = {"x": [1, 3]}
    depth = limits.EXPRESSION_DEPTH - 5
    assert run(data, tables=tables(depth)).estimates["estimate"][0] == 2 + depth * ("+" in nested)
    for depth in (limits.EXPRESSION_DEPTH + 5, 5000):
        assert "nests too deeply" in refusal(data, tables=tables(depth))


def test_a_balance_of_150_parts():
    names = [f"x{number}" for number in range(150)]
    data = {name: [1, 2] for name in names} | {"x0": [1, None], "total": [150, 305]}
    edits = [{"name": "sum", "rule": f"{' + '.join(names)} = total", "on_fail": "stop"}]
    assert run(data, [{"items": ["x0"]}], edits=edits).completed["x0"].tolist() == [1, 7]


PARTS = [f"x{number}" for number in range(limits.EXPRESSION_DEPTH - 5)]
SUM, SUMS = " + ".join(PARTS), " + ".join(f"sum({name})" for name in PARTS)


@pytest.mark.long
@pytest.mark.parametrize(
    ("of", "household", "rule", "estimate"),
    [
        (f"({SUM}) / 2", None, None, len(PARTS) / 2),
        (f"least({SUM}, 7)", None, None, 7),
        ("z", f"sum({SUM})", None, 2 * len(PARTS)),
        ("z", f"({SUMS}) / count(*)", None, len(PARTS)),
        ("x0", None, f"sum({SUM}) = {2 * len(PARTS)}", 1),
        ("x0", None, f"{SUMS} = {2 * len(PARTS)}", 1),
    ],
    ids=["quotient", "limit", "aggregate", "aggregates", "rule", "rule of aggregates"],
)
def test_the_longest_sum_wherever_it_is_rewritten(of, household, rule, estimate):
    data = {name: [1] * 4 for name in PARTS} | {"hh": [1, 1, 2, 2], "x0": [1, None, 1, 1]}
    result = run(
        data,
        [{"items": ["x0"]}],
        design=FEW_REPLICATES | {"psu": "hh"},
        derived={"z": {"value": household, "within": "hh"}} if household else {},
        edits=[{"name": "sum", "rule": rule, "within": "hh", "on_fail": "stop"}] if rule else [],
        tables=[table("mean", of)],
    )
    assert result.estimates["estimate"][0] == pytest.approx(estimate)


def test_a_chain_of_derived_columns():
    derived = {f"x{number + 1}": f"x{number} + 1" for number in range(limits.DERIVED_DEPTH + 1)}
    assert "which is the limit" in refusal({"x0": [1, 2]}, derived=derived)


def test_columns(tmp_path):
    names = ",".join(f"x{number}" for number in range(limits.COLUMNS + 1))
    (tmp_path / "in.csv").write_text(f"{names}\n{names}\n")
    assert "the limit is 32,767" in refusal(None, input={"path": tmp_path / "in.csv"})


@pytest.mark.parametrize("replicates", [{"count": 5001}, {"columns": "w{1..999999999}"}])
def test_replicates(replicates):
    design = {"weight": 1, "replicates": {"method": "bootstrap", **replicates}}
    assert "5,000" in refusal({"x": [1, 2]}, design=design)


def test_a_file_that_expands_too_far(tmp_path):
    content = b"1\n" * (limits.EXPANDED_BYTES // 2 + 1)
    (tmp_path / "in.csv.gz").write_bytes(gzip.compress(content, 1))
    with zipfile.ZipFile(tmp_path / "in.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("in.csv", content)
    for name in ("in.csv.gz", "in.zip"):
        assert "more than 200 times" in refusal(None, input={"path": tmp_path / name})
