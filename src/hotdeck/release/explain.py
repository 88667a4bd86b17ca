"""`hotdeck explain`: where each of one record's values came from."""

from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from hotdeck.errors import HotdeckError
from hotdeck.imputation.full_sample import FLAGS
from hotdeck.release.restore import restore


def explain(release: Path, record: str) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """A row for each item, and one for each edit that the record failed."""
    restored = restore(release)
    imputed, row = restored.imputed, pc.index(restored.ingested.records["id"], record).as_py()
    if row < 0:
        parts = "|".join(restored.spec.settings.input.id) or "the row's number, from 1"
        raise HotdeckError(f"{release} has no record with the id {record}. An id is written as {parts}.")
    donors, audit, failures = (
        table.filter(pc.field("id") == record).to_pylist()
        for table in (imputed.donors, imputed.audit, restored.edited.failures)
    )
    by_item = [{each["item"]: each for each in rows} for rows in (donors, audit)]
    return [
        {
            "item": item,
            "came_in": restored.ingested.columns[item][row].as_py(),
            "value": imputed.items[item][row].as_py(),
            "flag": FLAGS[imputed.flags[item][row].as_py()],
            **by_item[0].get(item, {}),
            **by_item[1].get(item, {}),
        }
        for item in imputed.items.column_names
    ], failures
