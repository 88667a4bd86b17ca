"""Warnings and advice about outlier tests, units, overrides and localisation."""

from collections.abc import Iterator

import numpy as np

from hotdeck.edits.answers import FIRST_EDIT, answers_after, has_failed, nonresponse
from hotdeck.edits.apply import Edited
from hotdeck.edits.edit_groups import edit_groups
from hotdeck.edits.keeping_out import kept_out
from hotdeck.edits.outliers import FEWEST_RATIOS, amounts_of, passes_outlier_test
from hotdeck.edits.units import has_right_unit
from hotdeck.errors import counted, in_words
from hotdeck.imputation.full_sample import Imputed
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.spec.ratio_tests import OutlierTest, UnitTest

_MOST_UNTESTED = _MOST_KEPT_OUT = 0.1
# An item with more values than this share of its records is more like a code list than a set of answers.
_MOST_CATEGORIES = 0.2


def business_warnings(wave: Wave, edited: Edited, imputed: Imputed) -> Iterator[str]:
    tests = [edit for edit in wave.plan.edits if edit.test]
    answers = answers_after(wave, {name: nonresponse(wave, name) for name in wave.plan.items if tests})
    for edit in tests:
        if isinstance(test := edit.test, UnitTest):
            is_reversed = has_failed(has_right_unit(test, answers, reversed_error=True))
            is_reversed &= ~wave.is_overridden(test.item) & ~np.isnan(
                wave.records(edited.items).items[test.item]
            )
            if count := int(is_reversed.sum()):
                yield (
                    f"in {counted(count, 'record')}, {test.item} is about {1 / test.factor:g} times "
                    f"{test.against.text}, "
                    f"so one of the two may have the wrong unit, and the edit {edit.name} left both as they are: "
                    f"override {test.item}, or if it is the wrong one add an edit with `factor: {1 / test.factor:g}`"
                )
        elif isinstance(test, OutlierTest) and test.cells:
            has_ratio = amounts_of(edit.rule, answers) > 0
            has_ratio &= True if test.size is None else amounts_of(test.size, answers) > 0
            untested = has_ratio & ~types.present(passes_outlier_test(edit.rule, test, answers))
            if untested.sum() > _MOST_UNTESTED * has_ratio.sum():
                yield (
                    f"the edit {edit.name} did not test {counted(int(untested.sum()), 'record')} in cells with fewer "
                    f"than {FEWEST_RATIOS} ratios: give it wider `cells`"
                )
    yield from _much_kept_out(wave, edited, imputed)
    yield from _new_categories(wave)


def _much_kept_out(wave: Wave, edited: Edited, imputed: Imputed) -> Iterator[str]:
    start = wave.records(edited.items)
    for name, is_out in kept_out(start).items():
        has_value = ~np.isnan(start.items[name])
        share = np.sum(is_out & has_value) / max(has_value.sum(), 1)
        if share > _MOST_KEPT_OUT and imputed.filled(name).any():
            yield (
                f"`keep-out` bars {share:.0%} of the answers to {name}, so its imputed values are like the others "
                "only: "
                "check that no nonrespondent could have such values, or loosen the edit"
            )


def _new_categories(wave: Wave) -> Iterator[str]:
    for name, item in wave.plan.spec.settings.items.items():
        if item.type == "category" and item.codes is None and (is_given := wave.is_overridden(name)).any():
            values = wave.incoming.items[name]
            others = np.unique(values[~is_given])
            is_new = ~np.isin(values[is_given], others)
            if is_new.any() and len(others) <= _MOST_CATEGORIES * wave.size:
                yield (
                    f"the overrides give {name} a category that no other record has, in "
                    f"{counted(int(is_new.sum()), 'record')}: check its spelling, or list the item's `codes`"
                )


def localisation_advice(wave: Wave, edited: Edited) -> Iterator[str]:
    """A donor's own amounts seldom fit a balance, so `nim` blanks all of them where one would do."""
    edits = wave.plan.edits
    for group in edit_groups(wave, [edit for edit in edits if edit.on_fail == "nim"]):
        codes = [FIRST_EDIT + edits.index(edit) for edit in group.edits]
        blanked = sum(int(np.isin(edited.reasons[name].to_numpy(), codes).sum()) for name in group.items)
        has_numbers = any(wave.plan.items[name].is_number for name in group.items)
        if blanked and has_numbers and all(edit.logic for edit in group.edits):
            yield (
                f"`nim` blanked {counted(blanked, 'value')} for {in_words(edit.name for edit in group.edits)}. Such "
                "linear rules can have `on_fail: localise`, which blanks the fewest values and is quicker."
            )
