"""What has happened to a release since it was made: approval, withdrawal and pruning.

A release is never changed, so each of these is a small JSON file beside it, such as `r001.approved`.
"""

import json
from pathlib import Path
from typing import Literal

from hotdeck.release.wave_record import Recorded, recorded_in

Mark = Literal["approved", "withdrawn", "pruned"]

# A file of the release itself. It appears in the same rename, so no crash can leave the release looking approved.
NEEDS_APPROVAL = "needs_approval.txt"


def mark_file(release: Path, mark: Mark) -> Path:
    return release.with_name(f"{release.name}.{mark}")


def has_mark(release: Path, mark: Mark) -> bool:
    return mark_file(release, mark).exists() or _recorded(release, mark) is not None


def _recorded(release: Path, mark: Mark) -> str | None:
    """A withdrawal outlasts the loss of its file."""
    return (
        recorded_in(release.parent).get(release.name, Recorded()).withdrawal if mark == "withdrawn" else None
    )


def described(release: Path, mark: Mark) -> str:
    """Like `withdrawn by ann on 2027-03-01 (wrong weights)`. A mark that cannot be read still counts."""
    try:
        record = json.loads(_recorded(release, mark) or mark_file(release, mark).read_text("utf-8"))
        why = f" ({record['why']})" if "why" in record else ""
        return f"{mark} by {record['by']} on {record['at'][:10]}{why}"
    except (OSError, ValueError, KeyError, TypeError):
        return mark


def is_waiting(release: Path) -> bool:
    if has_mark(release, "approved") or has_mark(release, "withdrawn"):
        return False
    try:
        # The manifest lists the file too, so the loss of either one approves nothing.
        return (release / NEEDS_APPROVAL).exists() or NEEDS_APPROVAL in _listed_files(release)
    except PermissionError:
        # It cannot be seen to be in force.
        return True


def caution(release: Path) -> str | None:
    """A warning, without its full stop, for whoever uses a release that is withdrawn or waits for approval."""
    name = f"the release {release.name} of the wave {release.parent.name}"
    if has_mark(release, "withdrawn"):
        return f"{name} was {described(release, 'withdrawn')}, so do not publish its numbers"
    if is_waiting(release):
        return f"{name} is waiting for approval, so do not publish its numbers yet"
    return None


def _listed_files(release: Path) -> list[str]:
    try:
        return list(json.loads((release / "manifest.json").read_text("utf-8"))["outputs"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
