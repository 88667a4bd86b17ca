"""Each imputation step is a task of its own, on a real Prefect server."""

import json

import pytest

from commands import write_survey
from hotdeck.imputation.full_sample import FullSample
from releases import assert_holds_what_the_library_gives

SECRET = "Hezekiah Quibble"


@pytest.fixture
def steps_run(monkeypatch):
    """Makes the step for `pay` fail so many times, and returns the list of the steps that are run."""

    def with_faults(faults):
        run_step, names = FullSample.run_step, []

        def faulty(full_sample, step):
            names.extend(step.names)
            if step.names == ("pay",) and names.count("pay") <= faults:
                raise OSError(f"no room for {SECRET}")
            return run_step(full_sample, step)

        monkeypatch.setattr(FullSample, "run_step", faulty)
        monkeypatch.setattr("hotdeck.tasks.retry._RETRY_DELAYS_IN_SECONDS", [0.01, 0.01])
        return names

    return with_faults


def imputing_tasks(server, tasks):
    return [task for task in server.last_run(tasks)[1] if task[0].startswith("impute")]


def test_a_step_is_tried_again_alone_and_shows_its_collapse_levels(flows, server, tmp_path, steps_run):
    write_survey(tmp_path)
    names = steps_run(faults=1)
    release = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None)
    assert names == ["works", "pay", "pay"]
    assert imputing_tasks(server, 12) == [
        ("impute", "COMPLETED", 1),
        ("impute works", "COMPLETED", 1),
        ("impute pay", "COMPLETED", 2),
    ]
    assert_holds_what_the_library_gives(release, tmp_path / "survey.yaml")

    artifact = next(
        each for each in server.artifacts() if each["description"] == "Cells and collapse levels of pay"
    )
    assert server.task_name(artifact["task_run_id"]) == "impute pay"
    assert "| pay | sequential | group, area | area |" in artifact["data"]
    levels = [
        row for row in json.loads((release / "manifest.json").read_text())["levels"] if row["step"] == 1
    ]
    assert [row["variables"] for row in levels] == [["group", "area"], ["group"]]
    for row in levels:
        counts = " | ".join(str(row[key]) for key in ("cells", "smallest", "median", "recipients"))
        assert f"| pay | {row['level']} | {', '.join(row['variables'])} | {counts} |" in artifact["data"]

    write_survey(tmp_path, diagnostics={"bias": False})
    flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None)
    assert imputing_tasks(server, 10) == [("impute", "COMPLETED", 1)]


def test_a_step_that_keeps_failing_does_not_have_the_whole_chain_tried_again(
    flows, server, tmp_path, steps_run
):
    write_survey(tmp_path)
    names = steps_run(faults=99)
    with pytest.raises(OSError, match=SECRET):
        flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None)
    assert names == ["works", "pay", "pay", "pay"]
    assert imputing_tasks(server, 7) == [
        ("impute", "FAILED", 1),
        ("impute works", "COMPLETED", 1),
        ("impute pay", "FAILED", 3),
    ]
    assert b"impute pay: OSError" in server.stored() and SECRET.encode() not in server.stored()
