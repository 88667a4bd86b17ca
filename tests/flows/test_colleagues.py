"""A second Unix user at work in the same output folder."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

import hotdeck
from commands import write_survey
from releases import hashes

pytestmark = [
    pytest.mark.operations,
    pytest.mark.skipif(
        sys.platform != "linux" or os.geteuid() != 0, reason="only root can act as other users"
    ),
]

COLLEAGUE, OUTSIDER, OFFICE = 61001, 61002, 61000


@pytest.fixture(scope="module")
def office(server):
    """A folder that other users can enter, with a copy of Python, since the tests' own may be in root's home."""
    with tempfile.TemporaryDirectory() as name:
        folder, library = Path(name), Path(sysconfig.get_path("stdlib"))
        folder.chmod(0o755)
        unneeded = shutil.ignore_patterns("site-packages", "test", "config-*", "*.opt-?.pyc")
        shutil.copytree(library, folder / "lib" / library.name, ignore=unneeded)
        for shared in library.parent.glob("libpython*.so*"):
            shutil.copy(shared, folder / "lib")
        shutil.copy(sys.executable, folder / "python")
        for user in (COLLEAGUE, OUTSIDER):
            (folder / str(user)).mkdir()
            os.chown(folder / str(user), user, user)

        def python(user, *arguments):
            home, sites = folder / str(user), [each for each in sys.path if each.endswith("site-packages")]
            env = server.env | {"HOME": str(home), "PREFECT_HOME": str(home), "USER": str(user)}
            env |= {"PYTHONHOME": name, "LD_LIBRARY_PATH": f"{name}/lib", "TMPDIR": str(home)}
            start = f"import site; list(map(site.addsitedir, {sites})); from hotdeck.cli import main; main()"
            return subprocess.run(
                [folder / "python", "-c", start, *map(str, arguments)],
                user=user,
                group=user,
                extra_groups=[OFFICE] if user == COLLEAGUE else [],
                umask=0o077,
                cwd=home,
                env=env,
                capture_output=True,
                text=True,
            )

        if python(OUTSIDER, "--version").returncode:
            pytest.skip("hotdeck is installed where other users cannot read it")
        yield folder, python


def published(flows, office, name, **spec):
    folder = office[0] / name
    (folder / "out").mkdir(parents=True)
    os.chown(folder / "out", -1, OFFICE)
    write_survey(folder, **spec)
    return folder, flows.launch_wave(folder / "survey.yaml", "main", folder / "out", None)


def test_owner_only_files_are_refused_and_not_called_damaged(flows, office):
    (folder, release), command = published(flows, office, "owner"), office[1]
    # Even where the colleague could write.
    for path in (release.parent, release.with_name(".lock")):
        path.chmod(0o777)
    before = hashes(folder)
    refused = command(COLLEAGUE, "run", folder / "survey.yaml", "--out", folder / "out")
    assert refused.returncode == 2 and "no permission" in refused.stderr, refused.stderr
    verified = command(COLLEAGUE, "verify", release)
    assert "not as it was" not in verified.stderr and "permission" in verified.stdout + verified.stderr
    assert command(COLLEAGUE, "status", folder / "out").returncode == 0
    assert hashes(folder) == before


def test_a_colleague_in_the_group_can_do_everything(flows, office):
    keys = {"output": {"access": "group"}, "publication": {"approval": True}}
    (folder, first), command = published(flows, office, "group", **keys), office[1]
    out, second = folder / "out", first.with_name("r002")
    assert "no permission" in command(OUTSIDER, "approve", first).stderr
    for arguments in (
        ["approve", first],
        ["withdraw", first, "--why", "a doubt"],
        ["run", folder / "survey.yaml", "--out", out],
    ):
        done = command(COLLEAGUE, *arguments)
        assert done.returncode == 0, done.stderr
    assert "because r001 was withdrawn" in done.stderr
    assert str(COLLEAGUE) in first.with_name("r001.approved").read_text()

    # The colleague's umask is 077, and the colleague's own group is another.
    records = {*out.glob("*/*/warehouse*"), *out.glob("*/*/*/microdata"), *out.glob("*/*/*/microdata/**/*")}
    assert second.stat().st_uid == COLLEAGUE and len(hotdeck.open_release(second).completed)
    assert all(path.stat().st_gid == OFFICE and path.stat().st_mode & 0o040 for path in out.rglob("*"))
    assert not any(path.stat().st_mode & 0o007 for path in records)
    assert command(COLLEAGUE, "prune", out, "--microdata-older-than", 0, "--yes").returncode == 0
    assert not (first / "microdata").exists() and (second / "microdata").exists()
