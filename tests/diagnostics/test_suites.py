"""A user's own suite, made and saved with Great Expectations."""

import json

import great_expectations as gx
import pytest

import hotdeck
from commands import command, write_survey
from hotdeck.pipeline import impute_full_sample
from hotdeck.tasks.suites import suite_checks
from surveys import clustered, clustered_spec

E = gx.expectations


def saved(*expectations):
    return json.dumps(gx.ExpectationSuite("own", expectations=list(expectations)).to_json_dict())


@pytest.fixture(scope="module")
def sample():
    return impute_full_sample(hotdeck.load_spec(clustered_spec()), clustered(), "main")[0]


def test_each_gate_sees_its_own_file(sample):
    suite = saved(E.ExpectColumnValuesToNotBeNull(column="works", severity="warning"))
    suites = dict.fromkeys(["gates.incoming_suite", "gates.completed_suite"], suite)
    [incoming], [completed] = (suite_checks(sample.wave, each, suites) for each in (None, sample.imputed))
    assert (incoming.observed, incoming.stops) == (clustered()["works"].isna().sum(), False)
    assert completed.passes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (saved(E.ExpectColumnValuesToNotBeNull(column="wroks")), "wroks cannot be judged"),
        ("{}", "not a suite"),
        ('{"expectations": [{"type": "expect_wonders", "kwargs": {}}]}', "expect_wonders"),
    ],
)
def test_a_suite_that_cannot_be_run_is_refused(sample, text, words):
    with pytest.raises(hotdeck.HotdeckError, match=words):
        suite_checks(sample.wave, None, {"gates.incoming_suite": text})


def test_check_stops_for_a_critical_expectation(tmp_path):
    (tmp_path / "own.json").write_text(saved(E.ExpectColumnValuesToBeBetween(column="pay", max_value=2)))
    write_survey(tmp_path, gates={"completed_suite": "own.json"})
    done = command("check", "survey.yaml", folder=tmp_path)
    assert done.returncode == 3 and "expect_column_values_to_be_between on pay fails in" in done.stderr


def test_an_expectation_about_distinct_values_counts_no_records_and_is_named_by_its_description(sample):
    suite = saved(
        E.ExpectColumnDistinctValuesToBeInSet(column="group", value_set=[0, 1], description="Two groups.")
    )
    [check] = suite_checks(sample.wave, None, {"gates.incoming_suite": suite})
    assert not check.passes and check.unexpected is None
    assert "on group (Two groups) fails." in check.message
