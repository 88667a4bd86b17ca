"""Which of the spec's columns a user's function uses."""

from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from hotdeck.api.probes import Probes
from hotdeck.errors import HotdeckError
from hotdeck.spec.design import CALIBRATED_WEIGHT
from hotdeck.spec.expressions import Expression, Within, by_names
from hotdeck.spec.plan import Plan, aggregates_in
from hotdeck.spec.plausible_values import plausible_columns
from hotdeck.variance.imputed_sample import ImputedSample


@dataclass(frozen=True)
class Uses:
    # The items and the derived columns that it uses, if imputation can change them.
    columns: list[str]
    # Those of them that are numbers, and not categories.
    amounts: list[str]
    # A kind of household whose identifiers it uses, so that it may combine the members' values. Or else empty.
    within: Within
    # Whether it uses the name of a set of plausible values, and whether it uses a column of such a set.
    plausible_values: bool
    one_draw: bool
    # The frame's columns of weights, which it should not use.
    weight_columns: list[str]
    # The frame's columns that identify a record, some of which may identify its household.
    identifiers: list[str]


def plausible_versions(plan: Plan) -> list[dict[str, Expression]]:
    """For each plausible value, the meaning of the names that have no one value. Without any, one empty mapping."""
    names = [
        *plausible_columns(plan.spec),
        *(name for name in plan.spec.settings.derived if name not in plan.derived),
    ]
    return [
        {name: each.named(name, "") for name in names} for each in plan.catalog.for_each_plausible_value
    ] or [{}]


def uses_of(probes: Probes, sample: ImputedSample, frame: pd.DataFrame) -> Uses:
    plan, versions = sample.wave.plan, plausible_versions(sample.wave.plan)
    _refuse_unflagged(probes, plan)
    sources = {name: name for name in plan.items} | {plan.flag_column(name): name for name in plan.items}
    sources |= {name: name for name, each in plan.derived.items() if each.items}
    columns = [sources[name] for name in probes.columns_used(list(sources))]
    plausible = probes.columns_used(list(versions[0]))
    columns += [name for name in plausible if any(each[name].items for each in versions)]
    columns = list(dict.fromkeys(columns))
    draws = [
        plan.catalog.named(column, "") for each in plausible_columns(plan.spec).values() for column in each
    ]
    return Uses(
        columns=columns,
        amounts=[name for name in columns if _is_amount(plan, name, frame)],
        within=_households_used(probes, sample, frame),
        plausible_values=bool(plausible),
        one_draw=probes.uses_any(list(map(_column, draws))),
        weight_columns=_weight_columns(plan, frame),
        identifiers=[name for name in plan.spec.settings.input.id if name in frame],
    )


def _refuse_unflagged(probes: Probes, plan: Plan) -> None:
    rates = plan.response_rates.keys()
    derived = [name for name, each in plan.derived.items() if rates & (each.columns | each.items)]
    if used := probes.columns_used([*rates, *derived]):
        raise HotdeckError(
            f"The function uses `{used[0]}`, which has imputed values without flags (`variance.response_rates`), and "
            "`replicate` would treat them as reported. Use `estimate` with `method='chen-shao'`."
        )


def _households_used(probes: Probes, sample: ImputedSample, frame: pd.DataFrame) -> Within:
    """Where it uses several kinds, such as families and dwellings, the largest holds the others."""
    plan = sample.wave.plan
    groups = (plan.items.values(), plan.steps, aggregates_in((plan.derived, plan.steps)).values())
    used = [
        within
        for within in by_names(each.within for group in groups for each in group).values()
        if all(probes.uses_any([name for name in _columns(key) if name in frame]) for key in within)
    ]
    return min(used, key=lambda within: len(sample.wave.households(within).sizes), default=())


def _weight_columns(plan: Plan, frame: pd.DataFrame) -> list[str]:
    """The columns of a weight such as `N / n` have other uses, so only one that is the weight's sole source counts."""
    names = [CALIBRATED_WEIGHT] if plan.design.margins else []
    for design in (plan.design, *plan.design.others.values()):
        names += [design.weight.text, *design.columns]
        if len(design.weight.columns) == 1:
            names += design.weight.columns
    spellings = {str(name).lower(): str(name) for name in frame.columns}
    found = dict.fromkeys(spellings[name.lower()] for name in names if name.lower() in spellings)
    return [name for name in found if _holds_numbers(frame[name])]


def _is_amount(plan: Plan, name: str, frame: pd.DataFrame) -> bool:
    return plan.items[name].is_number if name in plan.items else _holds_numbers(frame[name])


def _holds_numbers(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_bool_dtype(column)


def _column(variable: Expression) -> str:
    """The frame's name for a column, an item or a derived column."""
    return variable.name or variable.text


def _columns(expression: Expression) -> list[str]:
    return [*expression.columns, *(name for name, _ in expression.derived)]
