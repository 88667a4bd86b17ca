"""The columns that the bias check may use, whether the spec names them or not, as codes and model terms."""

import copy
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Floats, Integers
from hotdeck.design.recognition import possible_weights
from hotdeck.diagnostics.bias.reach import key_columns
from hotdeck.imputation.cache import Cache
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.records.wave import Wave
from hotdeck.spec.expressions import Expression
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.variance.imputed_sample import ImputedSample

# A predictor is screened, and a category is modelled, on at most so many levels. Level 0 is null.
LEVELS = 13
WEIGHT = "weight_quantile(5)"

_SAMPLE = 30_000
_KNOTS, _BANDS = 5, 8
_MOST_EXACT_VALUES = 1000
_RECORDS_IN_A_GROUP = 8
_FLAG_WORDS = r"flag|allocat|imput|nonrespon|response status"
# As the ACS, RECS, IPUMS and the CPS name an item's allocation flag.
_FLAG_FORMS = (r"f(.+)", r"f(.+)p", r"[zq](.+)", r"i_(.+)", r"(.+)_(?:f|i|imp)")

Rows = Integers | slice


class Predictor:
    """One column, coded from 1 by the values that a sample of the file has. Null is 0."""

    def __init__(
        self,
        name: str,
        read: Callable[[Rows], Floats],
        sample: Integers,
        is_category: bool,
        in_spec: bool,
        column: str | None = None,
    ) -> None:
        self.name = name
        # What it is made from, if it goes by another name.
        self.column = column or name
        self.read = read
        self.has_order = not is_category
        # A variable by which the spec matches or deduces has null as a value of its own.
        self.in_spec = in_spec
        values = read(sample)
        ordered = np.sort(values[~np.isnan(values)])
        distinct = np.unique(ordered)
        self.is_category = is_category or len(distinct) < LEVELS
        has_codes = is_category or (len(distinct) <= _MOST_EXACT_VALUES and not np.any(distinct % 1))
        # Such as a state or an occupation, whose many values may each have an effect.
        self.has_groups = has_codes and LEVELS <= len(distinct) <= len(ordered) / _RECORDS_IN_A_GROUP
        self._values = distinct if has_codes or self.is_category else _representatives(ordered)
        # (sample,): the code of each sampled record.
        self.sampled = self._coded(values)
        self._counts = np.bincount(self.sampled, minlength=len(self._values) + 1)[1:]
        self.varies = len(distinct) + (in_spec and len(ordered) < len(values)) > 1

    @cached_property
    def codes(self) -> Integers:
        """Each record's code, of the shape (records,)."""
        return self._coded(self.read(slice(None)))

    @cached_property
    def level(self) -> Integers:
        """For each code, its level for screening: one of the commonest categories, or a band of numbers."""
        if self.is_category:
            levels = np.argsort(np.argsort(-self._counts, kind="stable")).clip(max=LEVELS - 2)
        else:
            levels = (self._ranks * _BANDS).astype(np.int64)
        return np.concatenate([[0], 1 + levels])

    @cached_property
    def terms(self) -> Floats:
        """The centred terms, (codes, terms). A number has a linear term and a broken line in its rank."""
        if self.is_category:
            terms = np.eye(LEVELS)[self.level[1:], 2 : self.level.max() + 1]
        else:
            knots = np.linspace(0, 1, _KNOTS + 1)[1:]
            hats = (1 - _KNOTS * np.abs(self._ranks[:, np.newaxis] - knots)).clip(min=0)
            centred = self._values - np.average(self._values, weights=self._counts)
            centred /= np.abs(centred).max()
            terms = np.column_stack([centred / np.sqrt(np.average(centred**2, weights=self._counts)), hats])
        terms = np.vstack([np.zeros(terms.shape[1]), terms - np.average(terms, 0, self._counts)])
        if self.in_spec and not self.sampled.all():
            return np.column_stack([terms, np.arange(len(terms)) == 0])
        return terms

    @property
    def _ranks(self) -> Floats:
        return np.asarray((np.cumsum(self._counts) - self._counts / 2) / self._counts.sum())

    def _coded(self, values: Floats) -> Integers:
        nearest = np.searchsorted(self._values[1:] / 2 + self._values[:-1] / 2, values)
        return np.where(np.isnan(values), 0, 1 + nearest).astype(np.int16)


def _representatives(ordered: Floats) -> Floats:
    """A few hundred values. They lie closer in the tails, where a large unit's own size matters."""
    tail = np.geomspace(1, len(ordered), 96).astype(np.int64) - 1
    places = np.concatenate([np.linspace(0, len(ordered) - 1, 256).astype(np.int64), tail, -1 - tail])
    return np.unique(ordered[places])


class Predictors:
    """A wave's predictors. An item has its values only where they are the record's own."""

    def __init__(self, imputed_sample: ImputedSample) -> None:
        self._imputed_sample = imputed_sample
        self.cache = Cache()
        wave = imputed_sample.wave
        weight = imputed_sample.design.replicates.full_weight
        # (sample,): rows in random order, so that any part of it is a sample too.
        random = np.random.default_rng(wave.plan.spec.settings.seed)
        self.sample = random.permutation(np.flatnonzero(weight > 0))[:_SAMPLE]
        self._hold([each for each in self._candidates() if each is not None and each.varies])

    def only(self, predictors: Sequence[Predictor]) -> "Predictors":
        """The same sample, with these to choose from."""
        other = copy.copy(self)
        other._hold(predictors)
        return other

    def _hold(self, predictors: Sequence[Predictor]) -> None:
        self.all = predictors
        # Of the shape (sample, predictors).
        self.levels = np.empty((len(self.sample), len(self.all)), np.int8)
        for place, each in enumerate(self.all):
            self.levels[:, place] = each.level[each.sampled]

    def of(self, variable: Expression) -> Predictor | None:
        """The predictor for one of the spec's own variables, on the completed file."""

        def make() -> Predictor | None:
            item = self._imputed_sample.wave.plan.items.get(variable.name or "")
            column = self._imputed_sample.completed.values(variable)
            predictor = self._from_column(
                variable.text, partial(_at, column), item is not None and not item.is_number, in_spec=True
            )
            return predictor if predictor is not None and predictor.varies else None

        return self.cache.get(variable.text, make)

    def _candidates(self) -> Iterator[Predictor | None]:
        imputed_sample = self._imputed_sample
        wave = self._imputed_sample.wave
        design = wave.plan.design
        weight = imputed_sample.design.replicates.full_weight
        for name in _usable_columns((imputed_sample.main or imputed_sample).wave):
            if name in wave.plan.items:
                is_category = not wave.plan.items[name].is_number
                yield Predictor(name, partial(self._own_values, name), self.sample, is_category, False)
            else:
                yield self._from_column(name, partial(wave.columns.at, name), False, in_spec=False)
        if not design.weight.columns & _ignored(wave):
            # The cell variable of that name has the main weight's quantiles.
            name = WEIGHT if imputed_sample.main is None else design.weight.text
            yield Predictor(name, lambda rows: weight[rows], self.sample, False, False, design.weight.text)
        if (
            (units := imputed_sample.design.units) is not None
            and design.psu
            and not design.psu.columns & _ignored(wave)
        ):
            name = " and ".join(each.text for each in (design.strata, design.psu) if each)
            psu = units.psu_of_record.astype(np.float64)
            psus = Predictor(name, lambda rows: psu[rows], self.sample, True, False)
            yield psus if psus.has_groups else None

    def _own_values(self, item: str, rows: Rows) -> Floats:
        is_assumed = self._imputed_sample.origins[item].is_assumed[rows]
        return np.where(is_assumed, np.nan, self._imputed_sample.completed.items[item][rows])

    def _from_column(
        self, name: str, read: Callable[[Rows], pa.Array], is_category: bool, in_spec: bool
    ) -> Predictor | None:
        """The predictor for a column, or None for a type or a text that no model could use."""
        sampled = read(self.sample)
        if types.is_text(sampled):
            words = sampled.drop_null().unique()
            numbers = types.parsed_numbers(words)
            if is_category or not np.isfinite(numbers).all():
                numbers = np.arange(len(words), dtype=np.float64)
                is_category = True
            if is_category and len(words) > max(LEVELS, len(sampled) / _RECORDS_IN_A_GROUP):
                return None
            convert = partial(_looked_up, words, np.append(numbers, np.nan))
        elif types.is_numeric(sampled) or pa.types.is_boolean(sampled.type):
            has_codes = not in_spec and _has_missing_codes(types.finite(sampled))
            convert = partial(_without_negatives if has_codes else types.finite)
        elif pa.types.is_date(sampled.type) or pa.types.is_timestamp(sampled.type):
            convert = partial(_ticks)
        else:
            return None
        return Predictor(name, lambda rows: convert(read(rows)), self.sample, is_category, in_spec)


def _at(column: pa.Array, rows: Rows) -> pa.Array:
    return column[rows] if isinstance(rows, slice) else column.take(rows)


def _looked_up(words: pa.Array, numbers: Floats, column: pa.Array) -> Floats:
    return np.asarray(numbers[pc.index_in(column, words).fill_null(len(words)).to_numpy()])


def _ticks(column: pa.Array) -> Floats:
    return types.floats(column.view(pa.int32() if column.type.bit_width == 32 else pa.int64()))


def _has_missing_codes(values: Floats) -> bool:
    """Whether its negative values look like -9 for a refusal, and not like one side of a scale."""
    negative = np.unique(values[values < 0])
    if not 0 < len(negative) <= 9 or np.any(negative % 1):
        return False
    is_a_scale = negative[-1] == -1 and np.all(np.diff(negative) == 1) and np.any(values == 0)
    return not (is_a_scale and np.nanmax(values) <= 3 * -negative[0])


def _without_negatives(column: pa.Array) -> Floats:
    values = types.finite(column)
    return np.where(values < 0, np.nan, values)


def _ignored(wave: Wave) -> frozenset[str]:
    return wave.plan.ignored_by_bias_check


def _usable_columns(wave: Wave) -> list[str]:
    """The columns other than the ids, the households' keys, the weights, and those that only record who answered."""
    plan = wave.plan
    names = [name for name in wave.columns if not is_mark(name)]
    left_out = {*plan.spec.settings.input.id, *plan.design.all_columns, plan.design.weight.name or ""}
    others = [each.weight.columns for each in plan.design.others.values()]
    left_out = left_out.union(key_columns(wave), *(columns for columns in others if len(columns) == 1))
    left_out |= {name for name in possible_weights(names, wave.descriptions) if name.lower() != "weight"}
    conditions = [each for item in plan.items.values() for each in (item.missing_when, item.imputed_when)]
    left_out |= {name for each in conditions if each for name in each.columns}
    # A joined file's flag has the join's prefix, and so has the column that it is named after.
    for prefix in {"", *(join.prefix.lower() for join in plan.spec.settings.input.join)}:
        bare = {name: name[len(prefix) :] for name in names if name.lower().startswith(prefix)}
        known = {each.lower() for each in bare.values()}
        left_out |= {
            name for name in bare if _is_flag(bare[name], wave.descriptions.get(name, Description()), known)
        }
    unwanted = {name.lower() for name in (left_out - set(plan.items)) | _ignored(wave)}
    return [name for name in names if name.lower() not in unwanted]


def _is_flag(name: str, description: Description, columns: Collection[str]) -> bool:
    if re.search(_FLAG_WORDS, f"{name} {description.label or ''}".lower()):
        return True
    forms = (re.fullmatch(form, name.lower()) for form in _FLAG_FORMS)
    return any(form and len(form[1]) > 2 and form[1] in columns for form in forms)
