"""What a release's reader must look at. The verdict is green only if there is nothing.

All of it comes from manifest.json and metrics.json, so the dashboard can assess a release of any version.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hotdeck.errors import counted, listing
from hotdeck.release.manifest import Manifest
from hotdeck.report.formatting import Row, traits_of
from hotdeck.report.households_text import in_households

_LOW_RESPONSE, _MUCH_COLLAPSING, _MANY_USES = 0.7, 0.5, 20


def points_to_look_at(manifest: Manifest, metrics: Mapping[str, Any]) -> list[str]:
    counts = {each["item"]: each for each in in_households(manifest, metrics)["items"]}
    items = [each | counts[each["item"]] for each in metrics["items"]]
    return [
        *manifest["warnings"],
        *unchecked(manifest, metrics["estimates"]),
        *_about_items(items),
        *_about_estimates(metrics["estimates"]),
        *_about_changes(metrics.get("changes", ())),
    ]


def unchecked(manifest: Manifest, estimates: Sequence[Row]) -> Iterator[str]:
    """What the bias check did not look at, though imputed or deduced values could have biased it."""
    # The manifest holds only the keys that the spec set.
    is_on = manifest["spec"].get("diagnostics", {}).get("bias", True)
    imputed = sum(each["imputed"] + each["cold"] for each in manifest["items"])
    # Releases of version 0.1.0 have no `deduced_share`.
    rows = [
        row
        for row in estimates
        if row["status"] != "suppressed"
        and row["bias"] is None
        and not traits_of(row).is_test
        and (row["imputed_share"] or row.get("deduced_share"))
    ]
    if not is_on and (imputed or rows):
        yield (
            "no estimate was checked for bias from imputed or deduced values, because the spec has "
            "`diagnostics.bias: false`: remove that key to check them"
        )
    elif rows:
        yield f"{_some(rows)} could not be checked for bias from imputed or deduced values"


def _about_items(items: Sequence[Row]) -> Iterator[str]:
    findings = {
        f"the weighted response rate is under {_LOW_RESPONSE:.0%} for": [
            each
            for each in items
            if each["in_universe"] and (each["weighted_response_rate"] or 0) < _LOW_RESPONSE
        ],
        "most recipients needed a collapsed cell for": [
            each
            for each in items
            if sum(each["by_level"][1:]) > _MUCH_COLLAPSING * each.get("households", each["imputed"])
        ],
        "most recipients needed a fallback for": [
            each for each in items if sum(each.get("by_fallback", ())) > _MUCH_COLLAPSING * each["imputed"]
        ],
        "most households found no donor household, and were imputed person by person, for": [
            each
            for each in items
            if each.get("person_by_person", 0) > _MUCH_COLLAPSING * each.get("households", 0)
        ],
        f"one donor was used more than {_MANY_USES} times for": [
            each for each in items if each["most_uses"] > _MANY_USES
        ],
        "a cold value stood in for a donor for": [each for each in items if each["cold"]],
    }
    for text, concerned in findings.items():
        if concerned:
            yield f"{text} {listing(each['item'] for each in concerned)}"


def _about_estimates(estimates: Sequence[Row]) -> Iterator[str]:
    statuses = Counter(row["status"] for row in estimates)
    if statuses["suppressed"] or statuses["flagged"]:
        yield (
            f"the publication rules suppress {counted(statuses['suppressed'], 'estimate')} and flag "
            f"{statuses['flagged']:,}"
        )
    estimated = [row for row in estimates if row["estimate"] is not None and not traits_of(row).is_test]
    if without_error := [row for row in estimated if row["se"] is None]:
        yield f"there is no standard error for {_some(without_error)}: the notes say why"
    if noted := [row for row in estimates if row["note"] and row["status"] == "published"]:
        yield f"there is a note on {_some(noted)}"


def _about_changes(changes: Sequence[Row]) -> Iterator[str]:
    if noted := [row for row in changes if row["note"] and row["status"] == "published"]:
        yield f"there is a note on {_some(noted, 'change')}"


def _some(rows: Sequence[Row], kind: str = "estimate") -> str:
    """A count of rows in words, such as "3 estimates in the tables pay, hours"."""
    tables = dict.fromkeys(row["table"] for row in rows)
    noun = "table" if len(tables) == 1 else "tables"
    return f"{counted(len(rows), kind)} in the {noun} {listing(tables)}"
