"""A wave that is run in memory: `run`, and its `Result`."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from hotdeck.api.questions import Questions, warn_of
from hotdeck.api.release import Release
from hotdeck.api.result_report import Contents, RunRecord, contents_of, report_path, run_facts, write_report
from hotdeck.diagnostics.warnings import data_warnings
from hotdeck.edits.apply import Edited
from hotdeck.errors import HotdeckError, HotdeckWarning, counted
from hotdeck.imputation.full_sample import Imputed
from hotdeck.pipeline import estimate_tables, impute_full_sample
from hotdeck.readers.frames import Frame, as_own_frame
from hotdeck.readers.paths import suite_files
from hotdeck.records.wave import Wave
from hotdeck.release.completed_file import Completed, as_frame, completed_file, with_orders
from hotdeck.release.exports import exported_chunks
from hotdeck.release.own_frame import completed_frame, with_own_periods
from hotdeck.release.restore import Restored, previous_wave
from hotdeck.report.notebook import notebook_summary
from hotdeck.spec.keys import Spec


@dataclass(frozen=True, eq=False, repr=False)
class Result(Questions):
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
    _completed: Completed
    _imputed: Imputed
    _edited: Edited
    _exports: dict[str, Callable[[], Iterator[pa.Table]]]
    _frame: Frame | None
    _wave: Wave
    _record: RunRecord

    def __repr__(self) -> str:
        facts = self._record.facts
        sizes = {
            "record": self._wave.size,
            "estimate": len(self._record.estimated.estimates),
            "warning": len(self.warnings),
        }
        parts = ", ".join(counted(size, noun) for noun, size in sizes.items())
        return f"<Result of {facts['survey']!r}, wave {facts['wave']!r}: {parts}>"

    def _repr_html_(self) -> str:
        return notebook_summary(self._contents.manifest, self._contents.metrics)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report that a release of this run would have, or its workbook.

        Parameters
        ----------
        path : str or path
            A file that ends in .html for the report, or in .xlsx for the workbook. One that exists is replaced.

        Returns
        -------
        pathlib.Path
            The file.

        Raises
        ------
        HotdeckError
            If the path has another ending, or cannot be written.

        Examples
        --------
        >>> import pandas as pd
        >>> import hotdeck
        >>> data = pd.DataFrame({"pay": [30.5, 20.5, None, 26.5, 36.5, None]})
        >>> spec = hotdeck.load_spec(
        ...     {
        ...         "design": {"weight": 1},
        ...         "items": {"pay": {"type": "number"}},
        ...         "imputation": {"steps": [{"items": ["pay"]}]},
        ...     }
        ... )
        >>> hotdeck.run(spec, data).report("pay.html").name
        'pay.html'
        """
        file = report_path(path)
        write_report(file, self._wave.plan, self._contents)
        return file

    @cached_property
    def completed(self) -> pd.DataFrame:
        frame = self._frame
        if isinstance(frame, pd.DataFrame) and not frame.index.equals(pd.RangeIndex(len(frame))):
            warnings.warn(
                "`completed` numbers its rows from 0, so it does not align with the frame that was passed in: "
                "use `Result.data`, which keeps that frame's index",
                HotdeckWarning,
                stacklevel=3,
            )
        return self._new_completed()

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

    @property
    def _restored(self) -> Restored:
        """It shares the wave's columns, so a result holds no second copy of them."""
        wave = self._wave
        return Restored(wave.plan.spec, wave.ingested(wave.columns.held), self._edited, self._imputed)

    def _new_completed(self) -> pd.DataFrame:
        # A copy of `_completed`, which would otherwise keep the table beside the frame.
        completed = with_orders(as_frame(replace(self._completed).table), self._completed.orders)
        if isinstance(self._frame, pd.DataFrame):
            return with_own_periods(completed, self._frame, self._wave)
        return completed

    @cached_property
    def _contents(self) -> Contents:
        return contents_of(self._restored, self._record)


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
    estimated = estimate_tables(sample, methods)
    edited, imputed = sample.edited, sample.imputed
    all_warnings = (*data_warnings(sample.wave, edited, imputed), *estimated.warnings)
    all_warnings += tuple(
        f"the library does not run Great Expectations, so `{key}` was not applied: use `hotdeck run`"
        for key in suite_files(spec, str(wave))
    )
    warn_of(all_warnings)
    exports: dict[str, Callable[[], Iterator[pa.Table]]] = {
        name: partial(exported_chunks, sample, method) for name, method in methods.items() if method.exports
    }
    completed = completed_file(sample.wave, imputed)
    facts = run_facts(spec, str(wave), frame is not None, previous.path if previous else None, all_warnings)
    record, estimates = RunRecord(facts, estimated), as_frame(estimated.estimates)
    return Result(estimates, all_warnings, completed, imputed, edited, exports, frame, sample.wave, record)
