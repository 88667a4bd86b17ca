"""The ways of forming factor classes that `split` does not take."""

from contextlib import AbstractContextManager, nullcontext
from unittest.mock import patch

from hotdeck.design.households import pooled
from hotdeck.design.replicates import Replicates
from hotdeck.variance.methods.split import Split

AS_IT_IS, OWN_FACTOR, MAIN_WEIGHT = "`split`", "each member's own factor", "the main weight's classes"


def classing(way: str) -> AbstractContextManager[object]:
    return {
        AS_IT_IS: nullcontext(),
        OWN_FACTOR: patch.object(Split, "_members_differ", lambda *_: False),
        MAIN_WEIGHT: patch.object(Split, "_classed", property(_of_the_main_weight)),
    }[way]


def _of_the_main_weight(split: Split) -> Replicates:
    replicates = split._main.replicates
    return replicates if split._households is None else pooled(replicates, split._households)
