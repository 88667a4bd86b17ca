"""One stage of the bias check: an item's recipients against the respondents who are like them.

A scope is a domain as far as it is known at this stage. What is not known, such as an imputed `by`
variable, becomes part of the outcome, so there is an outcome for each of its values and each category.
The models are fitted once, across the scopes.

The respondents' odds of nonresponse are then scaled to the recipients' weight in each of the step's cells
and in each scope. So the check agrees with the deck on all that the cells explain, interactions too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.bias.household_predictors import fitted_records
from hotdeck.diagnostics.bias.screening import grouped
from hotdeck.diagnostics.bias.selection import select
from hotdeck.diagnostics.bias.setting import Setting
from hotdeck.diagnostics.bias.stages import Stage, numbered
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.statistic import quotient
from hotdeck.variance.imputed_sample import ImputedSample

# The others are compared by the odds alone.
_MOST_MODELLED_OUTCOMES = 12
# Below this chance of responding, or this share of the response rate if that is less, nobody is comparable.
_LEAST_CHANCE, _LEAST_SHARE_OF_RATE = 0.05, 0.2
_FEWEST_RESPONDENTS = 5


@dataclass(frozen=True)
class Outcome:
    """A table's linearised variable for one category and one value of the unknown part of the domain."""

    category: int
    # (scopes,) each: the domain that it adds to (-1 for none), and the factor that gives the estimate's units.
    domain: Integers
    scale: Floats
    # (rows,): its value for each of the comparison's rows.
    values: Floats

    def by_domain(self, scope: Integers, amounts: Floats, domains: int) -> Floats:
        """The sums of the rows' amounts, in the estimate's units."""
        by_scope = self.scale * (np.bincount(scope, amounts) if len(self.scale) > 1 else amounts.sum())
        return np.asarray(np.bincount(self.domain + 1, by_scope, domains + 1)[1:], np.float64)


class _Groups:
    """The rows in groups that are numbered from 0. One group is the common case, and has a short cut."""

    def __init__(self, numbers: Integers, stands_in: Bools, fewest: int = _FEWEST_RESPONDENTS) -> None:
        self.numbers = numbers.astype(np.intp, copy=False)
        self._count = int(numbers.max()) + 1
        self.has_enough = self.sums(stands_in) >= fewest

    def sums(self, values: Floats | Bools) -> Floats:
        sums = values.sum(keepdims=True) if self._count == 1 else np.bincount(self.numbers, values)
        return np.asarray(sums, np.float64)

    def means(self, columns: Iterable[Floats], weight: Floats) -> Floats:
        """The weighted means, of the shape (groups, columns). They are 0 in a group without enough respondents."""
        sums = np.column_stack([self.sums(weight * each) for each in columns])
        means = quotient(sums, self.sums(weight)[:, np.newaxis])
        return np.where(self.has_enough[:, np.newaxis], means, 0.0)

    def spread(self, by_group: np.ndarray) -> np.ndarray:
        """Each row's entry, or one entry that broadcasts to all."""
        return by_group if self._count == 1 else by_group.take(self.numbers, axis=0)


class Comparison:
    """One stage's models and weights. `rows` are the records that take part, and index the other arrays."""

    def __init__(
        self,
        imputed_sample: ImputedSample,
        domain_sums: DomainSums,
        sums: Floats,
        stage: Stage,
        rows: Integers,
        weight: Floats,
        setting: Setting,
    ) -> None:
        self.stage = stage
        self.setting = setting
        self.rows = rows
        self.weight = weight
        self._domain_sums = domain_sums
        self._sums = sums
        table = domain_sums.table
        completed = imputed_sample.completed
        # (rows,): whether the record's answers give the item.
        self.responds = ~stage.is_assumed[rows]
        known = [completed.values(each) for each in (*table.by, *table.between) if stage.knows(each)]
        # (rows,): each record's scope, numbered from 0.
        self.scope = numbered(known, rows)
        self._unknown = numbered([completed.values(each) for each in table.by if not stage.knows(each)], rows)
        self._group = domain_sums.group_of_record[rows]
        # The keys of the outcomes that are predicted. Their values are seldom needed again, and are not kept.
        self.modelled = self._largest_outcomes()
        modelled = [self._outcome(*key) for key in self.modelled]
        outcomes = [each.values for each in modelled]

        households = stage.reach.households if stage.reach else None
        members, fitted, fold = fitted_records(setting.predictors.sample, rows, len(completed), households)
        self.selection = select(
            setting.predictors,
            setting.required,
            stage.barred,
            members,
            self.responds[fitted],
            np.column_stack([each[fitted] for each in outcomes]),
            self.scope[fitted],
            setting.for_response,
        )
        self._weigh(fold)
        # A household counts once towards the respondents that a group needs.
        counted = self._stands_in
        if households is not None:
            standing, counted = np.flatnonzero(counted), np.zeros(len(rows), bool)
            counted[standing[np.unique(households.of_record[rows[standing]], return_index=True)[1]]] = True
        groupings = [
            _Groups(grouped(each, [one.codes[rows] for one in each]), counted)
            for each in self.selection.groupings
        ]
        own_cells = [_Groups(each[rows], counted) for each in setting.cells]
        for levels in (*([each] for each in groupings), *filter(None, [own_cells]), []):
            self._scale_to(levels)
        self._weight_in_means = self.stands_for + 1e-6 * weight * self._stands_in
        self._predict(fold, outcomes, groupings, own_cells)
        # (domains, categories) Σ signed weight × prediction, in the estimate's units.
        self.predicted_excess = excess = np.zeros(domain_sums.estimate_shape)
        signed = self.signed_weight
        for outcome, predicted in zip(modelled, self.predicted.T, strict=True):
            excess[:, outcome.category] += outcome.by_domain(self.scope, signed * predicted, len(excess))

    @property
    def giving_rows(self) -> Integers:
        """For each row, the record whose donor stands for its own: itself, or a member who lacked the item."""
        return self.setting.members.leader[self.rows] if self.setting.members else self.rows

    @property
    def signed_weight(self) -> Floats:
        """A checked recipient's weight, and minus the weight of those for whom a respondent stands."""
        return np.asarray(self.weight * self.is_checked - self.stands_for)

    def outcomes_of(self, domains: Bools, category: int) -> dict[tuple[int, int], Outcome]:
        """The outcomes that add to one category of these domains."""
        counts = (self._group >= 0) & domains[self._group // self._domain_sums.statistic.table_cells]
        keys = [(unknown, category) for unknown in np.unique(self._unknown[counts]).tolist()]
        return {key: self._outcome(*key) for key in keys}

    def residuals(self, key: tuple[int, int], outcome: Outcome) -> Floats:
        """The outcome less its prediction, of the shape (rows,), centred among each scope's respondents."""
        residuals = outcome.values
        if key in self.modelled:
            residuals = residuals - self.predicted[:, self.modelled.index(key)]
        means = self._scopes.means([residuals], self._weight_in_means)
        return np.asarray(residuals - self._scopes.spread(means[:, 0]))

    def _largest_outcomes(self) -> list[tuple[int, int]]:
        statistic = self._domain_sums.statistic
        counts = self._group >= 0
        categories = len(statistic.categories)
        sizes = np.outer(np.bincount(self._unknown[counts], minlength=1) + 1, np.ones(categories))
        if categories > _MOST_MODELLED_OUTCOMES and statistic.table_cells > categories:
            sizes *= np.bincount(self._group[counts] % statistic.table_cells, minlength=categories)[
                :categories
            ]
        largest = np.argsort(-sizes, axis=None, kind="stable")[:_MOST_MODELLED_OUTCOMES]
        return [divmod(each, categories) for each in largest.tolist()]

    def _outcome(self, unknown: int, category: int) -> Outcome:
        statistic = self._domain_sums.statistic
        scopes = int(self.scope.max()) + 1
        counts = (self._group >= 0) & (self._unknown == unknown)
        group = np.full(scopes, -1)
        group[self.scope[counts]] = self._group[counts]
        scale = np.nan_to_num(statistic.scales(self._sums).ravel()[group], nan=1.0)
        [linearised] = self._domain_sums.linearised(self._sums, [category])
        return Outcome(
            category,
            group // statistic.table_cells,
            scale,
            linearised[self.rows] * counts / scale[self.scope],
        )

    def _weigh(self, fold: Integers) -> None:
        """Set `is_checked` for the recipients, and the weight that each respondent `stands_for`. Both are (rows,)."""
        log_odds = self.selection.response.for_rows(self.rows, fold)[:, 0]
        least = min(_LEAST_CHANCE, _LEAST_SHARE_OF_RATE * self.responds.mean())
        if self.setting.members:
            # Where few households answer in full, they are the small ones, and cannot stand for the rest.
            least = _LEAST_CHANCE
        is_comparable = log_odds >= logit(max(least, 1e-6))
        self._stands_in = self.responds & is_comparable
        self._scopes = _Groups(self.scope, self._stands_in, 1)
        self.is_checked = ~self.responds & is_comparable & self._scopes.spread(self._scopes.has_enough)
        self.stands_for = self.weight * self._stands_in * np.exp(-log_odds.clip(-30, 30))

    def _scale_to(self, levels: Sequence[_Groups]) -> None:
        """Give each recipient's weight to the respondents of its first group with enough, or else of its scope."""
        waiting = np.flatnonzero(self.is_checked)
        factor = np.zeros(len(self.rows))
        for groups in (*levels, self._scopes):
            is_served = groups.has_enough[groups.numbers[waiting]]
            served, waiting = waiting[is_served], waiting[~is_served]
            wanted = np.bincount(groups.numbers[served], self.weight[served], len(groups.has_enough))
            factor += groups.spread(np.nan_to_num(quotient(wanted, groups.sums(self.stands_for))))
            if not waiting.size:
                break
        # A respondent keeps a trace, in case a later grouping has nobody else.
        self.stands_for *= factor + 1e-9 if levels else factor

    def _predict(
        self,
        fold: Integers,
        outcomes: Sequence[Floats],
        groupings: Sequence[_Groups],
        cells: Sequence[_Groups],
    ) -> None:
        """Set `predicted`, by row and modelled outcome, and `group_effects`, by grouping, group and outcome."""
        base = self.selection.outcome.for_rows(self.rows, fold)
        self.predicted = base.copy() if self.selection.corrections else base
        for incomplete, correction in self.selection.corrections:
            with_values = np.flatnonzero(np.all([each.codes[self.rows] > 0 for each in incomplete], axis=0))
            self.predicted[with_values] = base[with_values] + correction.for_rows(
                self.rows[with_values], fold[with_values]
            )
        effects = []
        for groups in (self._scopes, *groupings, *cells[:1]):
            # An outcome at a time, to spare the memory.
            residuals = map(np.subtract, outcomes, self.predicted.T)
            effects.append(groups.means(residuals, self._weight_in_means))
            for predicted, effect in zip(self.predicted.T, effects[-1].T, strict=True):
                predicted += groups.spread(effect)
        self.group_effects = effects[1 : 1 + len(groupings)]
