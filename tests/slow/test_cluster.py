"""A real Dask scheduler, and workers in processes and folders of their own."""

import pickle
from contextlib import ExitStack

import pytest

import hotdeck
from commands import command, environment, start, write_survey
from hotdeck.pipeline import impute_full_sample
from hotdeck.readers.ingest import ingest
from hotdeck.runs.worker_payload import WorkerPayload, payload_of, reimpute_block
from releases import assert_same_results
from servers import eventually, free_port, running
from surveys import clustered, clustered_spec, table

SECRET = "Zebulon Quixote"

# Each block takes a second more, and is logged with the worker that began it.
SLOW_WORKER = """
import os, time
from hotdeck.runs.worker_payload import WorkerPayload

def log(word):
    with open("log", "a") as file:
        print(word, file=file)

def slowly(payload, opened=WorkerPayload.opened):
    log("block")
    time.sleep(1)
    return opened(payload)

def noted(*arguments, unpacked=WorkerPayload.__init__):
    log("payload")
    unpacked(*arguments)

# Dask loads this twice.
if WorkerPayload.opened.__name__ == "opened":
    WorkerPayload.opened, WorkerPayload.__init__ = slowly, noted
"""


def write(folder):
    spec = clustered_spec("random", {"method": "bootstrap", "count": 500})
    tables = [
        table("mean", "pay", by=["group"], method=["split", "multiple"]),
        table("quantile", "pay", q=0.5),
    ]
    keys = {
        "design": spec["design"],
        "imputation": spec["imputation"],
        "variance": {"multiple": {"imputations": 2}},
    }
    write_survey(folder, clustered().assign(name=SECRET), tables=tables, **keys)


@pytest.mark.operations
def test_the_estimates_are_the_threaded_runs_though_a_worker_is_killed(tmp_path, server, flows):
    from distributed import Client

    write(tmp_path)
    port, logs = free_port(), [tmp_path / name / "log" for name in ("first", "second")]
    address, env = f"tcp://127.0.0.1:{port}", environment(tmp_path / "unused")
    hidden = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(running("dask", "scheduler", "--port", port, *hidden, env=env))
        workers = []
        for log in logs:
            log.parent.mkdir()
            log.touch()
            log.with_name("slow.py").write_text(SLOW_WORKER)
            options = [
                "--no-nanny",
                "--nthreads",
                1,
                "--preload",
                "slow.py",
                "--local-directory",
                ".",
                *hidden,
            ]
            workers.append(
                stack.enter_context(running("dask", "worker", address, *options, env=env, folder=log.parent))
            )
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        run = start("run", "survey.yaml", "--dask", address, folder=tmp_path, env=server.env)
        eventually(lambda: logs[0].read_text().count("block") >= 2 or run.poll() is not None)
        workers[0].kill()
        _, errors = run.communicate(timeout=400)
    assert run.returncode == 0 and "Traceback" not in errors, errors
    assert [log.read_text().count("payload") for log in logs] == [1, 1]
    # Eight blocks and two imputations, and at least the one that was cut short again.
    assert sum(log.read_text().count("block") for log in logs) > 10
    threaded = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "threaded", None)
    assert_same_results(tmp_path / "out/survey/main/r001", threaded)


@pytest.mark.operations
def test_a_local_cluster(tmp_path, server, flows):
    write(tmp_path)
    done = command("run", "survey.yaml", "--dask", "local", folder=tmp_path, env=server.env)
    assert done.returncode == 0 and "distributed" not in done.stderr, done.stderr
    threaded = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "threaded", None)
    assert_same_results(tmp_path / "out/survey/main/r001", threaded)


def test_a_parcel_holds_no_column_that_the_spec_does_not_use(tmp_path):
    write(tmp_path)
    spec = hotdeck.load_spec(tmp_path / "survey.yaml")
    (sample, methods), ingested = impute_full_sample(spec, None, "main"), ingest(spec, "main")
    sent = pickle.dumps(payload_of(sample))
    assert SECRET.encode() in pickle.dumps(ingested) and SECRET.encode() not in sent
    there, here = (
        reimpute_block(pickle.loads(sent), "split", range(3)),
        methods["split"].reimpute(sample, range(3)),
    )
    assert here.by_table[0].any() and (there.by_table[0] == here.by_table[0]).all()

    other = WorkerPayload("another version", spec, ingested, sample.edited, sample.imputed)
    assert "another version of hotdeck" in str(reimpute_block(other, "split", range(3)))
