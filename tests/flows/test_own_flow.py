"""The flows, called from a user's own flow or by another user, and the server that they use."""

import base64
import json
import os
import shutil
import socket
import subprocess
import sys

import pytest

from commands import command, environment, write_survey
from surveys import clustered

pytestmark = pytest.mark.long

SECRET = "Ozymandias Quill"
PROGRAM = """
import json
from pathlib import Path

from prefect import flow
from prefect.settings import get_current_settings

import hotdeck
from hotdeck.flows.wave import run_wave
from hotdeck.flows.waves import backfill, run_new_waves

settings, spec, out = get_current_settings(), Path("survey.yaml"), Path("out")
found = {"telemetry": [settings.cloud.enable_orchestration_telemetry, settings.telemetry.enable_resource_metrics]}
calls = {
    "good": lambda: run_wave(spec, 1, out),
    "bad": lambda: run_wave(spec, 0, out),
    "gate": lambda: run_wave("survey.yaml", "2", "out"),
    "backfill": lambda: backfill(spec, 0, 0, out),
    "schedule": lambda: run_new_waves(spec, Path("other"), 0),
}


@flow(persist_result=True)
def mine(name):
    return calls[name]().as_posix()


for name in calls:
    try:
        found[name] = mine(name)
    except hotdeck.HotdeckError as error:
        found[name] = [isinstance(error, hotdeck.GateError), str(error.error)]
Path("found.json").write_text(json.dumps(found))
"""


def test_a_users_flow_gets_hotdecks_errors_and_prefect_gets_no_record(tmp_path, server):
    write_survey(tmp_path, edits=[{"name": "low", "rule": "pay < 100", "on_fail": "stop"}])
    (tmp_path / "main.csv").rename(tmp_path / "1.csv")
    clustered().assign(pay=SECRET).to_csv(tmp_path / "0.csv", index=False)
    named = clustered().assign(id=[f"{SECRET} {number}" for number in range(400)])
    named.assign(pay=named["pay"] + 100).to_csv(tmp_path / "2.csv", index=False)
    env = environment(tmp_path / "home", PREFECT_API_URL=server.url, PREFECT_LOGGING_LEVEL="DEBUG")
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]

    found = json.loads((tmp_path / "found.json").read_text())
    assert (found.pop("telemetry"), found.pop("good")) == ([False, False], "out/survey/1/r001")
    assert {name: is_gate for name, (is_gate, _) in found.items()} == {
        "bad": False,
        "gate": True,
        "backfill": False,
        "schedule": False,
    }
    assert all(SECRET in text for _, text in found.values())
    pickles = [base64.b64decode(path.read_bytes()) for path in (tmp_path / "home/storage").iterdir()]
    assert sum(b"hotdeck check" in each for each in pickles) >= len(found)
    assert SECRET.encode() not in b"".join(
        [*pickles, server.stored(), done.stderr.encode(), done.stdout.encode()]
    )


def test_a_profile_is_named_as_the_source_of_an_address_and_its_password_is_not_shown(tmp_path):
    write_survey(tmp_path)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unanswered.getsockname()[1]}/api"
        profiles = tmp_path / "profiles.toml"
        profiles.write_text(
            f'active = "work"\n[profiles.work]\nPREFECT_API_URL = "http://ann:sesame@{place}"\n'
        )
        done = command("run", "survey.yaml", folder=tmp_path, env=environment(tmp_path))
    assert done.returncode == 1 and "sesame" not in done.stderr and "PREFECT_API_URL" not in done.stderr
    assert (
        f"http://{place} does not answer" in done.stderr
        and f"the profile `work` in {profiles}" in done.stderr
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (".env", "PREFECT_API_URL={}"),
        ("prefect.toml", '[api]\nurl = "{}"'),
        ("pyproject.toml", '[tool.prefect]\napi.url = "{}"'),
    ],
)
def test_a_file_is_named_as_the_source_of_an_address(flows, server, tmp_path, monkeypatch, name, text):
    from hotdeck.flows.hosting.server import prefect_server

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    (tmp_path / name).write_text(text.format(server.url))
    with prefect_server() as used:
        assert str(used) == f"the Prefect server at {server.url}, from the file {tmp_path / name}"
    monkeypatch.setenv("PREFECT_API_URL", server.url)
    with prefect_server() as used:
        assert str(used).endswith("from the environment variable PREFECT_API_URL")


@pytest.mark.skipif(
    not shutil.which("setpriv") or os.geteuid() != 0, reason="only root can give files to another user"
)
def test_a_colleague_without_access_gets_one_error_and_leaves_the_record_alone(flows, server, tmp_path):
    """The files become another user's, and the colleague is root without its privileges."""
    write_survey(tmp_path)
    wave = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None).parent
    for path in (wave, *wave.rglob("*")):
        os.chown(path, 65534, 65534)
    for path in (wave, wave / ".lock", wave / "last_run.json"):
        path.chmod(0o777)
    published = (wave / "last_run.json").read_bytes()
    unprivileged = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    done = subprocess.run(
        [*unprivileged, sys.executable, "-m", "hotdeck", "run", "survey.yaml"],
        cwd=tmp_path,
        env=server.env,
        capture_output=True,
        text=True,
    )
    using, error = done.stderr.splitlines()
    assert using == f"Using the Prefect server at {server.url}, from the environment variable PREFECT_API_URL"
    assert done.returncode == 2 and "You have no permission" in error
    assert (wave / "last_run.json").read_bytes() == published
