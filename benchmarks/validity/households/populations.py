"""Model populations of households. A sample has 64 PSUs of 8 households, with a record for each adult."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from validity.surveys import Generator, answered

PSUS, HOUSEHOLDS_IN_PSU = 64, 8
HOUSEHOLDS = PSUS * HOUSEHOLDS_IN_PSU
# Among the missing wages of ACS households with several adults, this share has another missing adult beside it.
BESIDE_ANOTHER = 0.64
_SIZES = {1: 0.35, 2: 0.5, 3: 0.15}

Draw = Callable[[int, Generator], pd.DataFrame]
# From the frame: which adults leave their income out.
Nonresponse = Callable[[pd.DataFrame, Generator], np.ndarray]


def for_each_household(frame: pd.DataFrame, draw: Callable[..., np.ndarray]) -> np.ndarray:
    return draw(size=frame["household"].iloc[-1] + 1)[frame["household"]]


def _rate(frame: pd.DataFrame) -> np.ndarray:
    return 0.25 + 0.1 * frame["group"].to_numpy()


def of_persons(frame: pd.DataFrame, random: Generator) -> np.ndarray:
    return random.random(len(frame)) < _rate(frame)


def of_households(frame: pd.DataFrame, random: Generator) -> np.ndarray:
    return for_each_household(frame, random.random) < _rate(frame)


def mixed(rate: float) -> Nonresponse:
    """Some households leave all out, and some persons. In a couple, BESIDE_ANOTHER of the missing are both missing."""
    own = rate * (1 - BESIDE_ANOTHER) / (1 - rate)
    whole = (rate - own) / (1 - own)
    return lambda frame, random: (
        (for_each_household(frame, random.random) < whole) | (random.random(len(frame)) < own)
    )


def with_gaps(frame: pd.DataFrame, gaps: dict[str, np.ndarray]) -> pd.DataFrame:
    for item, is_missing in gaps.items():
        frame[answered(item)] = frame[item]
        frame[item] = frame[item].mask(is_missing)
    return frame


def _adults(samples: int, households: int, random: Generator) -> pd.DataFrame:
    """The PSUs form 32 strata of two (`pair`) or two strata of 32 (`region`)."""
    sizes = random.choice(list(_SIZES), samples * households, p=list(_SIZES.values()))
    household = np.repeat(np.arange(len(sizes)), sizes)
    psu = household % households * PSUS // households
    frame = pd.DataFrame(
        {
            "sample": household // households,
            "household": household,
            "line": np.arange(len(household)) - (np.cumsum(sizes) - sizes)[household] + 1,
            "psu": psu,
            "pair": psu // 2,
            "region": psu // (PSUS // 2),
            "threshold": 16_000 * sizes[household] ** 0.7,
        }
    )
    frame["group"] = (for_each_household(frame, random.random) < 0.5).astype(int)
    return frame


def _answers(
    frame: pd.DataFrame, area: np.ndarray | float, related: float, gaps: Nonresponse, random: Generator
) -> pd.DataFrame:
    """`related` is the correlation of the members' log incomes within a cell. Later members earn less."""
    shared, own = for_each_household(frame, random.normal), random.normal(size=len(frame))
    noise = area + np.sqrt(related) * shared + np.sqrt(1 - related) * own
    frame["income"] = np.exp(10.3 + 0.2 * frame["group"] - 0.3 * frame["line"] + 0.6 * noise)
    frame["rents"] = (for_each_household(frame, random.normal) + area > 0.4 * frame["group"] - 0.2) * 1.0
    rent = np.exp(6.6 + 0.2 * frame["group"] + 0.4 * (area + for_each_household(frame, random.normal)))
    frame["rent"] = rent.where(frame["rents"] == 1)
    lacks_tenure = of_households(frame, random)
    # Those who leave the tenure out are not asked for the rent.
    lacks_rent = lacks_tenure | (for_each_household(frame, random.random) < 0.15)
    return with_gaps(frame, {"income": gaps(frame, random), "rents": lacks_tenure, "rent": lacks_rent})


def clustered(related: float, gaps: Nonresponse) -> Draw:
    def draw(samples: int, random: Generator) -> pd.DataFrame:
        frame = _adults(samples, HOUSEHOLDS, random)
        frame["weight"] = (80 + 40 * frame["region"]) * (0.7 + 0.6 * for_each_household(frame, random.random))
        area = random.normal(0, 0.15, (samples, PSUS))[frame["sample"], frame["psu"]]
        return _answers(frame, area, related, gaps, random)

    return draw


def finite(fraction: float, related: float, gaps: Nonresponse) -> Draw:
    """A new population for each sample, of which `is_sampled` marks the part. Each household is a PSU."""
    step = round(1 / fraction)

    def draw(samples: int, random: Generator) -> pd.DataFrame:
        frame = _answers(_adults(samples, step * HOUSEHOLDS, random), 0.0, related, gaps, random)
        # The households are independent and alike, so every second one is a simple random sample.
        return frame.assign(
            is_sampled=frame["household"] % step == 0,
            psu=frame["household"] // step % HOUSEHOLDS,
            population=step * HOUSEHOLDS // 2,
            weight=float(step),
        )

    return draw
