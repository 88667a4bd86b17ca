"""How the spread around a ratio grows with the size."""

import numpy as np

from hotdeck.arrays import Floats, Integers

# With few respondents, the estimate stays near the middle of what business data usually show.
_USUAL_POWER, _WEIGHT_OF_THE_USUAL = 0.75, 5.0
_HALVINGS = 12


def spread_power(values: Floats, size: Floats, weight: Floats, cell: Integers) -> float:
    """The power p, from 0 to 1, for which residual² / size^(2 p) has no trend in log size over all cells.

    Each array has the shape (respondents,). A cell's ratio follows its largest respondents and so shrinks their
    residuals, which is allowed for. The logarithms of residuals would be misled by answers of zero.
    """
    total = np.bincount(cell, weight * size)[cell]
    squares = (values - size * np.bincount(cell, weight * values)[cell] / total) ** 2
    rows = np.bincount(cell, squares > (1e-9 * values) ** 2)[cell] > 0
    if not rows.any():
        return _USUAL_POWER
    logs, low, high = np.log(size[rows]) - np.log(size[rows]).mean(), 0.0, 1.0
    for _ in range(_HALVINGS):
        variance = size ** (low + high)
        of_ratio = np.bincount(cell, weight**2 * variance)[cell] / total**2
        expected = variance * (1 - 2 * weight * size / total) + of_ratio * size**2
        trend = logs @ (squares / np.maximum(expected, 1e-12 * variance))[rows]
        low, high = ((low + high) / 2, high) if trend > 0 else (low, (low + high) / 2)
    evidence = logs @ logs
    return float(
        ((low + high) / 2 * evidence + _USUAL_POWER * _WEIGHT_OF_THE_USUAL)
        / (evidence + _WEIGHT_OF_THE_USUAL)
    )
