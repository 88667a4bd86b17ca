"""Whether a wave's input files have arrived and lie still."""

import glob
import os
import time
from contextlib import suppress
from pathlib import Path

from hotdeck.errors import HotdeckError
from hotdeck.readers.paths import companions
from hotdeck.runs.file_state import changed_at, is_being_written
from hotdeck.spec.keys import Spec

# Whatever stands still for longer than this is taken to be stuck.
HOURS_OF_PATIENCE = 24


def check_input_folder(spec: Spec) -> None:
    """A mistyped path, or a share that is not mounted, would otherwise look like a month without a delivery."""
    if spec.settings.input.path is None:
        raise HotdeckError(f"{spec.place('input.path')}: this is required. Give the path of the data file.")
    path = Path(spec.settings.input.path)
    fixed = next(each for each in path.parents if "{wave}" not in str(each) and not glob.has_magic(str(each)))
    try:
        os.scandir(spec.folder / fixed).close()
    except OSError as error:
        raise HotdeckError(
            f"{spec.place('input.path')}: the folder {spec.folder / fixed} cannot be read ({error.strerror}). "
            "Make it or mount it, or correct the path."
        ) from None


def has_arrived(spec: Spec, wave: str) -> bool:
    """Whether the wave's main file is there, in whatever state."""
    return bool(_present(spec, str(spec.settings.input.path), wave))


def file_on_its_way(spec: Spec, wave: str, settle_seconds: float) -> Path | None:
    """Of the files that are there, one that has changed within `settle_seconds` or is open for writing."""
    patience = HOURS_OF_PATIENCE * 3600
    for path in (path for pattern in _patterns(spec, wave) for path in _present(spec, pattern, wave)):
        # What cannot be read is reported when the wave's files are listed.
        with suppress(OSError):
            if is_being_written(path):
                # Not `changed_at`, for on Windows a writer may admit no reader.
                about = path.stat()
                if time.time() - max(about.st_mtime, about.st_ctime) > patience + settle_seconds:
                    raise HotdeckError(
                        f"{path} is open for writing, and has not changed for {HOURS_OF_PATIENCE} hours. Close the "
                        "program that holds it."
                    )
                return path
            age = time.time() - changed_at(path) / 1e9
            if age < -patience:
                raise HotdeckError(f"{path} is dated in the future. Set the clock, and copy the file again.")
            if settle_seconds and age < settle_seconds:
                return path
    return None


def _patterns(spec: Spec, wave: str) -> list[str]:
    source, gates = spec.settings.input, spec.settings.gates
    sections = [source, *source.join, *filter(None, [source.donor_file])]
    paths = [
        *(section.path for section in sections),  # type: ignore[attr-defined]
        *(path for section in sections for path in companions(section, wave).values()),
        gates.incoming_suite,
        gates.completed_suite,
    ]
    return list(filter(None, paths))


def _present(spec: Spec, pattern: str, wave: str) -> list[Path]:
    name = pattern.replace("{wave}", wave)
    # pathlib's glob takes no absolute pattern, and would match hidden files.
    names = {*glob.glob(glob.escape(name), root_dir=spec.folder)} or glob.glob(name, root_dir=spec.folder)  # noqa: PTH207
    return [spec.folder / name for name in sorted(names)]
