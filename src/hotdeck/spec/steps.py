"""The plan for one step of the imputation chain."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from hotdeck.errors import HotdeckError, suggestion
from hotdeck.spec.aggregates import household_keys, over_members
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.cells import FittedCells, collapsed_levels, collapsible, fitted_cells
from hotdeck.spec.decks import DeckTraits
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.expressions import Expression, items_of, names_of
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.keys import Spec, Step, StepSettings
from hotdeck.spec.options import step_settings


@dataclass(frozen=True)
class StepPlan:
    # None for an item that is in no step: its universe and deductions apply, and it has no deck.
    number: int | None
    place: str
    items: tuple[ItemPlan, ...]
    settings: StepSettings
    # The cell variables at each collapse level, from 0. The levels of `collapse: auto` come from the data.
    levels: tuple[tuple[Expression, ...], ...] = ((),)
    to_collapse: tuple[Expression, ...] = ()
    sort: tuple[Expression, ...] = ()
    match: tuple[Expression, ...] = ()
    predictors: tuple[Expression, ...] = ()
    # `scale_by` or `shares_of`.
    size: Expression | None = None
    donor_weight: Expression | None = None
    # The edits that the step's values must pass, and the items that are completed only afterwards.
    edits: tuple[EditPlan, ...] = ()
    household_edits: tuple[EditPlan, ...] = ()
    later: frozenset[str] = frozenset()
    cycle: int = 0
    # If households are the recipients and the donors: what identifies one.
    within: tuple[Expression, ...] = ()
    # If their members are paired: in which order, and the cell variable that counts them.
    members: tuple[Expression, ...] = ()
    household_size: Expression | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.items)

    @property
    def traits(self) -> DeckTraits:
        return self.settings.traits

    def borrows_at(self, level: int) -> bool:
        """Whether a replicate's class that has no donor borrows one here, and does not collapse the cell.

        Where one donor is enough, classes would collapse far more often than samples do.
        """
        return level == len(self.levels) - 1 or (self.min_donors(level) == 1 and not self.settings.max_ratio)

    def min_donors(self, level: int) -> int:
        return 1 if level == len(self.levels) - 1 else self.settings.min_donors

    @property
    def variables(self) -> list[Expression]:
        """All by which donors are matched to recipients."""
        cells = (each for level in self.levels for each in level)
        return [*self.sort, *self.match, *self.predictors, *cells, *self.members]

    @property
    def inputs(self) -> frozenset[str]:
        """Every item that the step reads."""
        own = [each for item in self.items for each in item.expressions]
        judged = (edit.inputs for edit in (*self.edits, *self.household_edits))
        return items_of([*self.variables, self.size, *own]).union(self.names, *judged)

    @property
    def has_inner_skips(self) -> bool:
        """Whether one item's universe depends on another item of this step."""
        return not items_of(item.universe for item in self.items).isdisjoint(self.names)

    @property
    def is_fitted(self) -> bool:
        """Whether the step has a model, a metric or cells that are no plain expression."""
        return self.learns_from_full_sample or any(isinstance(each, FittedCells) for each in self.variables)

    @property
    def learns_from_full_sample(self) -> bool:
        """Whether the replicates use something that is fitted to the full sample as it stands at this step."""
        has_fitted_cells = any(
            isinstance(each, FittedCells) and not each.asks_about for each in self.variables
        )
        uses_model = self.traits.uses_metric or self.settings.carry == "residual"
        return has_fitted_cells or uses_model or bool(self.to_collapse)

    def with_size(self) -> "StepPlan":
        """The step with the size of the household among the cell variables of every level."""
        assert self.household_size is not None
        return replace(self, levels=tuple((self.household_size, *level) for level in self.levels))

    def without(self, unknown: Iterable[str]) -> "StepPlan":
        """The step without the variables that use these items."""
        names = frozenset(unknown)

        def known(variables: Iterable[Expression]) -> tuple[Expression, ...]:
            return tuple(each for each in variables if not each.items & names)

        return replace(
            self,
            levels=tuple(known(level) for level in self.levels),
            to_collapse=known(self.to_collapse),
            sort=known(self.sort),
            match=known(self.match),
            predictors=known(self.predictors),
            members=known(self.members),
        )


def plan_step(
    spec: Spec, catalog: Catalog, items: Mapping[str, ItemPlan], number: int, step: Step
) -> StepPlan:
    key = f"imputation.steps[{number}]"
    place = spec.place(f"{key} ({', '.join(step.items)})")
    for name in step.items:
        if name not in items:
            raise HotdeckError(f"{place}: `{name}` is not under `items`. {suggestion(name, items)}")
    settings = step_settings(spec.settings.imputation.defaults, step, place)

    def variable(text: str, option: str) -> Expression:
        home = f"{key if option in step.model_fields_set else 'imputation.defaults'}.{option}"
        fitted = fitted_cells(text, spec.place(home), items)
        if fitted and option not in ("cells", "collapse"):
            raise HotdeckError(
                f"{fitted.place}: `{text}` is a cell variable. Use it in `cells` or `collapse`."
            )
        return fitted or catalog.variable(text, home)

    def variables(texts: Iterable[str | None], option: str) -> tuple[Expression, ...]:
        return tuple(variable(text, option) for text in texts if text is not None)

    is_automatic = settings.collapse == ("auto",)
    cells = tuple(map(catalog.for_groups, variables(settings.cells, "cells")))
    collapsed = [] if is_automatic else collapsed_levels(settings, place)
    levels = (cells, *(variables(level, "collapse") for level in collapsed))
    fitted = [each for level in levels for each in level if isinstance(each, FittedCells)]
    sort = variables(settings.sort, "sort")
    needs_predictors = any(each.needs_predictors for each in fitted) or settings.carry == "residual"
    sizes = variables([settings.scale_by], "scale_by") + variables([settings.shares_of], "shares_of")
    plan = StepPlan(
        number=number,
        place=place,
        items=tuple(items[name] for name in step.items),
        settings=settings,
        levels=levels,
        to_collapse=variables(collapsible(settings, place), "cells") if is_automatic else (),
        sort=tuple(map(catalog.sort_key, sort)) if settings.traits.uses_sort else (),
        match=tuple(map(catalog.for_distance, variables(settings.match, "match"))),
        predictors=variables(settings.predictors, "predictors") if needs_predictors else (),
        size=next(iter(sizes), None),
        donor_weight=next(iter(variables([settings.donor_weight], "donor_weight")), None),
    )
    if needs_predictors and not settings.predictors:
        raise HotdeckError(f"{place}: cells from a model need its `predictors`. Add them.")
    if step.predictors and not needs_predictors:
        raise HotdeckError(
            f"{place}: nothing uses `predictors`. They are for cells such as `predicted_mean(20)` and for "
            "`carry: residual`; the nearest deck takes its variables from `match`."
        )
    if settings.start == "previous-wave" and (
        plan.is_fitted
        or settings.by_pattern
        or settings.donors_from == "file"
        or settings.carry == "weight-ratio"
    ):
        raise HotdeckError(
            f"{place}: `start: previous-wave` needs cells that mean the same in both waves, and does not go with a "
            "model, `collapse: auto`, `by_pattern`, `carry: weight-ratio` or a donor file. Remove one of the two."
        )
    _check_items(plan)
    _check_donor_file(spec, plan, {each.kind for each in fitted})
    return _with_households(plan, catalog, step, key)


def _with_households(plan: StepPlan, catalog: Catalog, step: Step, key: str) -> StepPlan:
    of_items, within = plan.items[0].within, household_keys(catalog, step.within, f"{key}.within")
    settings, is_paired = plan.settings, bool(within and not of_items)
    has_model = any(isinstance(each, FittedCells) and not each.asks_about for each in plan.variables)
    faults = {
        "its items differ in their `within`. Give the household's items a step of their own": any(
            names_of(item.within) != names_of(of_items) for item in plan.items
        ),
        "its `within` differs from that of its items. Remove the step's": bool(within and of_items)
        and names_of(within) != names_of(of_items),
        "`members` pairs the members of two households, in a step with `within` whose items are those of persons. "
        "Add `within`, or remove `members`": bool(step.members) and not is_paired,
        "`carry: weight-ratio` needs one weight for a recipient, and a household has several. Use a weighted deck": (
            bool(within or of_items) and settings.carry == "weight-ratio"
        ),
        "a step that pairs members has no one outcome to predict, and no cold household. Remove its fitted cells, "
        "`predictive-mean`, `carry: residual`, `collapse: auto` or `start: cold`": is_paired
        and (
            has_model
            or bool(plan.to_collapse)
            or settings.metric == "predictive-mean"
            or settings.carry == "residual"
            or settings.start == "cold"
        ),
    }
    for fault, applies in faults.items():
        if applies:
            raise HotdeckError(f"{plan.place}: {fault}.")
    if not is_paired:
        return replace(plan, within=of_items)
    written = Expression(f"size of {', '.join(names_of(within))}", plan.place, "")
    return replace(
        plan,
        within=within,
        members=tuple(catalog.sort_key(catalog.variable(text, f"{key}.members")) for text in step.members),
        household_size=catalog.made(over_members(catalog, "count", "1", within), written),
    )


def _check_items(step: StepPlan) -> None:
    carry = step.settings.carry
    lacking_cold = [item.name for item in step.items if item.cold is None]
    if step.settings.start == "cold" and lacking_cold:
        raise HotdeckError(
            f"{step.place}: `start: cold` needs a `cold` value. Give one to {lacking_cold[0]}."
        )
    numbers = sum(item.is_number for item in step.items)
    if carry != "copy" and not numbers:
        raise HotdeckError(
            f"{step.place}: a category can only be copied, not carried as a {carry}. Use `carry: copy`."
        )
    if carry == "shares" and (not 2 <= numbers == len(step.items) or step.has_inner_skips):
        raise HotdeckError(
            f"{step.place}: `shares_of` divides a total among all of the step's items. List two or more `number` "
            "items, whose universes do not depend on each other."
        )
    if carry == "shares" and any(float(item.cold or 0) < 0 for item in step.items):
        raise HotdeckError(
            f"{step.place}: under `shares_of`, cold values are shares. Make them zero or more."
        )
    if step.donor_weight and step.donor_weight.items:
        raise HotdeckError(
            f"{step.donor_weight.place}: it uses the item {min(step.donor_weight.items)}, and a weight cannot "
            "depend on values that may be imputed. Use a column that is not under `items`."
        )


def _check_donor_file(spec: Spec, step: StepPlan, fitted_kinds: set[str]) -> None:
    if step.settings.donors_from != "file":
        return
    if spec.settings.input.donor_file is None:
        raise HotdeckError(f"{step.place}: `donors_from: file` needs `input.donor_file`. Add it.")
    if kinds := sorted(fitted_kinds & {"propensity", "weight_quantile", "reported"}):
        raise HotdeckError(
            f"{step.place}: `{kinds[0]}` compares donors and recipients of one sample, and these donors come from "
            "another. Use `predicted_mean` or `tree`."
        )
