"""The design's columns, read from the wave and checked."""

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats
from hotdeck.errors import HotdeckError, counted
from hotdeck.records import column_types as types
from hotdeck.records.item_values import as_numbers
from hotdeck.records.wave import Wave
from hotdeck.spec.expressions import Expression


def base_weight(wave: Wave) -> Floats:
    """`design.weight`, before any calibration."""
    expression = wave.plan.design.weight
    weight = weight_column(wave, wave.incoming.values(expression), expression.text, expression.place)
    return _checked(wave, expression, weight)


def donor_weight(wave: Wave, expression: Expression) -> Floats:
    """A record outside the subsample may have none."""
    subject = f"{expression.place}: the weight `{expression.text}`"
    weight = as_numbers(
        wave.incoming.values(expression), wave.ids, subject, "Correct the value, or make it null."
    )
    return _checked(wave, expression, np.nan_to_num(weight))


def _checked(wave: Wave, expression: Expression, weight: Floats) -> Floats:
    negative = np.flatnonzero(weight < 0)
    if negative.size:
        raise HotdeckError(
            f"{expression.place}: `{expression.text}` is negative in {counted(negative.size, 'record')}, the first "
            f"in the row with id {wave.ids[negative[0]]}. Correct it: this weight is zero or more."
        )
    if not weight.any():
        raise HotdeckError(
            f"{expression.place}: `{expression.text}` is zero in every record. Name another column."
        )
    return weight


def weight_column(wave: Wave, column: pa.Array, name: str, place: str) -> Floats:
    weight = as_numbers(column, wave.ids, f"{place}: the weight `{name}`", "Correct the value.")
    _refuse_nulls(
        wave, column, name, place, "Give each a weight, even 0, or leave them out with `input.where`."
    )
    return weight.copy()


def design_numbers(wave: Wave, expression: Expression) -> Floats:
    subject = f"{expression.place}: `{expression.text}`"
    return as_numbers(design_labels(wave, expression), wave.ids, subject, "Correct the value.")


def design_labels(wave: Wave, expression: Expression) -> pa.Array:
    column = wave.incoming.values(expression)
    remedy = "Fill it in, or leave them out with `input.where`."
    _refuse_nulls(wave, column, expression.text, expression.place, remedy)
    return column


def _refuse_nulls(wave: Wave, column: pa.Array, name: str, place: str, remedy: str) -> None:
    if column.null_count:
        first = wave.ids[int(types.present(column).argmin())]
        raise HotdeckError(
            f"{place}: `{name}` is missing in {counted(column.null_count, 'record')}, "
            f"the first in the row with id {first}. {remedy}"
        )
