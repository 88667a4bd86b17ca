"""The remedies that concern households, and a column's name as a step with `within` can take it."""

from functools import cached_property

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.diagnostics.bias.household_predictors import derived, written
from hotdeck.diagnostics.bias.reach import is_small, kinds_of
from hotdeck.diagnostics.bias.stages import Stage
from hotdeck.errors import listing
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.steps import StepPlan
from hotdeck.variance.imputed_sample import ImputedSample

# Each is a share of the step's recipients. Fewer than that do not decide the remedy.
_MANY = 0.2


class HouseholdAdvice:
    """For a stage and its main step. Without households in the spec, `within` is empty and nothing applies."""

    def __init__(self, sample: ImputedSample, stage: Stage, step: StepPlan) -> None:
        self._sample, self._step, self._item = sample, step, stage.item
        wave = sample.wave
        small = (each for each in kinds_of(wave) if is_small(wave.households(each)))
        self.within = step.within or (stage.reach.within if stage.reach else next(small, ()))
        self._recipients = np.flatnonzero(sample.origins[stage.item].is_imputed)

    @cached_property
    def repeats_donors(self) -> bool:
        """Whether a deck that goes through persons in order often gives one donor to several members."""
        if not self.within or self._step.within or not self._step.traits.takes_neighbour:
            return False
        donors = self._sample.donor_rows(self._step)
        rows = np.flatnonzero(donors >= 0)
        household = self._sample.wave.households(self.within).of_record[rows]
        uses = np.unique(household * (int(donors.max()) + 1) + donors[rows], return_counts=True)[1]
        return bool(uses[uses > 1].sum() > _MANY * len(rows))

    def differs(self, codes: Integers) -> bool:
        """Whether the members of some household differ in these, which have the shape (records,)."""
        households = self._sample.wave.households(self.within)
        return not np.array_equal(codes, codes[households.first[households.of_record]])

    def in_cell(self, amounts: Floats, cell: Integers) -> Floats:
        """(records,) The respondents' mean in each record's cell, which a deck that favours no donor would give."""
        sample, cell = self._sample, np.unique(cell, return_inverse=True)[1]
        responds = ~np.isnan(sample.completed.items[self._item]) & ~sample.origins[self._item].is_assumed
        sums, counts = (np.bincount(cell, each)[cell] for each in (amounts * responds, responds))
        return np.where(counts > 0, sums / counts.clip(min=1), amounts)

    def one_donor_household(self, are_related: bool) -> str | None:
        """How to keep the members' values as related as reported ones are, unless the step does all that it can."""
        step, sample = self._step, self._sample
        if (step.within and step.household_size is None) or step.settings.outside_donors:
            return None
        is_reported = ~np.isnan(sample.completed.items[self._item]) & ~sample.origins[self._item].is_assumed
        beside_reported = sample.wave.households(self.within).any(is_reported)[self._recipients]
        if are_related and beside_reported.sum() > _MANY * len(beside_reported):
            return self.on_reported()
        return None if step.within else self._pairing()

    def on_reported(self) -> str:
        """How to make donors like their recipients in the values of the members who did answer."""
        step, item = self._step, self._item
        if step.within and any(item in each.items for each in step.variables):
            return f"match {item} more closely on what the other members reported, as by narrower bands"
        value = f"bands of sum({item})" if self._sample.wave.plan.items[item].is_number else f"max({item})"
        text = (
            f"match {item} on what the other members reported, with `by_pattern: true` and {value} "
            f"{derived(self.within)} in the cells"
        )
        return text if step.within else f"{self._pairing()}, and {text}"

    def _pairing(self) -> str:
        step, completed = self._step, self._sample.completed
        households = self._sample.wave.households(self.within)
        text = (
            f"set `within: {written(self.within)}` in the step of {listing(step.names)}, so that a household takes "
            "its values from one donor household"
        )
        variables = {each.text: each for each in (*step.levels[0], *step.match)}
        fitted = [name for name, each in variables.items() if isinstance(each, FittedCells)]
        differing = [
            name
            for name, each in variables.items()
            if name not in fitted and households.differs(completed.values(each)).any()
        ]
        if differing:
            text += f", with {listing(differing)} under `members` and only the household's values to match on"
        return f"{text}, without {listing(fitted)}" if fitted else text
