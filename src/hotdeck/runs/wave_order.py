"""A survey's waves: which there are, in what order, and which releases rest on a wave that has since changed."""

import glob
import re
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

from hotdeck.errors import HotdeckError, listing
from hotdeck.readers.ingest import values_of
from hotdeck.release.folder import latest_in, lost_in, releases_in, write_whole
from hotdeck.release.manifest import read_manifest, required_latest
from hotdeck.release.marks import has_mark
from hotdeck.release.survey_folder import published_waves
from hotdeck.release.wave_names import in_order, odd_names, show_order
from hotdeck.release.wave_record import recorded_waves
from hotdeck.runs.compared_waves import why_outdated
from hotdeck.spec.keys import FOLDER_NAME, Spec

STALE = "stale"

_PICKS_A_WAVE = re.compile(r"(?P<column>[\w\" ]+?)\s*==?\s*'?\{wave\}'?")


class Unordered(HotdeckError):
    """Its message quotes only the names of waves."""


def input_waves(spec: Spec) -> list[str]:
    """From the files that match `input.path`, or the values that `input.where` picks from."""
    path, where = spec.settings.input.path or "", spec.settings.input.where or ""
    if "{wave}" in path:
        names = _named_by_files(spec.folder, path)
    elif "{wave}" not in where:
        names = ["main"]
    elif picked := _PICKS_A_WAVE.match(where):
        names = values_of(spec, picked["column"])
    else:
        raise HotdeckError(
            f"{spec.place('input.where')}: the waves cannot be listed. Begin it as in `month = {{wave}}`, with a "
            "derived column if need be."
        )
    return in_order(wave for wave in names if re.fullmatch(FOLDER_NAME, wave))


def require_usable_names(spec: Spec) -> None:
    """A delivery that is passed over must not look like none. A spreadsheet program's lock file begins with ~."""
    path = spec.settings.input.path or ""
    names = _named_by_files(spec.folder, path) if "{wave}" in path else []
    if unusable := sorted({each for each in names if not re.fullmatch(f"{FOLDER_NAME}|~.*", each)}):
        raise HotdeckError(
            f"{spec.place('input.path')}: {listing(path.replace('{wave}', each) for each in unusable)} is not read, "
            "since a wave's name has only letters, digits, dots, dashes, spaces and underscores. Rename or remove it."
        )
    stem, dot, ending = path.rpartition(".")
    other = stem + dot + ending.swapcase()
    if "{wave}" in stem and (passed_over := sorted(set(_named_by_files(spec.folder, other)) - set(names))):
        raise HotdeckError(
            f"{spec.place('input.path')}: {listing(other.replace('{wave}', each) for each in passed_over)} is "
            f"not read, since its name does not end in .{ending}. Rename or remove it."
        )


def waves_before(spec: Spec, wave: str, survey: Path, keeps_places: bool = False) -> list[str]:
    """Those that have input or a release, for a spec whose waves depend on their order."""
    # A lag must not pass over a wave whose folder is gone.
    recorded = [each for each in recorded_waves(survey) if keeps_places and show_order([each, wave])]
    waves = in_order([wave, *input_waves(spec), *published_waves(survey), *recorded])
    if not show_order(waves):
        odd = listing(odd_names(waves))
        raise Unordered(
            f"{spec.place('input')}: each wave uses those before it, and the names from {waves[0]} to "
            f"{waves[-1]} do not show their order. Name them alike, with any year first, as in 2027-01."
            + (f" These are unlike the rest, so rename or remove their files: {odd}." if odd else "")
        )
    return waves[: waves.index(wave)]


def previous_release(spec: Spec, wave: str, survey: Path) -> Path | None:
    """The latest release of the wave before this one. None for the first wave."""
    if not (waves := waves_before(spec, wave, survey)):
        return None
    previous = waves[-1]
    if not releases_in(survey / previous):
        raise HotdeckError(
            f"The wave {wave} takes values from the wave {previous}, which has no release in {survey}. Run that "
            "first, or use `hotdeck backfill`."
        )
    return required_latest(survey / previous, f"The wave {wave} takes values from the wave {previous}, which")


def stale_waves(survey: Path) -> dict[str, str]:
    """Why each is stale."""
    stale: dict[str, str] = {}
    before: Path | None = None
    waves = published_waves(survey)
    for wave in waves:
        if release := latest_in(survey / wave):
            # A manifest that cannot be read is a fault of its own wave, and of no other.
            with suppress(HotdeckError, PermissionError):
                if why := _why_stale(release, before, stale) or why_outdated(
                    read_manifest(release), survey, waves
                ):
                    stale[wave] = why
            before = release
    return stale


def _why_stale(release: Path, before: Path | None, stale: Container[str]) -> str | None:
    """`before` is the latest release of the last earlier wave that has one."""
    manifest = read_manifest(release)
    used = manifest["previous"]
    if used and has_mark(release.parents[1] / used["wave"] / used["release"], "withdrawn"):
        return f"it uses {used['release']} of the wave {used['wave']}, which was withdrawn"
    if used and (lost := lost_in(release.parents[1] / used["wave"])):
        return f"it rests on the wave {used['wave']}, whose {lost.name} is missing"
    if before and manifest["connects_waves"]:
        if used != named(before):
            return f"it does not use {before.name} of the wave {before.parent.name}"
        if before.parent.name in stale:
            return f"it uses the wave {before.parent.name}, which is stale"
    return None


def mark_stale(survey: Path) -> dict[str, str]:
    """It looks again after writing, since a run and a sign-off may both be at work."""
    marked = None
    while (stale := stale_waves(survey)) != marked:
        for wave in published_waves(survey):
            # The wave may be a colleague's. The file is only a notice: hotdeck itself goes by the manifests.
            with suppress(PermissionError):
                if wave in stale:
                    text = f"The latest release is stale: {stale[wave]}. Run the wave again.\n"
                    write_whole(survey / wave / STALE, text)
                else:
                    (survey / wave / STALE).unlink(missing_ok=True)
        marked = stale
    return stale


def named(release: Path | None) -> dict[str, str] | None:
    """As a manifest names it."""
    return None if release is None else {"wave": release.parent.name, "release": release.name}


def _named_by_files(folder: Path, path: str) -> list[str]:
    wildcards = {"*": "[^/]*", "?": "[^/]"}
    pieces = [
        "".join(
            wildcards.get(part) or ("[^/]" if len(part) > 2 and part[0] == "[" else re.escape(part))
            for part in re.split(r"(\*|\?|\[[^]]+\])", piece)
        )
        for piece in Path(path).as_posix().split("{wave}")
    ]
    pattern = pieces[0] + "(?P<wave>[^/]+?)" + "(?P=wave)".join(pieces[1:])
    # pathlib's glob takes no absolute pattern, and would match hidden files.
    names = glob.glob(path.replace("{wave}", "*"), root_dir=folder)  # noqa: PTH207
    return [match["wave"] for name in names if (match := re.fullmatch(pattern, Path(name).as_posix()))]
