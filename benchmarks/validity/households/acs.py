"""Real households and weights from the ACS of 2011, with answers and nonresponse from a model.

A sample is a quarter of the file's households, and the quarters take turns. The weights are fixed, so the true
variance is the model's. Every household therefore has the same expected answers: replicates would count a fixed
difference between households as variance.
"""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from hotdeck.design.households import share_within
from hotdeck.design.replicates import Replicates
from hotdeck.records.households import Households
from validity.households.populations import for_each_household, with_gaps
from validity.surveys import Generator

PARTS, REPLICATES = 4, 80
_POOR, _MISSING, _RELATED = 0.2, 0.3, 0.5

# The full weight, and then the replicate weights, for each record of the file.
Weights = Callable[[], np.ndarray]


def _names(prefix: str) -> list[str]:
    return [prefix, *(f"{prefix}{number + 1}" for number in range(REPLICATES))]


@cache
def _file() -> pd.DataFrame:
    """The persons in housing units, by quarter. The householder comes first and counts as an adult."""
    folder = Path(os.environ["HOTDECK_REAL_DATA"])
    persons = pd.read_parquet(
        folder / "acs2011_person.parquet", columns=["SERIALNO", "SPORDER", "AGEP", *_names("PWGTP")]
    )
    units = pd.read_parquet(folder / "acs2011_housing.parquet", columns=["SERIALNO", *_names("WGTP")])
    file = persons.merge(units[units["WGTP"] > 0]).copy()
    file["sample"] = pd.factorize(file["SERIALNO"], sort=True)[0] % PARTS
    file["is_child"] = (file["AGEP"] < 18) & (file["SPORDER"] > 1)
    file = file.sort_values(["sample", "SERIALNO", "is_child", "SPORDER"], ignore_index=True)
    file["household"] = pd.factorize(file["SERIALNO"])[0]
    file["line"] = file.groupby("household").cumcount() + 1
    adults = (~file["is_child"]).groupby(file["household"]).transform("sum")
    return file.assign(threshold=adults.map(_threshold))


def _incomes(shared: np.ndarray, own: np.ndarray, related: float) -> np.ndarray:
    return np.exp(10 + 0.6 * (np.sqrt(related) * shared + np.sqrt(1 - related) * own))


@cache
def _threshold(adults: int, related: float = _RELATED) -> float:
    """That below which a fifth of such households lie."""
    noise = np.random.default_rng(0).normal(size=(200_000, 1 + adults))
    return float(np.quantile(_incomes(noise[:, :1], noise[:, 1:], related).sum(axis=1), _POOR))


def draw(samples: int, random: Generator, is_whole: bool) -> pd.DataFrame:
    """Whole households leave out related incomes, or persons leave out unrelated ones. `row` is the file's row."""
    file = _file()[["sample", "household", "line", "is_child", "threshold"]]
    copy, row = np.divmod(np.arange(samples // PARTS * len(file)), len(file))
    frame = file.iloc[row].reset_index(drop=True).assign(row=row)
    frame["sample"] += PARTS * copy
    frame["household"] += (file["household"].max() + 1) * copy
    frame["psu"] = file["household"].to_numpy()[row]
    related = _RELATED if is_whole else 0.0
    incomes = _incomes(for_each_household(frame, random.normal), random.normal(size=len(frame)), related)
    frame["income"] = np.where(frame["is_child"], np.nan, incomes)
    if not is_whole:
        adults = np.bincount(frame["household"], ~frame["is_child"]).astype(int)[frame["household"]]
        frame["threshold"] = np.array([_threshold(each + 1, related) for each in range(adults.max())])[
            adults - 1
        ]
    frame["cost"] = np.exp(6.6 + 0.4 * for_each_household(frame, random.normal))
    chance = for_each_household(frame, random.random) if is_whole else random.random(len(frame))
    return with_gaps(
        frame, {"income": chance < _MISSING, "cost": for_each_household(frame, random.random) < _MISSING}
    )


def with_weights(frame: pd.DataFrame, weights: dict[str, Weights], has_replicates: bool) -> pd.DataFrame:
    """Each weight under its name, and its replicates under that name and a number."""
    width = 1 + REPLICATES * has_replicates
    columns = [
        pd.DataFrame(each()[frame["row"], :width], columns=_names(name)[:width])
        for name, each in weights.items()
    ]
    return pd.concat([frame, *columns], axis=1)


def person() -> np.ndarray:
    return _file()[_names("PWGTP")].to_numpy(float)


def housing() -> np.ndarray:
    return _file()[_names("WGTP")].to_numpy(float)


def _offsets() -> np.ndarray:
    """The housing weights' factors less 1."""
    return housing() / housing()[:, :1] - 1


def _share(weights: np.ndarray) -> float:
    replicates = Replicates("sdr", weights[:, 0], weights[:, 1:], np.full(REPLICATES, 4 / REPLICATES))
    return share_within(replicates, Households(_file()["household"].to_numpy()))


def parted(share: float, is_added: bool) -> Weights:
    """Person weights with this share of their factors' spread within households.

    Each member mixes the household's factors with those of a stranger. The stranger's either take the place of a
    part of the household's, or are added and cancel within the household, which then keeps its right factor.
    """

    @cache
    def weights() -> np.ndarray:
        full, shared, household = person()[:, :1], _offsets(), _file()["household"]
        own = np.random.default_rng(1).permutation(shared)
        if is_added:
            sums = pd.DataFrame(np.hstack([full, full * own])).groupby(household).transform("sum").to_numpy()
            own -= sums[:, 1:] / sums[:, :1]

        def mixed(part: float) -> np.ndarray:
            return full * (1 + (1 if is_added else np.sqrt(1 - part)) * shared + np.sqrt(part) * own)

        return mixed(brentq(lambda part: _share(mixed(part)) - share, 0, 4 if is_added else 1))

    return weights


def second(fraction: float, is_unrelated: bool) -> Weights:
    """The weight of a subsample of the persons, with their own factors or with those of another household."""

    @cache
    def weights() -> np.ndarray:
        random, household = np.random.default_rng(2), _file()["household"].to_numpy()
        is_kept = random.random((len(household), 1)) < fraction
        strangers = random.permutation(np.flatnonzero(_file()["line"] == 1))[household]
        whole = person()[:, :1] * (1 + _offsets()[strangers]) if is_unrelated else person()
        return whole * is_kept / fraction

    return weights
