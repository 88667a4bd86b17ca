"""How each item was answered and imputed. Profiles are public, so no metric describes only a few records."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.household_counts import (
    HOUSEHOLD,
    household_counts,
    household_flags,
    one_for_each_household,
)
from hotdeck.imputation.full_sample import REPORTED, SKIP, is_filled
from hotdeck.records import column_types as types
from hotdeck.records.grouping import in_order
from hotdeck.records.labels import Description
from hotdeck.records.quoting import fewest_records
from hotdeck.variance.imputed_sample import ImputedSample

_MOST_BARS = 10


def item_profile(sample: ImputedSample, name: str, cell: Integers | None, donors: pa.Table) -> dict[str, Any]:
    """The response rates, use of donors and distribution of one item.

    `cell` is each record's uncollapsed cell, of the shape (records,). `donors` are the item's rows of the
    donor table. For an item with `within`, everything counts households.
    """
    wave = sample.wave
    weight = sample.design.replicates.full_weight
    flags = sample.imputed.flags[name].to_numpy()
    values = sample.completed.items[name]
    if within := wave.plan.items[name].within:
        households = wave.households(within)
        flags = household_flags(households, sample.imputed, name)
        weight, values = households.mean_weight(weight)[households.first], values[households.first]
        cell = None if cell is None else cell[households.first]
    asked = flags != SKIP
    reported = flags == REPORTED
    imputed = is_filled(flags)
    is_number = wave.plan.items[name].is_number
    has_weight = weight > 0
    return {
        "item": name,
        "label": wave.descriptions.get(name, Description()).label,
        "in_universe": int(asked.sum()),
        "response_rate": _share(reported.sum(), asked.sum()),
        "weighted_response_rate": _share(weight @ reported, weight @ asked),
        "imputation_rate": _share(imputed.sum(), asked.sum()),
        "weighted_imputation_rate": _share(float(weight @ imputed), weight @ asked),
        "explained": None
        if cell is None
        else _explained(values, cell, weight, reported & has_weight, is_number),
        **_use_of_donors(sample, name, donors),
        "distribution": _distribution(
            sample, name, values, weight, reported & has_weight, imputed & has_weight
        ),
        **household_counts(wave, sample.edited, sample.imputed, name),
    }


def _use_of_donors(sample: ImputedSample, name: str, donors: pa.Table) -> dict[str, Any]:
    """Where members are paired, each has a donor of its own, and the recipients by level are households."""
    step = sample.step_of(name)
    served = one_for_each_household(sample.wave, step, donors) if step.within else donors
    pairing = {}
    if step.household_size is None:
        donors = served
    else:
        whole = served.filter(pc.field("imputed_as") == HOUSEHOLD)
        pairing = {"households": len(served), "person_by_person": len(served) - len(whole)}
        served = whole
    fallbacks = {}
    if step.fallbacks:
        numbers = served["fallback"].drop_null().to_numpy()
        fallbacks = {"by_fallback": np.bincount(numbers, minlength=len(step.tries))[1:].tolist()}
        served = served.filter(pc.field("fallback") == 0)
    uses = pc.value_counts(donors["donor_id"].drop_null()).field("counts").to_numpy()
    return {
        "by_level": np.bincount(served["level"].drop_null().to_numpy()).tolist(),
        "donors": len(uses),
        "donors_used_once": int(np.sum(uses == 1)),
        "most_uses": int(uses.max(initial=0)),
        **pairing,
        **fallbacks,
    }


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _explained(values: Floats, cell: Integers, weight: Floats, among: Bools, is_number: bool) -> float | None:
    """1 − the variance within cells over the whole, each by its degrees of freedom. A category's is its indicators'."""
    values, cell, weight = values[among], cell[among], weight[among]
    totals = np.bincount(cell, weight)
    records = len(values)
    cells = np.count_nonzero(totals)
    if records <= cells or np.ptp(values) == 0:
        return None
    if is_number:
        values = values - np.average(values, weights=weight)
        whole = weight @ values**2
        within = whole - np.sum(np.bincount(cell, weight * values)[totals > 0] ** 2 / totals[totals > 0])
    else:
        codes = values.astype(np.int64)
        width = int(values.max()) + 1
        pairs, pair = np.unique(cell.astype(np.int64) * width + codes, return_inverse=True)
        whole = weight.sum() - np.sum(np.bincount(codes, weight) ** 2) / weight.sum()
        within = weight.sum() - np.sum(np.bincount(pair, weight) ** 2 / totals[pairs // width])
    return max(float(1 - within / whole * (records - 1) / (records - cells)), 0.0)


def _distribution(
    sample: ImputedSample, name: str, values: Floats, weight: Floats, reported: Bools, imputed: Bools
) -> list[dict[str, Any]]:
    """The weighted shares of the reported and of the imputed values. A bar's `code` is null if it has several."""
    wave = sample.wave
    fewest = fewest_records(wave.plan.spec)
    if min(reported.sum(), imputed.sum()) < fewest:
        return []
    answers, imputed_values = values[reported], values[imputed]
    if wave.plan.items[name].is_number:
        edges = _edges(answers, fewest)
        bars = [np.searchsorted(edges, each, side="right") for each in (answers, imputed_values)]
        texts = [f"{each:,.10g}" for each in edges]
        labels = [f"under {each}" for each in texts[:1]] + [
            f"{low} to <{high}" for low, high in itertools.pairwise(texts)
        ]
        names: list[tuple[str | None, str]] = [
            (None, each) for each in (*labels, *(f"{each} or more" for each in texts[-1:]))
        ]
    else:
        shown = _common(answers.astype(np.int64), fewest)
        codes = wave.codings[name].decode(shown.astype(float))
        row_order = wave.plan.catalog.with_row_order(wave.plan.catalog.named(name, "")).row_order
        order = pc.index_in(in_order(codes, row_order), codes).to_numpy()
        place = np.full(int(max(answers.max(), imputed_values.max())) + 1, len(shown))
        place[shown[order]] = np.arange(len(shown))
        bars = [place[each.astype(np.int64)] for each in (answers, imputed_values)]
        words = wave.descriptions.get(name, Description())
        names = [
            (code, words.word(code)) for code in map(types.label, types.python_values(codes.take(order)))
        ]
        if any(each.max() == len(shown) for each in bars):
            names.append((None, "all others"))
    shares = [
        np.bincount(bar, weight[among], len(names)) / weight[among].sum()
        for bar, among in zip(bars, (reported, imputed), strict=True)
    ]
    return [
        {"code": code, "label": label, "reported": float(of_reported), "imputed": float(of_imputed)}
        for (code, label), of_reported, of_imputed in zip(names, *shares, strict=False)
        if len(names) > 1
    ]


def _edges(answers: Floats, fewest: int) -> Floats:
    """Deciles, rounded so that none is a record's value, with enough records between them."""
    ordered = np.sort(answers)
    deciles = ordered[(np.arange(1, _MOST_BARS) * len(ordered)) // _MOST_BARS]
    spread = (deciles[-1] - deciles[0]) or abs(deciles[0]) or 1.0
    decimals = -int(np.floor(np.log10(spread / _MOST_BARS)))
    most_decimals = 12 if np.any(answers % 1) else 0
    edges = list[float]()
    below = 0
    for edge in np.unique(np.round(deciles, min(decimals, most_decimals))):
        place = int(np.searchsorted(ordered, edge))
        if min(place - below, len(ordered) - place) >= fewest:
            edges = [*edges, edge + 0.0]
            below = place
    return np.array(edges)


def _common(codes: Integers, fewest: int) -> Integers:
    """The largest categories. The rest, if there are any, have enough records together."""
    counts = np.bincount(codes)
    shown = np.argsort(-counts, kind="stable")[: min(np.sum(counts >= fewest), _MOST_BARS)]
    return shown[:-1] if 0 < len(codes) - counts[shown].sum() < fewest else shown
