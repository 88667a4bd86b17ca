"""`hotdeck explain`: where each of one record's values came from."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from hotdeck.edits.answers import PRESENT
from hotdeck.errors import HotdeckError
from hotdeck.imputation.full_sample import DEDUCED, FLAGS
from hotdeck.records.households import NOBODY
from hotdeck.records.wave import Wave
from hotdeck.release.restore import Restored, restore
from hotdeck.spec.plan import make_plan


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
    how = dict(_through_households(restored, row, by_item[0]))
    for item in [item for item, donor in by_item[0].items() if donor["reason"] == "imputed_when"]:
        # The cell is that of our stand-in, and says nothing of where the value came from.
        by_item[0][item] |= {"cell": None, "level": None}
        how[item] = "by the file's producer, and kept"
    for item, donor in by_item[0].items():
        if donor.get("fallback") is not None:
            number = donor["fallback"]
            how[item] = donor["method"] + (f", in fallback {number}" if number else "")
    how |= {item: change["reason"] for item, change in by_item[1].items() if change.get("reason")}
    return [
        {
            "item": item,
            "came_in": restored.ingested.columns[item][row].as_py(),
            "value": imputed.items[item][row].as_py(),
            "flag": FLAGS[imputed.flags[item][row].as_py()],
            **by_item[0].get(item, {}),
            **by_item[1].get(item, {}),
            **({"how": how[item]} if item in how else {}),
        }
        for item in imputed.items.column_names
    ], failures


def _through_households(
    restored: Restored, row: int, donors: Mapping[str, Mapping[str, Any]]
) -> Iterator[tuple[str, str]]:
    """Each item whose value came from another member, or from a step of households, with the way in words."""
    if not any(step.within for step in make_plan(restored.spec, None).steps):
        return
    wave = Wave(restored.spec, restored.ingested)
    for item in (item for step in wave.plan.steps if step.within for item in step.items):
        if (donor := donors.get(item.name)) is not None:
            if item.within:
                yield item.name, "once for the household"
            elif donor["imputed_as"] == "household":
                yield item.name, "from the paired member of one donor household"
            else:
                yield item.name, "person by person, for lack of a donor household"
        elif item.within and restored.imputed.flags[item.name][row].as_py() == DEDUCED:
            has_answer = restored.edited.reasons[item.name].to_numpy() == PRESENT
            if (member := wave.households(item.within).first_where(has_answer)[row]) != NOBODY:
                yield item.name, f"reported by the member {wave.ids[int(member)]}"
