"""Running the command line in a process of its own, on a small survey written to files."""

import os
import subprocess
import sys

import yaml

from surveys import clustered, clustered_spec


def environment(home, **settings):
    """Nothing of the developer's own Prefect set-up gets through."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return inherited | {"PREFECT_HOME": str(home), "DO_NOT_TRACK": "1"} | settings


def start(*arguments, folder, env=None):
    command = [sys.executable, "-m", "hotdeck", *arguments]
    env = env or environment(folder / "prefect")
    return subprocess.Popen(
        command, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8"
    )


def command(*arguments, folder, env=None):
    process = start(*arguments, folder=folder, env=env)
    output, errors = process.communicate(timeout=400)
    return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


def write_survey(folder, data=None, **spec):
    (clustered() if data is None else data).to_csv(folder / "main.csv", index=False)
    spec = clustered_spec() | {"input": {"path": "{wave}.csv", "id": "id"}} | spec
    (folder / "survey.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
