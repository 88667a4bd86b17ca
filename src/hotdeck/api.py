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

from hotdeck.diagnostics.warnings import code_warnings, data_warnings
from hotdeck.edits.apply import Edited
from hotdeck.errors import HotdeckError, HotdeckWarning
from hotdeck.imputation.full_sample import Imputed
from hotdeck.pipeline import estimates_of, impute_full_sample
from hotdeck.readers.frames import Frame, as_own_frame
from hotdeck.readers.paths import suite_files
from hotdeck.records.wave import Wave
from hotdeck.release.completed_file import Completed, as_frame, completed_file, orders_in, with_orders
from hotdeck.release.exports import exported_chunks
from hotdeck.release.manifest import checked_file, find_release, read_manifest
from hotdeck.release.marks import caution
from hotdeck.release.own_frame import completed_frame, with_own_periods
from hotdeck.release.questions import donor_warnings, sample_for, software_warnings
from hotdeck.release.restore import Restored, microdata, previous_wave, restore
from hotdeck.spec.keys import Spec


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `run`. The frames have the columns of a release's files, which docs/release.md lists.

    Attributes
    ----------
    estimates : pandas.DataFrame
        A row for each table, domain, category and variance method. `se` includes the variance of imputation,
        and `se_naive` does not.
    warnings : tuple of str
        What needs a methodologist's attention.
    completed : pandas.DataFrame
        The input's rows with the items completed, and a flag after each item.
    data : pandas.DataFrame
        A copy of the frame that was passed in, with its index, column order and dtypes, the items completed,
        and the flags at the end. Raises HotdeckError if the records came from a file.
    donors : pandas.DataFrame
        The donor of each imputed value.
    audit : pandas.DataFrame
        Each incoming value that was not kept, with the rule that removed it.
    edit_failures : pandas.DataFrame
        A row for each record and each edit that it failed.
    imputations : pandas.DataFrame
        The files of `method: multiple`. Raises HotdeckError if no table used that method.
    fractional : pandas.DataFrame
        The file of `method: fractional`. Raises HotdeckError if no table used that method.
    """

    estimates: pd.DataFrame
    warnings: tuple[str, ...]
    _completed: Completed = field(repr=False)
    _imputed: Imputed = field(repr=False)
    _edited: Edited = field(repr=False)
    _exports: dict[str, Callable[[], Iterator[pa.Table]]] = field(repr=False)
    _frame: Frame | None = field(repr=False)
    _wave: Wave = field(repr=False)

    @cached_property
    def completed(self) -> pd.DataFrame:
        completed = with_orders(as_frame(self._completed.table), self._completed.orders)
        if not isinstance(self._frame, pd.DataFrame):
            return completed
        if not self._frame.index.equals(pd.RangeIndex(len(self._frame))):
            warnings.warn(
                "`completed` numbers its rows from 0, so it does not align with the frame that was passed in: "
                "use `Result.data`, which keeps that frame's index",
                HotdeckWarning,
                stacklevel=3,
            )
        return with_own_periods(completed, self._frame, self._wave)

    @cached_property
    def data(self) -> pd.DataFrame:
        if self._frame is None:
            raise HotdeckError("No frame was passed to this run, so it has no `data`. Use `completed`.")
        return completed_frame(self._frame, self._wave, self._completed)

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

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return as_frame(pq.read_table(checked_file(self.path, self.manifest, "estimates.parquet")))

    @cached_property
    def completed(self) -> pd.DataFrame:
        table = microdata(self.path, self.manifest, "completed")
        return with_orders(as_frame(table), orders_in(table))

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

        Parameters
        ----------
        statistic : str
            Any statistic of the spec's `tables`, such as "mean" or "percent".
        of : str, optional
            The item, column or expression to estimate. A count needs none.
        **keys
            The table's other keys, such as `by`, `where`, `q` or `method`.

        Returns
        -------
        pandas.DataFrame
            Rows like those of `estimates`, under the release's publication rules.

        Raises
        ------
        HotdeckError
            If the keys do not make a valid table, or the variance method does not hold for it.

        Warns
        -----
        HotdeckWarning
            If the table needs attention, or if other code or libraries wrote the release.

        Examples
        --------
        >>> import hotdeck
        >>> release = hotdeck.open_release("survey/main")
        >>> release.estimate("quantile", "pay", q=[0.25, 0.5])["category"].tolist()
        ['0.25', '0.5']
        """
        table = {"name": statistic, "statistic": statistic, "of": of} | keys
        sample, methods = sample_for(self._restored, table)
        estimates, estimate_warnings = estimates_of(sample, methods)
        for text in (
            *software_warnings(self.manifest, sample),
            *donor_warnings(self.manifest, sample),
            *sample.wave.plan.catalog.warnings,
            *code_warnings(sample.wave, sample.imputed, tables_only=True),
            *estimate_warnings,
        ):
            warnings.warn(text, HotdeckWarning, stacklevel=2)
        return as_frame(estimates)

    @cached_property
    def _restored(self) -> Restored:
        return restore(self.path)

    def _microdata(self, name: str) -> pd.DataFrame:
        return as_frame(microdata(self.path, self.manifest, name))


def run(spec: Spec, data: Any = None, *, wave: str = "main", previous: Release | None = None) -> Result:
    """Check, impute and tabulate one wave in memory.

    Parameters
    ----------
    spec : Spec
        The spec, from `load_spec`.
    data : pandas.DataFrame or a frame with the Arrow C stream interface, optional
        The wave's records, which are left as they are. A Polars frame or an Arrow table will do. By default they
        are read from the spec's `input.path`.
    wave : str, default "main"
        The wave's name, which stands for `{wave}` in the spec's paths.
    previous : Release, optional
        The last wave's release, from `open_release`, for a spec that connects waves.

    Returns
    -------
    Result
        The estimates, the completed file and the donors.

    Raises
    ------
    HotdeckError
        If the spec or the input is bad.
    GateError
        If an edit or a gate stops the run. It is a subclass of `HotdeckError`.

    Warns
    -----
    HotdeckWarning
        Once for each of `Result.warnings`.

    Examples
    --------
    The default deck is sequential, so each missing pay comes from the record before it in its cell.

    >>> import pandas as pd
    >>> import hotdeck
    >>> data = pd.DataFrame(
    ...     {
    ...         "sex": ["f", "m", "f", "m", "f", "m"],
    ...         "pay": [30.5, 20.5, None, 26.5, 36.5, None],
    ...         "weight": [10, 10, 10, 10, 10, 10],
    ...     }
    ... )
    >>> spec = hotdeck.load_spec(
    ...     {
    ...         "design": {"weight": "weight"},
    ...         "items": {"pay": {"type": "number"}},
    ...         "imputation": {"steps": [{"items": ["pay"], "cells": ["sex"]}]},
    ...     }
    ... )
    >>> result = hotdeck.run(spec, data)
    >>> result.completed[["sex", "pay", "pay_flag"]]
      sex   pay  pay_flag
    0   f  30.5  reported
    1   m  20.5  reported
    2   f  30.5   imputed
    3   m  26.5  reported
    4   f  36.5  reported
    5   m  26.5   imputed
    >>> result.estimates[["statistic", "item", "estimate"]]
      statistic item  estimate
    0      mean  pay      28.5
    """
    if not isinstance(previous, Release | None):
        raise HotdeckError(
            f"`previous` must come from hotdeck.open_release, and this is a {type(previous).__name__}."
        )
    frame = None if data is None else as_own_frame(data)
    sample, methods = impute_full_sample(
        spec, frame, wave, previous_wave(previous.path) if previous else None
    )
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
    return Result(as_frame(estimates), all_warnings, completed, imputed, edited, exports, frame, sample.wave)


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
