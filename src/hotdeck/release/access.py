"""Who may read the files that hold records."""

from pathlib import Path

from hotdeck.errors import HotdeckError


class NoAccess(HotdeckError):
    """This user lacks a permission. Nothing is known to be wrong with the files."""


def no_access(path: Path) -> NoAccess:
    return NoAccess(
        f"You have no permission to use {path}. Ask its owner to do this, or to run the wave again with "
        "`output: {access: group}`, which opens it to the output folder's group."
    )
