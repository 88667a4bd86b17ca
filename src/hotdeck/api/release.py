"""A published release, and `open_release`."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from hotdeck.api.questions import Questions
from hotdeck.errors import HotdeckError, HotdeckWarning
from hotdeck.release.completed_file import as_frame, orders_in, with_orders
from hotdeck.release.manifest import checked_file, find_release, read_manifest
from hotdeck.release.marks import caution
from hotdeck.release.questions import donor_warnings, software_warnings
from hotdeck.release.restore import Restored, microdata, restore
from hotdeck.report.notebook import notebook_summary, unreadable_summary
from hotdeck.variance.imputed_sample import ImputedSample


class Release(Questions):
    """A published release, from `open_release`. Each file is checked against its hash when it is first read.

    Attributes
    ----------
    path : pathlib.Path
        The release's folder.
    manifest : mapping
        The content of manifest.json: the spec, the inputs' hashes, the counts and the warnings.
    estimates : pandas.DataFrame
        The published estimates. A suppressed row has no numbers.
    completed : pandas.DataFrame
        The input's rows with the items completed, and a flag after each item.
    donors : pandas.DataFrame
        The donor of each imputed value.
    audit : pandas.DataFrame
        Each incoming value that was not kept, with the rule that removed it.
    edit_failures : pandas.DataFrame
        A row for each record and each edit that it failed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest: Mapping[str, Any] = read_manifest(path)

    def __repr__(self) -> str:
        return f"Release({str(self.path)!r})"

    def _repr_html_(self) -> str:
        """It reads only the public files. One that cannot be read is named, since a display should not raise."""
        try:
            metrics = json.loads(checked_file(self.path, self.manifest, "metrics.json").read_text("utf-8"))
        except HotdeckError as error:
            return unreadable_summary(self.manifest, str(error))
        return notebook_summary(self.manifest, metrics, caution(self.path))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return as_frame(pq.read_table(checked_file(self.path, self.manifest, "estimates.parquet")))

    @cached_property
    def completed(self) -> pd.DataFrame:
        return self._new_completed()

    @cached_property
    def donors(self) -> pd.DataFrame:
        return self._microdata("donors")

    @cached_property
    def audit(self) -> pd.DataFrame:
        return self._microdata("audit")

    @cached_property
    def edit_failures(self) -> pd.DataFrame:
        return self._microdata("edit_failures")

    @cached_property
    def _restored(self) -> Restored:
        return restore(self.path)

    def _new_completed(self) -> pd.DataFrame:
        table = microdata(self.path, self.manifest, "completed")
        return with_orders(as_frame(table), orders_in(table))

    def _question_warnings(self, sample: ImputedSample) -> Iterator[str]:
        yield from software_warnings(self.manifest, sample)
        yield from donor_warnings(self.manifest, sample)
        yield from super()._question_warnings(sample)

    def _microdata(self, name: str) -> pd.DataFrame:
        return as_frame(microdata(self.path, self.manifest, name))


def open_release(path: str | os.PathLike[str]) -> Release:
    """Open a release that `hotdeck run` published.

    Parameters
    ----------
    path : str or path
        The release's folder, or its wave's folder for the latest release of that wave.

    Returns
    -------
    Release

    Raises
    ------
    HotdeckError
        If there is no release there, or it cannot be read.

    Warns
    -----
    HotdeckWarning
        If the release is withdrawn, or waits for approval.

    Examples
    --------
    >>> import hotdeck
    >>> release = hotdeck.open_release("survey/main")
    >>> release.path.name
    'r001'
    >>> len(release.completed) == release.manifest["records"]
    True
    """
    release = Release(find_release(path))
    if text := caution(release.path):
        warnings.warn(text, HotdeckWarning, stacklevel=2)
    return release
