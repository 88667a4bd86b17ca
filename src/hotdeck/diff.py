"""`hotdeck diff`: what changed between two releases. Of records it gives only counts."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hotdeck.api import Release
from hotdeck.records.column_types import label
from hotdeck.records.wave import Wave
from hotdeck.release.manifest import Manifest
from hotdeck.release.restore import restore

ABSENT = "(absent)"
_KEYS = ["table", "domain", "category", "method"]
_COMPARED = ["value", "donor"]


@dataclass(frozen=True)
class ReleaseDiff:
    # What it is, and then how it was and how it is.
    inputs: list[tuple[str, str, str]]
    settings: list[tuple[str, str, str]]
    # For each item: values imputed only in the first, only in the second, in both and differently, by another donor.
    # A household's value counts once, unless the two releases imputed the item with a different `within`.
    imputed: list[tuple[str, int, int, int, int]]
    estimates: list[dict[str, Any]]
    estimates_compared: int


def compare(first: Release, second: Release) -> ReleaseDiff:
    manifests = (first.manifest, second.manifest)
    settings = [dict(_flat(each["spec"] | _software(each))) for each in manifests]
    rows = estimate_changes(*(each.estimates for each in (first, second)))
    return ReleaseDiff(
        inputs=_changed(*map(_inputs, manifests)),
        settings=_changed(*settings),
        imputed=list(_imputed_changes(*map(_imputed_values, (first, second)))),
        estimates=[row for row in rows if row["has_changed"]],
        estimates_compared=len(rows),
    )


def estimate_changes(first: pd.DataFrame, second: pd.DataFrame) -> list[dict[str, Any]]:
    """Each estimate in both releases, the largest change first. `change` is in the first's standard errors."""
    sides = [each[[*_KEYS, "estimate", "se"]].fillna({"category": ""}) for each in (first, second)]
    both = sides[0].merge(sides[1], "outer", on=_KEYS, suffixes=("_before", "_after"), indicator=True)
    before, after = (
        both[[f"estimate_{side}", f"se_{side}"]].set_axis([0, 1], axis=1) for side in ("before", "after")
    )
    both["has_changed"] = ((before != after) & (before.notna() | after.notna())).any(axis=1) | (
        both.pop("_merge") != "both"
    )
    both["change"] = (after[0] - before[0]) / before[1].where(before[1] > 0)
    ordered = both.sort_values("change", key=abs, ascending=False, kind="stable").astype(object)
    return [
        {str(key): None if pd.isna(value) else value for key, value in row.items()}
        for row in ordered.to_dict("records")
    ]


def _inputs(manifest: Manifest) -> dict[str, str]:
    files = {f"{each['key']}: {each['file']}": each["sha256"][:12] for each in manifest["inputs"]}
    return files | (
        {"previous wave": "/".join(manifest["previous"].values())} if manifest["previous"] else {}
    )


def _software(manifest: Manifest) -> dict[str, Any]:
    """0.1.0 did not record its code."""
    code = {"code": manifest["code"]["sha256"][:12]} if "code" in manifest else {}
    return code | {"packages": manifest["packages"]}


def _changed(before: Mapping[str, str], after: Mapping[str, str]) -> list[tuple[str, str, str]]:
    rows = ((key, before.get(key, ABSENT), after.get(key, ABSENT)) for key in {**before, **after})
    return [row for row in rows if row[1] != row[2]]


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flat(each, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        for number, each in enumerate(value):
            yield from _flat(each, f"{path}[{each.get('name', number)}]")
    else:
        yield path, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _imputed_values(release: Release) -> dict[str, pd.DataFrame]:
    """By item and id: the value and its donor. A household item has a third column, named for its `within`."""
    restored = restore(release.path)
    by_item = {}
    ids = restored.ingested.records["id"]
    imputed = restored.imputed
    donors = dict(list(release.donors.groupby("item")))
    for item in imputed.any_filled(imputed.items.column_names):
        values = map(label, imputed.items[item].filter(imputed.filled(item)).to_pylist())
        frame = pd.DataFrame({"value": list(values)}, index=ids.filter(imputed.filled(item)).to_pylist())
        by_item[item] = frame.assign(donor=donors[item].set_index("id")["donor_id"].fillna(""))
    if of_households := [item for item in by_item if restored.spec.settings.items[item].within]:
        wave = Wave(restored.spec, restored.ingested)
        for item in of_households:
            within = wave.plan.items[item].within
            keys = (wave.incoming.values(each).filter(imputed.filled(item)).to_pylist() for each in within)
            column = f"within {', '.join(each.text for each in within)}"
            by_item[item][column] = ["|".join(map(label, each)) for each in zip(*keys, strict=True)]
    return by_item


def _imputed_changes(
    first: Mapping[str, pd.DataFrame], second: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[str, int, int, int, int]]:
    for item in {**first, **second}:
        nobody = (first if item in first else second)[item].head(0)
        before = first.get(item, nobody)
        after = second.get(item, nobody)
        name = item
        for key in (set(before.columns) & set(after.columns)) - set(_COMPARED):
            name = f"{item} (households)"
            before, after = (each.drop_duplicates(key).set_index(key) for each in (before, after))
        before, after = before[_COMPARED], after[_COMPARED]
        shared = before.index.intersection(after.index)
        differs = (before.loc[shared] != after.loc[shared]).sum()
        row = (
            name,
            len(before) - len(shared),
            len(after) - len(shared),
            int(differs["value"]),
            int(differs["donor"]),
        )
        if any(row[1:]):
            yield row
