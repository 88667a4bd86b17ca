"""Where a spec with `imputed_when` does not give the producer's estimates, or keeps nothing."""

import re
from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.edits.answers import FIRST_EDIT, kept_code
from hotdeck.edits.apply import Edited
from hotdeck.errors import counted, listing
from hotdeck.imputation.full_sample import SKIP, Imputed
from hotdeck.records.wave import Wave


def kept_value_warnings(wave: Wave, edited: Edited, imputed: Imputed) -> Iterator[str]:
    flagged = [name for name, item in wave.plan.items.items() if item.imputed_when]
    if flagged and not wave.kept:
        yield (
            f"`imputed_when` marks no value of {listing(flagged)}, so the standard errors count none of the "
            "producer's imputation: check the flags' codes"
        )
    for name in flagged:
        is_reported = ~np.isnan(wave.records(edited.items).items[name])
        yield from _about_other_codes(wave, name, is_reported)
        # These records got their value here, from a donor or a rule, and not from another member.
        is_ours = (imputed.flags[name].to_numpy() != SKIP) & ~wave.is_kept(name) & ~is_reported
        reasons = edited.reasons[name].to_numpy()
        is_blanked = (reasons >= FIRST_EDIT) & (reasons != kept_code(wave.plan))
        if count := int(np.sum(is_ours & wave.incoming.holds(wave.plan.items[name].imputed_when))):
            yield (
                f"the `imputed_when` of {name} holds for {counted(count, 'record')} whose value is null or is missing "
                "by `missing` or `missing_when`. Those were filled here, so the estimates may differ from the "
                "producer's: check these keys and `universe`, or narrow the condition"
            )
        if count := int(np.sum(is_ours & is_blanked)):
            yield (
                f"the edits replaced {counted(count, 'reported value')} of {name}, so its estimates differ from the "
                "producer's: `on_fail: warn` would keep them"
            )


def _about_other_codes(wave: Wave, name: str, is_reported: Bools) -> Iterator[str]:
    """Some flags have a code for each way to impute. Whoever lists the codes with `in` has looked at them."""
    condition = wave.plan.items[name].imputed_when
    assert condition is not None
    if (
        name not in wave.kept
        or condition.items
        or condition.derived
        or not re.fullmatch(r"\s*\w+\s*=\s*[\w']+\s*", condition.text)
    ):
        return
    for flag in condition.columns & set(wave.columns):
        codes = wave.columns[flag].filter(is_reported & wave.incoming.holds(wave.plan.items[name].universe))
        count = len(codes.drop_null().unique())
        if count > 1:
            yield (
                f"{flag} has {count} other codes among the values of {name} that count as reported. If one of them "
                "marks imputed values, the standard errors are too small: list all that do, as in `flag in (1, 2)`"
            )
