"""The files that a spec names."""

import glob
import os
import re
from pathlib import Path

from hotdeck.decoding import as_utf8
from hotdeck.errors import HotdeckError, as_typed, lookalike_in
from hotdeck.spec.input_keys import File
from hotdeck.spec.keys import Spec, checked_wave

# What a backslash and a letter become between double quotes, in YAML or in Python.
_ESCAPES = str.maketrans({"\t": r"\t", "\n": r"\n", "\r": r"\r", "\u2028": r"\L", "\u2029": r"\P"})


def input_files(spec: Spec, wave: str, has_data: bool = False) -> dict[str, list[Path]]:
    """By their key in the spec, with layouts, catalogs and suites. Each is known to be there."""
    checked_wave(wave)
    source = spec.settings.input
    if source.path is None and not has_data:
        raise HotdeckError(f"{spec.place('input.path')}: this is required. Give the path of the data file.")
    sections: dict[str, tuple[str | None, File]] = {} if has_data else {"input": (source.path, source)}
    sections |= {f"input.join[{number}]": (join.path, join) for number, join in enumerate(source.join)}
    if source.donor_file is not None:
        sections["input.donor_file"] = (source.donor_file.path, source.donor_file)
    files = {}
    for key, (path, options) in sections.items():
        files[key] = matching(spec.folder, str(path).replace("{wave}", wave), spec.place(f"{key}.path"))
        for option, extra in companions(options, wave).items():
            files[f"{key}.{option}"] = [_readable(spec.folder, extra, spec.place(f"{key}.{option}"))]
    if overrides := source.overrides_file:
        file = spec.folder / (name := overrides.path.replace("{wave}", wave))
        # Most waves have no corrections, and a schedule must not wait for a file of none.
        if name == overrides.path or file.exists() or not file.parent.is_dir():
            files["input.overrides"] = [_readable(spec.folder, name, spec.place("input.overrides"))]
    return files | {key: [path] for key, path in suite_files(spec, wave).items()}


def suite_files(spec: Spec, wave: str) -> dict[str, Path]:
    gates = spec.settings.gates
    paths = {"gates.incoming_suite": gates.incoming_suite, "gates.completed_suite": gates.completed_suite}
    return {
        key: _readable(spec.folder, path.replace("{wave}", wave), spec.place(key))
        for key, path in paths.items()
        if path
    }


def suite_texts(spec: Spec, wave: str) -> dict[str, str]:
    files = suite_files(spec, wave).items()
    return {
        key: as_utf8(path.read_bytes(), None, path.name, "Save it as UTF-8.")[0].decode()
        for key, path in files
    }


def companions(options: File, wave: str) -> dict[str, str]:
    """The paths of the files that describe a data file, by option."""
    paths = {"layout": options.layout, "catalog": options.catalog}
    return {option: path.replace("{wave}", wave) for option, path in paths.items() if isinstance(path, str)}


def matching(folder: Path, pattern: str, place: str) -> list[Path]:
    """The file of this very name, or else all that match it, in order of name."""
    try:
        is_pattern = not (folder / pattern).exists() and glob.has_magic(pattern)
    except OSError:
        is_pattern = False
    if not is_pattern:
        return [_readable(folder, pattern, place)]
    # pathlib's glob takes no absolute pattern, and would match hidden files.
    if not (names := sorted(glob.glob(pattern, root_dir=folder))):  # noqa: PTH207
        advice = _mistyped(folder, pattern) or "Paths are relative to the spec."
        raise HotdeckError(f"{place}: no file matches {folder / _as_written(pattern)}. {advice}")
    return [_readable(folder, name, place) for name in names]


def _readable(folder: Path, name: str, place: str) -> Path:
    path = folder / name
    try:
        with path.open("rb") as file:
            is_empty = not file.read(1)
    except OSError as error:
        advice = _mistyped(folder, name) or "Paths are relative to the spec, and {wave} comes from --wave."
        raise HotdeckError(
            f"{place}: {folder / _as_written(name)} cannot be read ({error.strerror}). {advice}"
        ) from None
    if is_empty:
        raise HotdeckError(f"{place}: {path.name} is empty. Copy or write it again.")
    return path


def _as_written(name: str) -> str:
    return name.translate(_ESCAPES)


def _mistyped(folder: Path, name: str) -> str:
    """The cause and the remedy, if the way in which a path is written may be why no file was found."""
    written = _as_written(name)
    forward = written.replace("\\", "/")
    if os.name != "nt" and re.match(r"[A-Za-z]:/|//", forward):
        return (
            "It names a Windows drive or share, and this system is not Windows. Give the file's path from the spec's "
            "folder, with forward slashes."
        )
    if written != name:
        return f"Between double quotes, a backslash and a letter became a control character. Write {forward}"
    if os.name != "nt" and forward != name:
        return f"Only Windows takes a backslash between folders. Use forward slashes: {forward}"
    plain = as_typed(name).strip("'\"")
    # A file's own name may well have a dash or an apostrophe of this kind.
    is_cause = plain != as_typed(name) or glob.glob(plain, root_dir=folder)  # noqa: PTH207
    if is_cause and (cause := lookalike_in(name, with_remedy=False)):
        return f"The path holds {cause}. Write {plain}"
    return ""
