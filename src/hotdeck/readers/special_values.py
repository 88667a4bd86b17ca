"""Tagged and declared missing values, and the codes that mean a skip."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, counted, listing
from hotdeck.readers.reading import Read
from hotdeck.records import column_types as types
from hotdeck.records.item_values import has_code
from hotdeck.records.labels import Description
from hotdeck.records.quoting import Quoter, fewest_records
from hotdeck.spec.hidden_columns import is_mark, skip_of, special_of
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.plan import Plan


def resolve_specials(read: Read, plan: Plan) -> Iterator[str]:
    """In place, and yields warnings. An item keeps its codes as a text file would have them.

    In any other column they are null to every expression, and come back when the file is written.
    """
    columns = read.columns
    for name in [name for name in columns if not is_mark(name)]:
        if name in plan.items:
            yield from _resolve_item(read, plan.items[name], fewest_records(plan.spec))
        elif special_of(name) in columns:
            columns[name] = without_specials(columns, name)


def without_specials(columns: Mapping[str, pa.Array], name: str) -> pa.Array:
    """A column as an expression sees it."""
    special = columns.get(special_of(name))
    return columns[name] if special is None else types.nulled(columns[name], types.present(special))


def _resolve_item(read: Read, item: ItemPlan, fewest: int) -> Iterator[str]:
    columns = read.columns
    column, special = columns[item.name], columns.pop(special_of(item.name), None)
    if special is None and not item.skip:
        return
    is_special = np.zeros(len(column), bool) if special is None else types.present(special)
    if np.any(is_special & ~types.present(column)):
        column = columns[item.name] = pc.coalesce(special, column.cast(pa.string()))
    is_missing, is_skip = has_code(item.missing, column), has_code(item.skip, column)
    if np.any(is_missing & is_skip):
        code = column.filter(is_missing & is_skip)[0]
        raise HotdeckError(
            f"{item.place}: the code {code} is under both `missing` and `skip`. Keep it in one."
        )
    unlisted = is_special & ~is_missing & ~is_skip
    if unlisted.any() and item.universe is None:
        codes = column.filter(unlisted).unique().sort().to_pylist()
        if not item.missing:
            raise HotdeckError(
                f"{item.place}: the file marks {listing(codes)} as missing, without saying why. List each under "
                "`missing` if it is nonresponse, to be imputed, or under `skip` if the question was not asked."
            )
        # A range that SPSS declares missing may hold real, extreme values.
        named = read.descriptions.get(item.name, Description()).named_codes
        quote = Quoter(column.filter(unlisted), fewest, named)
        yield (
            f"{item.name} has the special missing {listing(quote.each(codes))} in "
            f"{counted(int(unlisted.sum()), 'record')}, which is taken as a skip and not imputed: list each under "
            "`missing` or `skip`"
        ) + quote.where_to_look(
            "the range that is declared missing, which the spec can list with `min` and `max`"
        )
    if item.skip or unlisted.any():
        columns[skip_of(item.name)] = pa.array(is_skip | unlisted)
