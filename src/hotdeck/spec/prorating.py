"""The linear rules that a step with `prorate` or `adjust` makes its values meet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from hotdeck.sandbox import quoted
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.expressions import Expression
from hotdeck.spec.gaps import Gaps
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.logic import Linear, Sum, conjuncts, signed


@dataclass(frozen=True)
class Balance:
    """Σ coefficient × item + rest = 0, over a step's items. The two tuples have a place for each item."""

    # How a message names it.
    name: str
    coefficients: tuple[float, ...]
    skip_is_zero: tuple[bool, ...]
    # All that is not of this step. It is null while one of those values is unknown.
    rest: Expression
    # The place of the item that is the sum of the others, if it is of this step.
    total: int | None = None
    # Whether a record whose `rest` is null cannot be served. Otherwise it is left as it is.
    is_required: bool = False
    # For `adjust` it may be `<` or `<=`.
    relation: str = "="


def to_total(total: Expression, items: Sequence[ItemPlan]) -> Balance:
    coefficients = tuple(-float(item.is_number) for item in items)
    return Balance(f"`{total.text}`", coefficients, (True,) * len(items), total, is_required=True)


def of_edits(
    edits: Sequence[EditPlan], names: Sequence[str], catalog: Catalog, gaps: Gaps
) -> Iterator[Balance]:
    """The linear parts of these edits that hold for every record."""
    for edit in edits:
        for part in conjuncts(edit.logic) if edit.logic else ():
            if isinstance(part, Linear):
                own = {term.item: term for term in part.sum.terms if term.item in names}
                others = replace(
                    part.sum, terms=tuple(each for each in part.sum.terms if each.item not in own)
                )
                if own:
                    yield Balance(
                        f"the edit `{edit.name}`",
                        tuple(float(own[name].coefficient) if name in own else 0.0 for name in names),
                        tuple(name not in own or own[name].skip_is_zero for name in names),
                        catalog.made(_sql(others, gaps), edit.rule),
                        next((place for place, name in enumerate(names) if name == _total(part.sum)), None),
                        relation=part.relation,
                    )


def _total(balance: Sum) -> str | None:
    """The item that is alone on its side, once nothing is subtracted."""
    for side in (balance, balance.times(Fraction(-1))):
        signs = [term.coefficient > 0 for term in side.terms] + [factor > 0 for factor, _ in side.others]
        if sum(signs) == 1 and len(signs) > 2:
            return next((term.item for term in side.terms if term.coefficient > 0), None)
    return None


def _sql(rest: Sum, gaps: Gaps) -> str:
    terms = "".join(
        signed(
            term.coefficient, f"coalesce({quoted(term.item)}, 0)" if term.skip_is_zero else quoted(term.item)
        )
        for term in rest.terms
    )
    unknown = gaps.awaiting(term.item for term in rest.terms if term.skip_is_zero)
    return f"case when not {unknown} then {rest.rest}{terms} end"
