"""The library: `run` for a wave in memory, and `open_release` for a published one. Neither uses Prefect."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hotdeck.design.design import make_design
from hotdeck.diagnostics.warnings import data_warnings
from hotdeck.edits.apply import Edited
from hotdeck.errors import HotdeckError, HotdeckWarning
from hotdeck.imputation.full_sample import Imputed
from hotdeck.pipeline import estimates_of, impute_full_sample
from hotdeck.readers.ingest import as_read_for
from hotdeck.readers.paths import suite_files
from hotdeck.records.wave import Wave
from hotdeck.release.completed_file import Completed, as_frame, completed_file
from hotdeck.release.exports import exported_chunks
from hotdeck.release.manifest import checked_file, find_release, read_manifest
from hotdeck.release.restore import Restored, microdata, previous_wave, restore
from hotdeck.spec.keys import Spec
from hotdeck.spec.loading import validated
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.registry import methods_for


@dataclass(frozen=True, eq=False)
class Result:
    """What `run` returns. The frames have the columns of a release's files."""

    estimates: pd.DataFrame
    warnings: tuple[str, ...]
    _completed: Completed = field(repr=False)
    _imputed: Imputed = field(repr=False)
    _edited: Edited = field(repr=False)
    _exports: dict[str, Callable[[], Iterator[pa.Table]]] = field(repr=False)

    @cached_property
    def completed(self) -> pd.DataFrame:
        return as_frame(self._completed.table)

    @cached_property
    def donors(self) -> pd.DataFrame:
        return as_frame(self._imputed.donors)

    @cached_property
    def audit(self) -> pd.DataFrame:
        return as_frame(self._imputed.audit)

    @cached_property
    def edit_failures(self) -> pd.DataFrame:
        return as_frame(self._edited.failures)

    @cached_property
    def imputations(self) -> pd.DataFrame:
        """The files of `method: multiple`, one below the other."""
        return self._exported("multiple")

    @cached_property
    def fractional(self) -> pd.DataFrame:
        """The file of `method: fractional`, with its replicate weights."""
        return self._exported("fractional")

    def _exported(self, method: str) -> pd.DataFrame:
        if method not in self._exports:
            raise HotdeckError(
                f"No table of this run used `{method}`. Add it to `variance.method`, and run again."
            )
        return as_frame(pa.concat_tables(self._exports[method]()))


class Release:
    """What `open_release` returns. Each file is checked against its hash when it is first read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest: Mapping[str, Any] = read_manifest(path)

    def __repr__(self) -> str:
        return f"Release({str(self.path)!r})"

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return as_frame(pq.read_table(checked_file(self.path, self.manifest, "estimates.parquet")))

    @cached_property
    def completed(self) -> pd.DataFrame:
        return self._microdata("completed")

    @cached_property
    def donors(self) -> pd.DataFrame:
        return self._microdata("donors")

    @cached_property
    def audit(self) -> pd.DataFrame:
        return self._microdata("audit")

    @cached_property
    def edit_failures(self) -> pd.DataFrame:
        return self._microdata("edit_failures")

    def estimate(self, statistic: str, of: str | None = None, **keys: Any) -> pd.DataFrame:
        """The rows that a table with these keys would have had, had it been in the spec.

        The estimates come from the published file, and the replicates are imputed again.
        """
        restored = self._restored
        table = {"name": statistic, "statistic": statistic, "of": of} | keys
        spec = validated({**self.manifest["spec"], "tables": [table]}, "the question", self.path)
        wave = Wave(spec, as_read_for(spec, restored.spec, restored.ingested))
        design = make_design(wave)
        sample = ImputedSample(wave, design, restored.edited, restored.imputed)
        methods = methods_for(wave, design)
        estimates, estimate_warnings = estimates_of(sample, methods)
        for text in estimate_warnings:
            warnings.warn(text, HotdeckWarning, stacklevel=2)
        return as_frame(estimates)

    @cached_property
    def _restored(self) -> Restored:
        return restore(self.path)

    def _microdata(self, name: str) -> pd.DataFrame:
        return as_frame(microdata(self.path, self.manifest, name))


def run(
    spec: Spec, data: pd.DataFrame | None = None, *, wave: str = "main", previous: Release | None = None
) -> Result:
    """Check, impute and tabulate one wave: `data` if it is given, or else the spec's `input.path`.

    A spec that connects waves takes the last one's release, from `open_release`, as `previous`.

    Raises `HotdeckError` for a bad spec or bad input, and its subclass `GateError` if an edit or a gate
    stops the run. Each of `Result.warnings` is also issued as a `HotdeckWarning`.
    """
    if not isinstance(previous, Release | None):
        raise HotdeckError(
            f"`previous` must come from hotdeck.open_release, and this is a {type(previous).__name__}."
        )
    sample, methods = impute_full_sample(spec, data, wave, previous_wave(previous.path) if previous else None)
    estimates, estimate_warnings = estimates_of(sample, methods)
    edited, imputed = sample.edited, sample.imputed
    all_warnings = (*data_warnings(sample.wave, edited, imputed), *estimate_warnings)
    all_warnings += tuple(
        f"the library does not run Great Expectations, so `{key}` was not applied: use `hotdeck run`"
        for key in suite_files(spec, str(wave))
    )
    for text in all_warnings:
        warnings.warn(text, HotdeckWarning, stacklevel=2)
    exports: dict[str, Callable[[], Iterator[pa.Table]]] = {
        name: partial(exported_chunks, sample, method) for name, method in methods.items() if method.exports
    }
    completed = completed_file(sample.wave, imputed)
    return Result(as_frame(estimates), all_warnings, completed, imputed, edited, exports)


def open_release(path: str | os.PathLike[str]) -> Release:
    """Open a release by its folder, or the newest one by its wave's folder."""
    return Release(find_release(path))
