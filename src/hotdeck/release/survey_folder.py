"""The waves that a survey's folder holds, and those that it has lost."""

from pathlib import Path

from hotdeck.release.folder import releases_in
from hotdeck.release.wave_names import in_order
from hotdeck.release.wave_record import recorded_waves


def published_waves(survey: Path) -> list[str]:
    return in_order(folder.name for folder in survey.glob("*") if releases_in(folder))


def lost_waves(survey: Path) -> list[str]:
    """Those that had a release and have none. The oldest do not count, since they may have gone to an archive."""
    published = published_waves(survey)
    waves = in_order([*published, *recorded_waves(survey)])
    return [wave for wave in waves[waves.index(published[0]) if published else 0 :] if wave not in published]
