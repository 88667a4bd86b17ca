"""The items' profiles, without what would show a suppressed estimate."""

import json
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.diagnostics.diagnose import Diagnosed
from hotdeck.spec.plan import Plan
from hotdeck.tabulation.suppression import SUPPRESSED


def public_profiles(plan: Plan, diagnosed: Diagnosed, estimates: pa.Table) -> list[dict[str, Any]]:
    """An item loses its distribution if an estimate of it for the whole file is suppressed."""
    hidden = estimates.filter((pc.field("status") == SUPPRESSED) & (pc.field("domain") == "all"))
    tables = set(hidden["table"].to_pylist())
    items = {
        item
        for table in plan.tables
        if table.name in tables
        for each in table.measures
        for item in each.items
    }
    profiles = map(json.loads, diagnosed.profiles["json"].to_pylist())
    return [each | {"distribution": []} if each["item"] in items else each for each in profiles]
