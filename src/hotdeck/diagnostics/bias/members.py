"""The members' part in a table that takes an item through an aggregate or a pointer.

A household with any assumed value is a recipient, though some of its members may have reported. What they reported
says much about the household, and it may be why the others did not. So values are hidden in each household that
answered in full, as they are missing in a recipient with as many members. Both kinds are then described alike: by the
values that are left, and by a model's predictions of those that are hidden.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import log_expit

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.bias.household_predictors import fitted_records, of_values
from hotdeck.diagnostics.bias.models import FOLDS
from hotdeck.diagnostics.bias.predictors import Predictor, Predictors
from hotdeck.diagnostics.bias.screening import grouped
from hotdeck.diagnostics.bias.selection import select
from hotdeck.diagnostics.bias.stages import Stage
from hotdeck.errors import HotdeckError
from hotdeck.estimators.statistic import quotient
from hotdeck.records import column_types as types
from hotdeck.records.households import NOBODY
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Aggregate
from hotdeck.variance.imputed_sample import ImputedSample

_MOST_SOURCES, _MOST_DESCRIBED = 8, 3
# Below this correlation between members, their donors need not be related.
_LEAST_CORRELATION = 0.1
_RESPONDENTS_FOR_HALF_AN_EFFECT = 3


class Members:
    """A model of the members' values, and the household's predictors that come from it. Arrays are by record."""

    def __init__(
        self, sample: ImputedSample, stage: Stage, predictors: Predictors, cells: Sequence[Integers]
    ) -> None:
        assert stage.reach is not None
        self._wave, self._reach = sample.wave, stage.reach
        self._household = stage.reach.households.of_record
        gives, self.cells = stage.reach.gives, cells
        self.is_assumed = sample.origins[stage.item].is_assumed & gives
        # None stands for the record's own value. Those that the item enters come first.
        entered = [*stage.reach.aggregates[:_MOST_SOURCES], *([None] if stage.reach.uses_own else [])]
        self._entered = len(entered)
        self._sources: list[Aggregate | None] = [*entered, *stage.reach.beside[:_MOST_SOURCES]]
        # Both are (records, sources). A prediction starts from what the items of earlier stages give.
        self._values = np.column_stack([_brought(sample.completed, stage, each) for each in self._sources])
        self._predicted = np.column_stack(
            [_known_part(sample.completed, stage, each) for each in self._sources]
        )

        rows = np.flatnonzero(gives)
        values, responds = np.nan_to_num(self._values[rows]) - self._predicted[rows], ~self.is_assumed[rows]
        members, fitted, fold = fitted_records(predictors.sample, rows, len(gives), stage.reach.households)
        required = [predictor for each in stage.required if (predictor := predictors.of(each))]
        scope = np.zeros(len(fitted), np.int64)
        self.selection = select(
            predictors, required, stage.barred, members, responds[fitted], values[fitted], scope
        )
        predicted = self.selection.outcome.for_rows(rows, fold)
        predicted += np.sum((values - predicted)[responds], axis=0) / max(int(responds.sum()), 1)
        groups = [grouped(each, [one.codes[rows] for one in each]) for each in self.selection.groupings]
        effects = []
        for group in (*groups, *(each[rows] for each in reversed(cells))):
            effects.append(np.zeros((len(gives), values.shape[1])))
            effects[-1][rows] = _effects(group, self._household[rows] % FOLDS, values - predicted, responds)
            predicted += effects[-1][rows]
        # For each of the selection's groupings, (records, sources).
        self.group_effects = effects[: len(groups)]
        self._predicted[rows] += predicted
        self._log_odds = np.zeros(len(gives))
        self._log_odds[rows] = self.selection.response.for_rows(rows, fold)[:, 0]
        self.is_hidden = self._hidden(np.random.default_rng(sample.wave.plan.spec.settings.seed))
        # The member whose cell and donor stand for the household's.
        self.leader = stage.reach.households.first_where(self.is_hidden)
        # How many members of the record's household give a value.
        self.count = self._total(gives)

    def predictors(self, sample: Integers) -> tuple[list[Predictor], list[Predictor]]:
        """Those that describe the household's values, and those that bear on its answering in full."""

        def made(name: str, features: Iterator[Floats]) -> list[Predictor]:
            found = (of_values(f"{name} {place}", each, sample) for place, each in enumerate(features))
            return [each for each in found if each.varies]

        return made("members' values", self._of_values()), made("members' answers", self._of_answers())

    def on_outcome(self, rows: Integers, responds: Bools, outcome: Floats) -> Floats:
        """(sources,) How much an outcome of these rows grows with the hidden values that reach them."""
        hidden = self.reaching(self._predicted * self.is_hidden[:, np.newaxis])
        known = self.reaching(np.nan_to_num(self._values) * ~self.is_hidden[:, np.newaxis])
        counts = [self.count, self._total(self.is_hidden), self._total(np.ones(len(self.count)))]
        design = np.column_stack([hidden, known, *counts])[rows[responds]]
        design = design - design.mean(axis=0)
        spread = design.std(axis=0).clip(min=1e-150)
        slopes = np.linalg.lstsq(design / spread, outcome[responds], rcond=1e-6)[0] / spread
        slopes[self._entered :] = 0
        return np.asarray(slopes[: len(self._sources)])

    def reaching(self, amounts: Floats) -> Floats:
        """For each record and source, the sum of the `amounts` of the members from whom it takes values."""
        return np.column_stack(
            [
                self._combined(source, each, "total")
                for source, each in zip(self._sources, amounts.T, strict=True)
            ]
        )

    def are_related(self) -> bool:
        """Whether the reported values of one household are clearly more alike than the model explains."""
        reported = np.flatnonzero(self._reach.gives & ~self.is_assumed)
        residuals = np.nan_to_num(self._values[reported, 0]) - self._predicted[reported, 0]
        residuals = residuals.clip(*np.quantile(residuals, [0.05, 0.95]))
        residuals, household = residuals - residuals.mean(), self._household[reported]
        products = np.bincount(household, residuals) ** 2 - np.bincount(household, residuals**2)
        pairs = np.sum(np.bincount(household) ** 2) - len(household)
        least = max(3 * np.sqrt(np.sum(products**2)), _LEAST_CORRELATION * pairs * residuals.var())
        return bool(products.sum() > least)

    def _of_values(self) -> Iterator[Floats]:
        is_hidden = self.is_hidden
        expected = np.where(is_hidden[:, np.newaxis], self._predicted, self._values)
        combined = [self._combined(*each) for each in zip(self._sources, expected.T, strict=True)]
        # A table that has several sums mostly adds them up, and then compares that with the household's needs.
        sums = [
            values
            for source, values in zip(self._sources, combined, strict=True)
            if source and source.function in ("total", "count")
        ]
        if len(sums) > 1:
            yield np.sum(sums, axis=0)
        yield from combined[:_MOST_DESCRIBED]
        yield self._total(is_hidden)
        if sums:
            yield np.sum(sums, axis=0) / self._total(np.ones(len(is_hidden)))
        for source in self._sources[: min(self._entered, _MOST_DESCRIBED)]:
            if source is None or source.pointer:
                yield self._combined(source, is_hidden.astype(np.float64))

    def _of_answers(self) -> Iterator[Floats]:
        is_left = self._reach.gives & ~self.is_hidden
        residuals = np.nan_to_num(self._values[:, 0]) - self._predicted[:, 0]
        yield self._total(log_expit(self._log_odds) * self._reach.gives)
        yield self._total(residuals * is_left) / self._total(is_left).clip(min=1)
        yield self.count

    def _combined(self, source: Aggregate | None, values: Floats, function: str | None = None) -> Floats:
        if source is None:
            return values
        if source.pointer:
            pointed = self._wave.pointed(source)
            return np.where(pointed == NOBODY, 0.0 if function else np.nan, values[pointed])
        households = self._wave.households(source.within)
        household, function = households.of_record, function or source.function
        if function in ("min", "max"):
            extreme = np.fmin if function == "min" else np.fmax
            return np.asarray(extreme.reduceat(values[households.members], households.starts[:-1])[household])
        sums = np.bincount(household, np.nan_to_num(values))
        if function == "avg":
            return quotient(sums, np.bincount(household, ~np.isnan(values)))[household]
        return np.asarray(sums[household], np.float64)

    def _total(self, amounts: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(self._household, amounts)[self._household], np.float64)

    def _hidden(self, random: np.random.Generator) -> Bools:
        """The assumed values, and in each other household as many as a recipient lacks, by their odds of missing."""
        household, gives = self._household, self._reach.gives
        counts, lacking = np.bincount(household, gives), np.bincount(household, self.is_assumed)
        recipients = np.flatnonzero(lacking)
        recipients = recipients[np.argsort(counts[recipients], kind="stable")]
        start, end = (np.searchsorted(counts[recipients], counts, side) for side in ("left", "right"))
        drawn = start + (random.random(len(counts)) * (end - start)).astype(np.int64)
        like = recipients[drawn.clip(max=len(recipients) - 1)]
        wanted = np.round(lacking[like] / counts[like] * counts).clip(min=1)
        order = np.lexsort((self._log_odds - random.gumbel(size=len(gives)), ~gives, household))
        place = np.empty(len(order), np.int64)
        place[order] = np.arange(len(order)) - self._reach.households.starts[household[order]]
        return np.where(lacking[household] > 0, self.is_assumed, gives & (place < wanted[household]))


def _brought(records: Records, stage: Stage, source: Aggregate | None) -> Floats:
    """What each member brings to the source, as a number."""
    if source is None:
        return _as_numbers(records.column(stage.item))
    values = records.values(source.value)
    return types.present(values).astype(np.float64) if source.function == "count" else _as_numbers(values)


def _known_part(completed: Records, stage: Stage, source: Aggregate | None) -> Floats:
    """What each member would bring if all had the same values in the items that are still open."""
    nothing = np.zeros(len(completed))
    if source is None or source.items <= stage.open_items:
        return nothing
    alike = {}
    for name in source.items & stage.open_items:
        ordered = np.sort(completed.items[name])
        alike[name] = nothing + ordered[np.count_nonzero(~np.isnan(ordered)) // 2]
    try:
        return np.nan_to_num(_brought(completed.replacing(alike), stage, source))
    except HotdeckError:
        # No record need have these values together, so the expression may be undefined for them.
        return nothing


def _as_numbers(values: pa.Array) -> Floats:
    """A category is 1 for the commonest, and 0 for the others."""
    if types.is_numeric(values) or pa.types.is_boolean(values.type):
        return types.finite(values)
    if values.null_count == len(values):
        return np.full(len(values), np.nan)
    codes = pc.dictionary_encode(values).indices.fill_null(-1).to_numpy()
    return np.where(codes < 0, np.nan, codes == np.bincount(codes[codes >= 0]).argmax())


def _effects(group: Integers, fold: Integers, residuals: Floats, responds: Bools) -> Floats:
    """For each row, the shrunken mean residuals of its group's respondents in the other folds."""
    group = np.unique(group, return_inverse=True)[1]

    def in_other_folds(amounts: Floats | Bools) -> Floats:
        sums = np.bincount(group * FOLDS + fold, amounts, (group.max() + 1) * FOLDS).reshape(-1, FOLDS)
        return np.asarray(sums.sum(axis=1)[group] - sums[group, fold])

    counts = in_other_folds(responds) + _RESPONDENTS_FOR_HALF_AN_EFFECT
    return np.column_stack([in_other_folds(each * responds) / counts for each in residuals.T])
