"""The code and the libraries that write a release, and how those that are running differ from a manifest's."""

import hashlib
import json
import platform
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path

from hotdeck.errors import in_words
from hotdeck.release.manifest import Manifest

# Every library that affects a result, and whether it can change a value or only the checks and the pages.
LIBRARIES = {
    "duckdb": True,
    "great-expectations": False,
    "jinja2": False,
    "llvmlite": True,
    "markupsafe": False,
    "numba": True,
    "numpy": True,
    "olefile": True,
    "pandas": True,
    "pyarrow": True,
    "pydantic": True,
    "pyreadstat": True,
    "python-calamine": True,
    "pyyaml": True,
    "rdata": True,
    "scikit-learn": True,
    "scipy": True,
    "tzdata": True,
    "xlsxwriter": False,
}
# In a checkout, the last three are outside the folder of the first.
_PACKAGES = ("hotdeck", "hotdeck.flows", "hotdeck.sql", "hotdeck.tasks")
_ENDINGS = (".css", ".html", ".json", ".py", ".sql", ".typed", ".yaml")


def source_files() -> dict[str, Path]:
    """By their names in the wheel. The packages are not imported, since `flows` would bring in Prefect."""
    files = {}
    for package in _PACKAGES:
        found = find_spec(package)
        assert found and found.submodule_search_locations
        folder = Path(next(iter(found.submodule_search_locations)))
        for path in folder.rglob("*"):
            parts = path.relative_to(folder).parts
            if path.suffix in _ENDINGS and not any(part.startswith(".") for part in parts):
                files["/".join([*package.split("."), *parts])] = path
    return files


def digest_of(files: Mapping[str, Path]) -> str:
    """Of the names and the text. Git on Windows may end each line with CRLF, which changes no result."""
    hashes = {
        name: hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        for name, path in files.items()
    }
    return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()


@cache
def code_digest() -> str:
    return digest_of(source_files())


def versions_of(names: Iterable[str]) -> dict[str, str]:
    """Of those that are installed. Some systems have their own time zones, and no `tzdata`."""
    versions = {}
    for name in names:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def software() -> dict[str, dict[str, str]]:
    """The manifest's entries. Prefect changes no result, and is named for whoever sets up the same run again."""
    return {
        "code": {"sha256": code_digest()},
        "packages": {"python": platform.python_version()} | versions_of(["hotdeck", *LIBRARIES, "prefect"]),
    }


def other_software(manifest: Manifest) -> str | None:
    """Words that follow "was written", if the code or a library that can change a value is not the one here."""
    here = software()
    then, now = manifest["packages"], here["packages"]
    clauses = []
    if then["hotdeck"] != now["hotdeck"]:
        clauses.append(f"by hotdeck {then['hotdeck']} (this is {now['hotdeck']})")
    elif "code" in manifest and manifest["code"]["sha256"] != here["code"]["sha256"]:
        digests = [each["code"]["sha256"][:12] for each in (manifest, here)]
        clauses.append(f"by other code of hotdeck {now['hotdeck']} (digest {digests[0]}, here {digests[1]})")
    shared = [
        name for name, changes_values in LIBRARIES.items() if changes_values and name in then and name in now
    ]
    others = [name for name in shared if then[name] != now[name]]
    # Python's patch releases leave its arithmetic alone.
    if then["python"].split(".")[:2] != now["python"].split(".")[:2]:
        others.insert(0, "python")
    if others:
        clauses.append(f"with {in_words(f'{name} {then[name]} (here {now[name]})' for name in others)}")
    return " and ".join(clauses) or None
