"""The files that a spec names."""

import glob
from pathlib import Path

from hotdeck.decoding import as_utf8
from hotdeck.errors import HotdeckError
from hotdeck.spec.input_keys import File
from hotdeck.spec.keys import Spec, checked_wave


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
            files[f"{key}.{option}"] = [_readable(spec.folder / extra, spec.place(f"{key}.{option}"))]
    return files | {key: [path] for key, path in suite_files(spec, wave).items()}


def suite_files(spec: Spec, wave: str) -> dict[str, Path]:
    gates = spec.settings.gates
    paths = {"gates.incoming_suite": gates.incoming_suite, "gates.completed_suite": gates.completed_suite}
    return {
        key: _readable(spec.folder / path.replace("{wave}", wave), spec.place(key))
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
        return [_readable(folder / pattern, place)]
    # pathlib's glob takes no absolute pattern, and would match hidden files.
    if not (names := sorted(glob.glob(pattern, root_dir=folder))):  # noqa: PTH207
        raise HotdeckError(f"{place}: no file matches {folder / pattern}. Paths are relative to the spec.")
    return [_readable(folder / name, place) for name in names]


def _readable(path: Path, place: str) -> Path:
    try:
        with path.open("rb") as file:
            is_empty = not file.read(1)
    except OSError as error:
        raise HotdeckError(
            f"{place}: {path} cannot be read ({error.strerror}). Paths are relative to the spec, "
            "and {wave} comes from --wave."
        ) from None
    if is_empty:
        raise HotdeckError(f"{place}: {path.name} is empty. Copy or write it again.")
    return path
