"""Guesses at a file's id, weight, strata, PSUs and replicate weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats
from hotdeck.design import recognition
from hotdeck.design.recognition import Labels, named_like
from hotdeck.records.grouping import Groups

Columns = Mapping[str, pa.Array]

_HOUSEHOLDS, _PERSONS = (r"serial|^hh_?id$|^house",), (r"^(sporder|pernum|person|line_?no)",)
_IDS = (r"^(id|seqn|serialno|case_?id|sampl)$", r"id$|_id|^id")


@dataclass
class DesignGuess:
    id: list[str] = field(default_factory=list)
    weight: str | None = None
    other_weights: list[str] = field(default_factory=list)
    strata: str | None = None
    psu: str | None = None
    replicates: dict[str, object] = field(default_factory=dict)
    replicate_columns: tuple[str, ...] = ()

    @property
    def columns(self) -> set[str]:
        names = (*self.id, self.weight, *self.other_weights, self.strata, self.psu, *self.replicate_columns)
        return {name.lower() for name in names if name}


def guess_design(columns: Columns, labels: Labels) -> DesignGuess:
    complete = {
        name: column
        for name, column in columns.items()
        if not column.null_count and not pa.types.is_nested(column.type)
    }
    amounts = recognition.amounts_among(complete)
    guess = _preset(amounts) or _supplied(amounts, labels) or DesignGuess()
    guess.id = _id(complete)
    if guess.weight is None:
        weights = _weights(amounts, labels)
        guess.weight = next(iter(weights), None)
        guess.other_weights = weights[1:]
        guess.strata = next(iter(recognition.possible_strata(complete, labels)), None)
        guess.psu = next(iter(recognition.possible_psus(complete, labels)), None)
    return guess


def _weights(amounts: Mapping[str, Floats], labels: Labels) -> list[str]:
    return [
        name
        for name in recognition.possible_weights(amounts, labels)
        if amounts[name].min() >= 0 and amounts[name].any()
    ]


def _preset(amounts: Mapping[str, Floats]) -> DesignGuess | None:
    for preset, (weight, names) in recognition.presets_among(amounts).items():
        return DesignGuess(weight=weight, replicates={"preset": preset}, replicate_columns=names)
    return None


def _supplied(amounts: Mapping[str, Floats], labels: Labels) -> DesignGuess | None:
    """A numbered run of columns whose mean, record by record, is another column or 1."""
    for names in recognition.numbered_families(amounts):
        family = np.column_stack([amounts[name] for name in names])
        others = {name: values for name, values in amounts.items() if name not in names}
        gaps = recognition.gaps_from(family, others)
        if recognition.are_factors(family) and (weights := _weights(others, labels)):
            weight = weights[0]
            keys = recognition.replicate_keys(names, family, None)
        elif gaps and min(gaps.values()) <= recognition.WIDEST_GAP:
            weight = min(gaps, key=gaps.__getitem__)
            keys = recognition.replicate_keys(names, family, amounts[weight])
        else:
            continue
        if keys:
            return DesignGuess(weight=weight, replicates=keys, replicate_columns=names)
    return None


def _id(complete: Columns) -> list[str]:
    whole = {name: column for name, column in complete.items() if not pa.types.is_floating(column.type)}
    pairs = product(named_like(whole, _HOUSEHOLDS), named_like(whole, _PERSONS))
    for names in (*map(list, pairs), *([name] for name in named_like(whole, _IDS))):
        size = len(whole[names[0]])
        if Groups([whole[name] for name in names], np.ones(size, bool)).count == size:
            return names
    return []
