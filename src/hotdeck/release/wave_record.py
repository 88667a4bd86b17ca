"""The record of a wave's releases. It lies beside the wave's folder, to show if that is lost or is an older copy."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

_SUFFIX = ".releases.json"


@dataclass(frozen=True)
class Recorded:
    was_latest: bool = False
    # The text of the release's mark, if it was withdrawn.
    withdrawal: str | None = None
    # As in the last_run.json of the run that made or kept it.
    files: str = ""
    settings: str = ""


def record_of(folder: Path) -> Path:
    return folder.parent / (folder.name + _SUFFIX)


def recorded_in(folder: Path) -> dict[str, Recorded]:
    """By name, the oldest first. A record that cannot be read says nothing."""
    try:
        entries = json.loads(record_of(folder).read_text("utf-8"))
        numbers = sorted(int(name[1:]) for name in entries)
        return {(name := f"r{number:03}"): Recorded(**entries[name]) for number in numbers}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def record_text(recorded: dict[str, Recorded]) -> str:
    return json.dumps({name: asdict(each) for name, each in recorded.items()}, indent=2) + "\n"


def recorded_waves(survey: Path) -> list[str]:
    return [path.name.removesuffix(_SUFFIX) for path in survey.glob(f"[!.]*{_SUFFIX}")]
