"""Whatever is done to a spec, it runs or is refused with a HotdeckError."""

import copy
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import hotdeck
from hotdeck.spec.loading import load_spec
from hotdeck.spec.schema import json_schema
from surveys import clustered, clustered_spec, table

SPEC = clustered_spec() | {
    "derived": {"big": "pay > 1"},
    "edits": [{"name": "low", "rule": "pay < 9", "on_fail": "blank", "items": ["pay"]}],
    "gates": {"min_response_rate": 0.1},
    "labels": {"group": {"label": "Group", "values": {"1": "One"}}},
    "tables": [table("mean", "pay", by=["group"]), table("quantile", "pay", q=[0.5])],
}
SPEC["items"]["pay"] |= {"missing": [-1], "skip": [{"min": -9, "max": -2}], "range": [0, 99], "cold": 1}
DATA = clustered(64)
WORDS = ["pay", "works", "group", "big", "weight", "1", "pay < 1", "'a'", "sum(pay)", "[pay]", "null", "auto"]
WORDS += [
    "localise",
    "nim",
    "category",
    "number",
    "random",
    "count",
    "regression",
    "items",
    "within",
    "",
    "\0",
]
VALUES = st.recursive(
    st.sampled_from([*WORDS, None, True, 0, -1, 2, 0.5, 10**30, float("nan"), float("inf")]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=1),
    max_leaves=3,
)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


@pytest.mark.long
@settings(max_examples=500)
@given(st.integers(0, len(list(places(SPEC))) - 1), VALUES, st.booleans())
def test_any_value_in_any_place(number, value, is_removed):
    spec = copy.deepcopy(SPEC)
    node, key = list(places(spec))[number]
    node[key] = value
    if is_removed:
        del node[key]
    with suppress(hotdeck.HotdeckError):
        assert hotdeck.run(load_spec(spec), DATA).completed["id"].equals(DATA["id"])


@settings(max_examples=300)
@given(st.data(), st.sampled_from([*":-[]{},&*!|>'\"#%@?\t\n \0é", "<<: ", "!!set ", "&a ", "*a", "\n---\n"]))
def test_any_slip_in_the_text(tmp_path, data, slip):
    text = yaml.safe_dump(SPEC, default_flow_style=None, sort_keys=False)
    at = data.draw(st.integers(0, len(text)))
    (tmp_path / "s.yaml").write_text(text[:at] + slip + text[at + data.draw(st.integers(0, 3)) :], "utf-8")
    try:
        assert load_spec(tmp_path / "s.yaml").settings.design
    except hotdeck.HotdeckError as error:
        assert str(error).startswith("s.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_spec_as_people_save_it(tmp_path, encoding, ending):
    spec = SPEC | {"survey": "enquête"}
    text = yaml.safe_dump(spec, allow_unicode=True).replace("\n", ending)
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    assert load_spec(tmp_path / "s.yaml").settings == load_spec(spec).settings


def test_the_json_schema_takes_the_examples_and_refuses_a_misspelt_key():
    examples = [
        *(Path(__file__).parents[2] / "examples").glob("*/*.yaml"),
        files("hotdeck.demo") / "survey.yaml",
    ]
    assert len(examples) > 3
    for spec in (SPEC, *(yaml.safe_load(path.read_text("utf-8")) for path in examples)):
        jsonschema.validate(spec, json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(SPEC | {"items": {"pay": {"type": "number", "mising": 1}}}, json_schema())
