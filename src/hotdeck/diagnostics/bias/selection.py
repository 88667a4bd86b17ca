"""The models for one item of a table: which predictors they use, and their fit on a bounded sample.

A predictor enters if it is related to the outcome or to responding, so that one which is strong on one
side and weak on the other is not missed.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.bias.models import Additive, centred, fit_outcomes, fit_response, within_budget
from hotdeck.diagnostics.bias.predictors import Predictor, Predictors
from hotdeck.diagnostics.bias.screening import Screen, best_groupings, strongest

_FOR_THE_OUTCOME, _FOR_THE_RESIDUAL, _FOR_RESPONSE, _INCOMPLETE, _TO_CROSS, _WITH_GROUPS = 6, 3, 4, 2, 12, 12
_RECORDS_FOR_A_TERM, _RECIPIENTS_FOR_A_TERM = 8, 4
_SMALLER = 4
# A column with more nulls than this is used only where it has a value: its nulls may only say who answered.
_MOST_NULLS = 0.01
_FEWEST_WITH_A_VALUE, _LEAST_SHARE_OF_RECIPIENTS = 50, 0.1


@dataclass(frozen=True)
class Selection:
    outcome: Additive
    # Corrections to that, each for the records that have a value for all of its incomplete predictors.
    corrections: Sequence[tuple[Sequence[Predictor], Additive]]
    response: Additive
    # A column of many codes, or a pair of columns, each of whose groups has an effect of its own.
    groupings: list[tuple[Predictor, ...]]
    # Those that are related to responding, the strongest first.
    with_response: list[Predictor]


def select(
    predictors: Predictors,
    required: Sequence[Predictor],
    barred: Collection[str],
    members: Integers,
    responds: Bools,
    outcomes: Floats,
    scope: Integers,
    for_response: Sequence[Predictor] | None = None,
) -> Selection:
    """The models for one item. The arrays have a row for each of `members`, which are places in the sample.

    With `for_response`, the model of responding is a small one, and has those in place of the `required`. Nor
    are the `required` crossed then: they follow each other, so their pairs have many groups too thin to compare.
    """
    every = predictors.all
    screen = Screen(predictors.levels[members], responds)
    outcomes = outcomes.copy()
    answering = members[responds]
    is_free = np.array([each.column not in barred for each in every], bool)
    taken = {each.name for each in required}
    allowed = is_free & np.array([each.name not in taken for each in every], bool)
    allowed &= ~screen.only_records_response(outcomes)
    nulls = screen.respondents[:, 0] + screen.recipients[:, 0]
    is_complete = nulls <= _MOST_NULLS * len(members)
    outcomes[responds] = centred(outcomes[responds], scope[responds])

    def fitted(chosen: Sequence[Predictor]) -> tuple[Additive, Floats]:
        kept = within_budget(chosen, len(answering) / _RECORDS_FOR_A_TERM)
        model = fit_outcomes(kept, answering, outcomes[responds], scope[responds])
        residuals = np.zeros(outcomes.shape)
        residuals[responds] = centred(outcomes[responds] - model.for_members(answering), scope[responds])
        return model, residuals

    def picked(scores: Floats, among: Bools, most: int) -> list[Predictor]:
        return [every[each] for each in strongest(scores, among, most)]

    by_outcome = screen.with_outcomes(outcomes)
    by_response = screen.with_response()
    with_response = picked(by_response, allowed & is_complete, _FOR_RESPONSE)
    chosen = [*required, *picked(by_outcome, allowed & is_complete, _FOR_THE_OUTCOME), *with_response]
    model, residuals = fitted(chosen)
    by_residual = screen.with_outcomes(residuals)
    is_new = np.array([each not in chosen for each in every], bool)
    if more := picked(by_residual, allowed & is_complete & is_new, _FOR_THE_RESIDUAL):
        chosen += more
        model, residuals = fitted(chosen)

    # An item that the spec matches on is required with its imputed values, and is tried here without them.
    is_useful = ~is_complete & is_free
    is_useful &= screen.recipients[:, 1:].sum(axis=1) >= _LEAST_SHARE_OF_RECIPIENTS * np.sum(~responds)
    incomplete = picked(by_residual - 1, is_useful, _INCOMPLETE)
    corrections = []
    has_all = responds.copy()
    for count, each in enumerate(incomplete, start=1):
        has_all &= each.sampled[members] > 0
        if has_all.sum() >= _FEWEST_WITH_A_VALUE:
            kept = within_budget([*incomplete[:count], *model.effects], has_all.sum() / _RECORDS_FOR_A_TERM)
            corrections.append((incomplete[:count], fit_outcomes(kept, members[has_all], residuals[has_all])))

    most_terms = max(min(int(np.sum(~responds)), len(answering)) / _RECIPIENTS_FOR_A_TERM, 1)
    wanted = [*with_response, *chosen, *incomplete]
    if for_response is not None:
        wanted, most_terms = [*for_response, *with_response, *chosen[len(required) :]], most_terms / _SMALLER
    response = fit_response(within_budget(wanted, most_terms), members, responds)
    related = np.argsort(-np.maximum(by_outcome, by_response), kind="stable")
    ranked = [*required, *(every[each] for each in related if allowed[each] and is_complete[each])]
    with_groups = [each for each in ranked if each.has_groups][:_WITH_GROUPS]
    to_cross = ranked if for_response is None else ranked[len(required) :]
    groupings = best_groupings(with_groups, to_cross[:_TO_CROSS], answering, residuals[responds])
    return Selection(model, corrections, response, groupings, with_response)
