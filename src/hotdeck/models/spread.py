"""How the spread around a ratio grows with the size."""

import numpy as np

from hotdeck.arrays import Floats, Integers

# With few respondents, the estimate stays near the middle of what business data usually show.
_USUAL_POWER, _WEIGHT_OF_THE_USUAL = 0.75, 5.0
_ROUNDS = 6


def spread_power(values: Floats, size: Floats, weight: Floats, cell: Integers) -> float:
    """The slope of log |residual| on log size over all cells, from 0 to 1. Each array has the shape (respondents,).

    A cell's ratio follows its largest respondents, and so shrinks their residuals. How much depends on the power, which
    is therefore found in rounds.
    """
    total = np.bincount(cell, weight * size)[cell]
    residuals = np.abs(values - size * np.bincount(cell, weight * values)[cell] / total)
    rows, power = (residuals > 1e-9 * np.abs(values)) & (np.bincount(cell)[cell] > 1), _USUAL_POWER
    if not rows.any():
        return power
    logs = np.log(size[rows]) - np.log(size[rows]).mean()
    for _ in range(_ROUNDS):
        of_ratio = np.bincount(cell, (weight * size**power) ** 2)[cell] / total**2
        kept = (1 - 2 * weight * size / total + of_ratio * size ** (2 - 2 * power))[rows].clip(min=1e-12)
        covariance = logs @ np.log(residuals[rows] / np.sqrt(kept)) + _WEIGHT_OF_THE_USUAL * _USUAL_POWER
        power = float(np.clip(covariance / (logs @ logs + _WEIGHT_OF_THE_USUAL), 0, 1))
    return power
