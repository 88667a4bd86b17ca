"""What the bias check's findings say on each row."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats
from hotdeck.diagnostics.bias.advice import names_remedy
from hotdeck.diagnostics.bias.check import LARGE_BIAS, SIGNIFICANCE
from hotdeck.errors import counted, listing
from hotdeck.records import column_types as types
from hotdeck.variance.registry import METHODS

# Of an estimate's weight. A smaller share without comparable respondents is not worth a note.
_MOST_UNCHECKED = 0.02


@dataclass(frozen=True)
class BiasNotes:
    """A table's biases. The arrays have the shape (domains, categories, methods), and the notes that order."""

    bias: Floats
    is_beyond_chance: Bools
    has_remedy: Bools
    notes: list[str]


def limit_of_chance(biases: pa.Table) -> float:
    """The largest p-value that chance does not explain among so many tests, by Benjamini and Hochberg's rule."""
    bias, p_value = (types.floats(biases[name]) for name in ("bias", "p_value"))
    ordered = np.sort(p_value[~np.isnan(p_value)])
    passes = ordered <= SIGNIFICANCE * np.arange(1, len(ordered) + 1) / max(int(np.sum(np.abs(bias) > 0)), 1)
    return float(ordered[passes].max(initial=-1))


def bias_notes(
    rows: pa.Table, biases: pa.Table, shape: tuple[int, int, int], beyond_chance: float, is_test: bool = False
) -> BiasNotes:
    """The notes for a table's `rows`. `biases` has a row for each domain and category, or none if unchecked."""
    notes = [""] * rows.num_rows
    if not biases.num_rows:
        return BiasNotes(np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape, bool), notes)
    estimate, se = (types.floats(rows[name]).reshape(shape) for name in ("estimate", "se"))
    bias, p_value, unchecked = (
        np.broadcast_to(types.floats(biases[name]).reshape(*shape[:2], 1), shape)
        for name in ("bias", "p_value", "unchecked")
    )
    subject = "it"
    if is_test:
        # The test's row speaks for the cell with the clearest bias, which is one of many: Bonferroni's rule.
        subject, cells = "a cell of its table", np.nan_to_num(p_value, nan=2).argmin(axis=1, keepdims=True)
        # About the number of cells that can differ: one in a table of two by two, and nearly all in a large one.
        tried = 2 * types.floats(rows["df_numerator"]).reshape(shape)[:, :1] - 1
        bias, se, p_value = (
            np.where(np.arange(shape[1])[:, np.newaxis] == 0, np.take_along_axis(each, cells, 1), np.nan)
            for each in (bias, se, p_value * tried)
        )
        biases = biases.take(np.repeat(np.arange(shape[0]) * shape[1] + cells.ravel(), shape[1]))
    has_no_flags = np.array([not METHODS[name].has_flags for name in rows["method"].to_pylist()], bool)
    has_no_flags = has_no_flags.reshape(shape)
    has_no_flags &= types.floats(rows["imputed_share"]).reshape(shape) > 0
    bias = np.where(np.isnan(estimate) | has_no_flags, np.nan, bias)
    is_biased = (np.abs(bias) > LARGE_BIAS * se) & (p_value < SIGNIFICANCE)
    is_unchecked = ~np.isnan(estimate) & (np.isnan(bias) | (unchecked > _MOST_UNCHECKED))
    has_remedy = np.zeros(shape, bool)
    for row in np.flatnonzero(is_biased).tolist():
        size = (
            f"by {bias.flat[row] / se.flat[row]:+.1f} standard errors"
            if se.flat[row]
            else "past its interval"
        )
        chance = "" if p_value.flat[row] <= beyond_chance else ", which among so many estimates may be chance"
        remedy = biases["remedy"][row // shape[2]].as_py()
        notes[row], has_remedy.flat[row] = (
            f"imputation may bias {subject} {size}{chance}: {remedy}",
            names_remedy(remedy),
        )
    for row in np.flatnonzero(is_unchecked & ~is_biased).tolist():
        if has_no_flags.flat[row]:
            notes[row] = "its bias is unchecked, since the file does not say which values are imputed"
        elif np.isnan(bias.flat[row]):
            notes[row] = "its bias is unchecked, since no respondents are like its imputed or deduced records"
        else:
            notes[row] = (
                f"the bias of {unchecked.flat[row]:.0%} of its weight is unchecked, since no respondents are like "
                "those imputed or deduced records"
            )
    return BiasNotes(
        bias + np.nan if is_test else bias, is_biased & (p_value <= beyond_chance), has_remedy, notes
    )


def bias_warning(biased: Mapping[str, int], with_remedy: int) -> str:
    """`biased` has each table's number of biased estimates, and the notes of `with_remedy` of them name one."""
    count = sum(biased.values())
    text = (
        f"imputation may bias {counted(count, 'estimate')} of {listing(biased)} by more than a standard error"
    )
    chance = (
        "it may come from the chance of which donors were drawn: a run with another `seed` shows if it stays"
    )
    if not with_remedy:
        return f"{text}. No column explains this, so {chance}"
    return (
        f"{text}: the notes name the remedy{f' for {with_remedy:,} of them' * (with_remedy < count)}. If one names a "
        "column that was computed from the item, list that column under `diagnostics.ignore`"
        + f". Where no column explains the bias, {chance}"
        * (with_remedy < count)
    )
