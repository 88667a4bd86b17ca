"""Whether a step matches donors more or less closely than the file's producer did.

Let m be a prediction of the item from the step's variables and the file's other columns, fitted to the respondents.
An imputed value's covariance with m is the variance that its procedure's predictors explain. The step imputes the
producer's records once more, so on those records

    gap = Cov(the kept value − the step's value, m)

is what the producer's predictors explain, less what the step's do. It is 0 if both use the same, whatever m is.
With the response rate r, a random hot deck gives a mean the variance (total + (1 / r − r) × unexplained) / n. Once
with the step's unexplained variance, and once with that less the gap, this gives the ratio of the estimated
variance to the true one in a sample without clusters.

m is a sum of group means, each shrunk towards 0 by the share of their spread that is noise.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.records import column_types as types
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.expressions import items_of
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.steps import StepPlan
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.producers_totals import is_total

# A variance that is off by less than this factor moves a standard error by under 5%.
MATTERS = 1.1

_MOST_RECORDS, _FEWEST_RECORDS = 50_000, 50
_BANDS, _MOST_GROUPS, _RECORDS_IN_A_GROUP = 12, 100, 100
_MOST_CATEGORIES, _MOST_COLUMNS, _SHORT_LIST = 4, 4, 12
# Of the item's variance. A column that adds less is left out of m.
_LEAST_GAIN = 0.01
# A few extreme values would make the gap's distribution far from normal.
_CLIPPED = 0.005
# A group of so many records does not share one category by chance.
_FEWEST_ALIKE = 30


@dataclass(frozen=True)
class Mismatch:
    # The estimated variance of the item's mean over the true one, and the gap in standard errors.
    ratio: float
    z: float
    # The variable with the largest part in the gap, or None for the cells as a whole.
    variable: str | None
    is_in_step: bool


def mismatch(
    sample: ImputedSample, step: StepPlan, item: str, stand_in: Floats, cells: Integers
) -> Mismatch | None:
    """None if too few values are kept for it to matter or to show.

    `stand_in` has the shape (records,): the step's value where it gave a kept record a donor, and NaN elsewhere.
    `cells` has each record's cell before any collapsing.
    """
    wave, rows = sample.wave, _rows(sample)
    values, weight = sample.completed.items[item][rows], sample.design.replicates.full_weight[rows]
    counts = (weight > 0) & ~np.isnan(values) & standing_for_households(sample, item)[rows]
    responds, receives = (
        counts & ~np.isnan(sample.start.items[item][rows]),
        counts & ~np.isnan(stand_in[rows]),
    )
    if min(responds.sum(), receives.sum()) < _FEWEST_RECORDS:
        return None
    rate = weight[responds].sum() / weight[responds | receives].sum()
    if 1 + 1 / rate - rate < MATTERS:
        return None
    is_number = wave.plan.items[item].is_number
    reported, kept, ours = outcomes(is_number, values[responds], values[receives], stand_in[rows][receives])
    if not reported.any():
        return None

    model = _Model(reported, responds, receives)
    own = dict(_step_variables(sample, step, rows))
    for name, codes in own.items():
        model.add(name, codes)
    model.add(None, cells[rows])
    others = {
        name: codes
        for name, codes in _columns(sample).items()
        if name not in own and name not in _follow_ups(sample, step)
    }
    model.add_best(others, lambda name: _is_computed(sample, item, name, others[name], counts))

    share = weight[receives] / weight[receives].sum()
    parts = {name: part - share @ part for name, part in model.parts.items()}
    predicted = np.sum(list(parts.values()), axis=0)
    terms = np.sum((kept - ours) * predicted, axis=1)
    gap = float(share @ terms)
    # The producer's donors are not known. A sequential deck, which reuses them most, multiplies the variance by this.
    reuse = 1 + 2 * (1 - rate) / rate
    error = np.sqrt(reuse * np.sum((share * (terms - gap)) ** 2))
    total = model.unexplained + share @ np.sum(predicted**2, axis=1)
    left = max(total - share @ np.sum(ours * predicted, axis=1), 0)
    estimated, true = (total + (1 / rate - rate) * max(each, 0) for each in (left, left - gap))
    variable = max(parts, key=lambda name: gap * (share @ np.sum((kept - ours) * parts[name], axis=1)))
    return Mismatch(float(estimated / true), gap / error if error else 0.0, variable, variable not in others)


class _Model:
    """`parts` has each variable's part of the recipients' predictions, of the shape (recipients, outcomes)."""

    def __init__(self, reported: Floats, responds: Bools, receives: Bools) -> None:
        self._residuals, self._responds, self._receives = reported, responds, receives
        self._total = self.unexplained
        self.parts: dict[str | None, Floats] = {}

    @property
    def unexplained(self) -> float:
        return float(np.sum(self._residuals**2) / len(self._residuals))

    def add(self, name: str | None, codes: Integers) -> None:
        effects, _ = self._fit(codes)
        self._residuals = self._residuals - effects[codes[self._responds]]
        self.parts[name] = effects[codes[self._receives]]

    def add_best(self, columns: Mapping[str, Integers], is_barred: Callable[[str], bool]) -> None:
        """One at a time, the columns that explain most of what is left."""
        names = list(columns)
        for _ in range(_MOST_COLUMNS):
            gains = {name: self._fit(columns[name])[1] for name in names}
            useful = [name for name in names if gains[name] > _LEAST_GAIN * self._total]
            ranked = sorted(useful, key=lambda name: -gains[name])
            names = list(islice((name for name in ranked if not is_barred(name)), _SHORT_LIST))
            if not names:
                return
            self.add(names[0], columns[names.pop(0)])

    def _fit(self, codes: Integers) -> tuple[Floats, float]:
        """The effects, of the shape (groups + 1, outcomes), and the variance that they explain beyond chance.

        The code -1, for a null, has the last row and no effect.
        """
        effects = np.zeros((int(codes.max()) + 2, self._residuals.shape[1]))
        codes = codes[self._responds]
        codes, residuals = codes[codes >= 0], self._residuals[codes >= 0]
        sizes = np.bincount(codes, minlength=len(effects))
        groups = np.count_nonzero(sizes)
        if not 1 < groups < len(codes):
            return effects, 0.0
        residuals = residuals - residuals.mean(axis=0)
        sums = np.column_stack([np.bincount(codes, each, len(effects)) for each in residuals.T])
        between = np.sum(sums**2 / sizes.clip(min=1)[:, np.newaxis])
        noise = max(np.sum(residuals**2) - between, 0) / (len(codes) - groups)
        spread = (between - (groups - 1) * noise) / (len(codes) - sizes @ sizes / len(codes))
        if spread > 0:
            effects = sums / (sizes.clip(min=1) + noise / spread)[:, np.newaxis]
        return effects, float((between - 2 * (groups - 1) * noise) / len(self._residuals))


def standing_for_households(sample: ImputedSample, *items: str) -> Bools:
    """The records that count: one member of each household, if all of these are the household's items."""
    kinds = [sample.wave.plan.items[item].within for item in items]
    return sample.wave.households(kinds[0]).is_first if all(kinds) else np.ones(sample.wave.size, bool)


def outcomes(is_number: bool, reported: Floats, *others: Floats) -> list[Floats]:
    """Each of the shape (records, outcomes), less the respondents' mean. A category has its commonest's indicators."""
    if is_number:
        limits = np.quantile(reported, [_CLIPPED, 1 - _CLIPPED])
        found = [each.clip(*limits)[:, np.newaxis] for each in (reported, *others)]
    else:
        categories, sizes = np.unique(reported, return_counts=True)
        common = categories[np.argsort(-sizes, kind="stable")[:_MOST_CATEGORIES]]
        found = [1.0 * (each[:, np.newaxis] == common) for each in (reported, *others)]
    return [each - found[0].mean(axis=0) for each in found]


def _rows(sample: ImputedSample) -> Integers:
    size = sample.wave.size
    if size <= _MOST_RECORDS:
        return np.arange(size)
    return np.sort(np.random.default_rng(size).choice(size, _MOST_RECORDS, replace=False))


def _step_variables(sample: ImputedSample, step: StepPlan, rows: Integers) -> Iterator[tuple[str, Integers]]:
    """In a step's variable, null is a value like any other."""
    for each in (*step.levels[0], *step.match, *step.predictors, *step.sort, step.size):
        if each is None or isinstance(each, FittedCells) or each.items.intersection(step.names):
            continue
        if (codes := _groups(sample.completed.take(rows).values(each))) is not None:
            yield each.text, codes + 1


def _columns(sample: ImputedSample) -> dict[str, Integers]:
    """The groups of each column on which the producer may have matched. Of an item, only what was reported counts."""

    def make() -> dict[str, Integers]:
        wave, rows = sample.wave, _rows(sample)
        plan, edited = wave.plan, sample.start.take(rows)
        flags = [
            each for item in plan.items.values() for each in (item.missing_when, item.imputed_when) if each
        ]
        unwanted = {*plan.spec.settings.input.id, *plan.design.all_columns, *plan.ignored_by_bias_check}
        unwanted = {name.lower() for name in unwanted.union(*(each.columns for each in flags))}
        names = [name for name in wave.columns if not is_mark(name) and name.lower() not in unwanted]
        return {name: codes for name in names if (codes := _groups(edited.column(name))) is not None}

    return sample.cache.get("groups of columns", make)


def _groups(column: pa.Array) -> Integers | None:
    """A number from 0 for each value, or for each band of a number, and -1 for a null."""
    most = min(max(len(column) // _RECORDS_IN_A_GROUP, _BANDS), _MOST_GROUPS)
    if types.is_text(column):
        encoded = pc.dictionary_encode(types.plain(column))
        codes = np.asarray(encoded.indices.fill_null(-1).to_numpy())
        return codes.astype(np.int16) if len(encoded.dictionary) <= _MOST_GROUPS else None
    if not (types.is_numeric(column) or pa.types.is_boolean(column.type)):
        return None
    values = types.finite(column)
    known = values[~np.isnan(values)]
    if len(edges := np.unique(known)) > most:
        edges = np.unique(np.quantile(known, np.arange(1, _BANDS) / _BANDS))
    return np.where(np.isnan(values), -1, np.searchsorted(edges, values)).astype(np.int16)


def _follow_ups(sample: ImputedSample, step: StepPlan) -> set[str]:
    """The step's items, and those whose universes or deductions depend on them."""
    names = set(step.names)
    for item in (item for each in sample.wave.plan.steps for item in each.items):
        if items_of(item.expressions) & names:
            names.add(item.name)
    return names


def _is_computed(sample: ImputedSample, item: str, name: str, codes: Integers, counts: Bools) -> bool:
    """Whether the column seems to be made from the item, so that kept values follow it whatever the producer did.

    A summary of categories, such as "any insurance", has one value for some category.
    """
    if sample.wave.plan.items[item].is_number:
        return is_total(sample, name, item)
    values, codes = sample.completed.items[item][_rows(sample)[counts]], codes[counts]
    values, codes = values[codes >= 0].astype(np.int64), codes[codes >= 0].astype(np.int64)
    pairs = np.unique(np.column_stack([values, codes]), axis=0)
    sizes, groups = np.bincount(values), np.bincount(pairs[:, 0])
    return bool(np.any((groups == 1) & (sizes >= _FEWEST_ALIKE)))
