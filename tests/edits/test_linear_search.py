"""Localisation without an integer program, and the edits that contradict each other."""

import ctypes
import sys

import numpy as np
import pandas as pd
import pytest

import hotdeck
from commands import write_survey
from hotdeck.edits.apply import edit
from hotdeck.edits.integer_program import Program, quiet_solver
from hotdeck.readers.ingest import ingest
from hotdeck.records.wave import Wave
from surveys import FEW_REPLICATES, NUMBER, run


def edits(action, *rules):
    return [{"name": f"rule{number}", "rule": rule, "on_fail": action} for number, rule in enumerate(rules)]


def random_problem(seed):
    """Rules of every kind that the search takes, all of which one hidden record passes."""
    random, names = np.random.default_rng(seed), list("abcdef")
    hidden, rules = random.integers(1, 20, 6), []
    for relation in random.choice(["=", "<=", "<", "<=", "<="], 7):
        factors = random.choice([0, 0, 0, 1, -1, -1, 2, 0.5], 6) + np.eye(6)[random.integers(6)] * 3
        bound = factors @ hidden + (relation != "=") * random.integers(1, 9)
        rule = " + ".join(f"{each} * {name}" for each, name in zip(factors, names, strict=True) if each)
        rules.append(f"{rule} {relation} {bound}")
    rules[0] = f"if(kind = 1, {rules[0]}, true)"
    values = np.where(random.random((25, 6)) < 0.3, random.integers(-5, 40, (25, 6)), hidden)
    data = pd.DataFrame(values, columns=names).mask(random.random((25, 6)) < 0.15)
    items = {name: NUMBER | {"reliability": float(random.choice([1, 1, 1.5, 4]))} for name in names}
    spec = {"seed": seed, "design": FEW_REPLICATES, "items": items, "edits": edits("localise", *rules)}
    return hotdeck.load_spec(spec), data.assign(kind=random.integers(2, size=25))


@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_the_sets_of_the_integer_program(seed, monkeypatch):
    spec, data = random_problem(seed)
    wave, solved, solve = Wave(spec, ingest(spec, "main", data)), [], Program.solve
    monkeypatch.setattr(Program, "solve", lambda *given: solved.append(1) or solve(*given))
    found = edit(wave).reasons
    assert len(solved) <= 3
    monkeypatch.setattr("hotdeck.edits.fellegi_holt.is_linear", lambda _: False)
    assert edit(wave).reasons.equals(found) and len(solved) > 12


def test_what_the_solver_prints_is_dropped(capfd):
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    with quiet_solver():
        library.puts(b"of no use")
    library.puts(b"later")
    library.fflush(None)
    assert capfd.readouterr().out.split() == ["later"]


@pytest.mark.parametrize("action", ["blank", "stop", "localise", "nim"])
def test_the_fewest_edits_that_contradict_each_other_are_named(action):
    rules = edits(action, "a + b = c", "d <= c", "a >= 0.6 * c + 1", "b >= 0.4 * c")
    data = {"a": [6, 7, 1], "b": [4, 3, None], "c": [10, 10, 10], "d": [1, 2, 3]}
    with pytest.raises(hotdeck.HotdeckError) as caught:
        run(data, [{"items": list("abcd"), "cells": ["1"]}], edits=rules)
    message = str(caught.value)
    assert (
        "contradict each other" in message and "collapse" not in message and caught.value.unresolved is None
    )
    assert [f"`rule{number}`" in message for number in range(4)] == [True, False, True, True]


def test_a_contradiction_in_some_records_names_the_column():
    rules = edits("blank", "a >= 10", "if(kind = 2, a <= 5, true)")
    with pytest.raises(hotdeck.HotdeckError, match=r"contradict each other.*with the kind of the id 3"):
        run({"a": [10, 12, 11], "kind": [1, 1, 2]}, [{"items": ["a"]}], edits=rules)


@pytest.mark.parametrize(("rule", "is_advised"), [("a + b = c", True), ("a * b >= c - 1", False)])
def test_check_recommends_localise_for_linear_rules_under_nim(hotdeck_command, tmp_path, rule, is_advised):
    data = pd.DataFrame({"id": range(4), "a": [1, 2, 3, 4], "b": [1, 2, 3, 4], "c": [2, 4, 6, 80]})
    items, steps = dict.fromkeys("abc", NUMBER), {"steps": [{"items": list("abc")}]}
    write_survey(
        tmp_path, data, design=FEW_REPLICATES, items=items, imputation=steps, edits=edits("nim", rule)
    )
    assert (
        "`on_fail: localise`" in " ".join(str(hotdeck_command("check", "survey.yaml")).split())
    ) == is_advised


def test_edits_that_only_zeros_could_pass_are_named():
    data = pd.DataFrame({"a": np.arange(1, 13), "b": 5}).assign(c=lambda each: each["a"] + each["b"])
    with pytest.raises(
        hotdeck.HotdeckError, match=r"each of the 12 complete records fails `rule1` .* or `rule2`"
    ):
        run(data, [{"items": list("abc")}], edits=edits("blank", "a + b = c", "a >= 0.7 * c", "b >= 0.4 * c"))
