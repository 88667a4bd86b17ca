"""The manifest's record of the code and the libraries."""

import re
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest

from hotdeck.release import software
from hotdeck.release.software import LIBRARIES, code_digest, digest_of, other_software, source_files
from hotdeck.runs import fingerprints

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
# They run the stages, lock folders, count threads and draw on the terminal.
CHANGE_NO_RESULT = {"distributed", "filelock", "httpx", "prefect", "prefect-dask", "rich", "threadpoolctl"}
CHANGE_NO_RESULT |= {"typer", "uvicorn"}
DISTRIBUTIONS = {
    "duckdb_functions": "duckdb",
    "pydantic_core": "pydantic",
    "sklearn": "scikit-learn",
    "yaml": "pyyaml",
}


def test_every_library_is_listed_or_known_to_change_no_result():
    needed = {re.match(r"[\w-]+", each)[0].lower() for each in PROJECT["project"]["dependencies"]}
    code = "\n".join(path.read_text("utf-8") for path in source_files().values() if path.suffix == ".py")
    modules = re.findall(
        r"^ *(?:import (\w+)[\w.]*(?: as \w+)?(?: +#.*)?$|from (\w+)[\w.]* import )", code, re.M
    )
    imported = {"".join(each) for each in modules} - {*sys.stdlib_module_names, "hotdeck"}
    assert {"numpy", "llvmlite"} <= imported
    needed |= {DISTRIBUTIONS.get(name, name.replace("_", "-")) for name in imported}
    assert needed - CHANGE_NO_RESULT - set(LIBRARIES) == set()
    assert set(LIBRARIES) - {"tzdata"} <= set(software.software()["packages"])


def test_the_digest_covers_exactly_the_files_of_the_wheel():
    settings = PROJECT["tool"]["setuptools"]
    in_wheel = set()
    for package in settings["packages"]:
        home = max(
            (each for each in settings["package-dir"] if f"{package}.".startswith(f"{each}.")), key=len
        )
        folder = ROOT.joinpath(settings["package-dir"][home], *package.removeprefix(home).split("."))
        for pattern in ["*.py", *settings["package-data"].get(package, [])]:
            names = (path.relative_to(folder).as_posix() for path in folder.glob(pattern))
            in_wheel |= {f"{package.replace('.', '/')}/{name}" for name in names}
    assert set(source_files()) == in_wheel
    assert {"hotdeck/flows/wave.py", "hotdeck/report/templates/report.html"} <= in_wheel


def test_the_digest_follows_the_text_and_the_names_but_not_the_line_ends(tmp_path):
    files, name = source_files(), "hotdeck/report/templates/report.html"
    text, copy = files[name].read_text("utf-8"), tmp_path / "copy"
    for newline in ("\n", "\r\n"):
        copy.write_text(text, "utf-8", newline=newline)
        assert digest_of(files | {name: copy}) == code_digest()
    copy.write_text(text + " ", "utf-8")
    assert digest_of(files | {name: copy}) != code_digest()
    assert digest_of({"a.py": copy}) != digest_of({"b.py": copy})


@pytest.mark.parametrize("library", ["numpy", "jinja2", "prefect"])
def test_a_listed_library_is_part_of_the_stages_fingerprints(library, monkeypatch):
    before = fingerprints.code_version()
    monkeypatch.setattr(software, "version", lambda name: "0" if name == library else version(name))
    assert (fingerprints.code_version.__wrapped__() != before) == (library in LIBRARIES)


@pytest.mark.parametrize(
    ("packages", "digest", "words"),
    [
        ({}, None, None),
        ({"prefect": "1", "jinja2": "1", "python": "{}.{}.99".format(*sys.version_info)}, None, None),
        ({}, "f" * 64, "by other code of hotdeck"),
        ({"hotdeck": "0.1.0"}, "f" * 64, "by hotdeck 0.1.0"),
        ({"numpy": "1.0", "python": "3.9.1"}, None, "and numpy 1.0 (here"),
    ],
)
def test_only_software_that_can_change_a_value_is_named(packages, digest, words):
    here = software.software()
    found = other_software(
        {"code": {"sha256": digest or code_digest()}, "packages": here["packages"] | packages}
    )
    assert words in found if words else found is None
