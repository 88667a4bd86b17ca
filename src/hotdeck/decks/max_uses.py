"""`max_uses`, and drawing without replacement: how often a donor may serve in one step."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from hotdeck.arrays import Bools, Integers
from hotdeck.compiled import kernel
from hotdeck.spec.keys import StepSettings


def rising_limits(settings: StepSettings, may_exceed: bool) -> Iterator[int]:
    """Without replacement, the limit rises by one each time that a cell's donors are used up."""
    for limit in count((settings.max_uses or 1) if settings.replacement else 1):
        yield limit
        if limit == settings.max_uses and not may_exceed:
            return


@kernel
def within_limit(choices: Integers, accepted: Bools, uses: Integers, limit: int) -> Bools:
    """Keep, for each recipient in turn, the first accepted choice that has a use left, and count that use."""
    kept = np.zeros_like(accepted)
    for recipient in range(len(choices)):
        for rank, donor in enumerate(choices[recipient]):
            if accepted[recipient, rank] and (donor < 0 or uses[donor] < limit):
                kept[recipient, rank] = True
                if donor >= 0:
                    uses[donor] += 1
                break
    return kept
