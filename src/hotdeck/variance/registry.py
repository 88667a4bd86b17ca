"""The variance methods, by their name in the spec.

To add one, subclass `Method` in a new file in methods/, list it here, and add its name to spec.keys.MethodName.
"""

from hotdeck.design.design import Design
from hotdeck.records.wave import Wave
from hotdeck.variance.method import Method
from hotdeck.variance.methods.chen_shao import ChenShao
from hotdeck.variance.methods.fractional import Fractional
from hotdeck.variance.methods.kaufman import Kaufman
from hotdeck.variance.methods.linearised import Linearised
from hotdeck.variance.methods.model_assisted import ModelAssisted
from hotdeck.variance.methods.multiple import Multiple
from hotdeck.variance.methods.rao_shao import RaoShao
from hotdeck.variance.methods.repeated_half_sample import RepeatedHalfSample
from hotdeck.variance.methods.shao_sitter import ShaoSitter
from hotdeck.variance.methods.split import Split

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Split,
        ShaoSitter,
        RepeatedHalfSample,
        RaoShao,
        Linearised,
        Kaufman,
        ModelAssisted,
        Multiple,
        Fractional,
        ChenShao,
    )
}


def methods_for(wave: Wave, design: Design) -> dict[str, Method]:
    """The methods that the tables use, each set up for this design."""
    names = {name for table in wave.plan.tables for name in table.methods}
    names = names or set(wave.plan.spec.settings.variance.method)
    return {name: method(wave, design) for name, method in METHODS.items() if name in names}
