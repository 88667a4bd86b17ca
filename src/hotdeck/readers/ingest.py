"""The ingest stage: read, join, pick the wave's records, and put them in order of id."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Integers
from hotdeck.decoding import GUESSED
from hotdeck.errors import HotdeckError, counted, listing
from hotdeck.readers import spellings
from hotdeck.readers.codes import check_codes
from hotdeck.readers.dates import read_dates, refuse_codes_in_another_form
from hotdeck.readers.dropped_members import dropped_member_warnings
from hotdeck.readers.frames import Frame
from hotdeck.readers.joins import join_to
from hotdeck.readers.keys import find_columns, key_text, repeated
from hotdeck.readers.mistyped_texts import check_where
from hotdeck.readers.overrides import join_overrides
from hotdeck.readers.paths import companions, input_files, matching
from hotdeck.readers.previous import PreviousWave, final_donors, join_own_values
from hotdeck.readers.reading import Read, read_again, read_data, read_files
from hotdeck.readers.source import Request, Source, Uses
from hotdeck.readers.special_values import resolve_specials, without_specials
from hotdeck.readers.unused_columns import read_used_columns
from hotdeck.readers.uses import used_columns, uses_of, wave_condition
from hotdeck.records import column_types as types
from hotdeck.records import labels
from hotdeck.records.columns import Columns
from hotdeck.records.evaluation import evaluate, truth
from hotdeck.records.grouping import sort_order
from hotdeck.records.item_values import as_numbers
from hotdeck.records.quoting import fewest_records
from hotdeck.records.scales import ScalesOfValues
from hotdeck.records.wave import Ingested
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.hidden_columns import owner, skip_of
from hotdeck.spec.input_keys import DonorFileSettings, File
from hotdeck.spec.keys import Spec
from hotdeck.spec.plan import ALL_PARTS, Plan, make_plan


def ingest(
    spec: Spec,
    wave: str,
    data: Frame | None = None,
    previous: PreviousWave | None = None,
    *,
    leave_unused: bool = False,
) -> Ingested:
    """With `leave_unused`, columns that the spec does not mention may be `OnDisk`, in the input files."""
    source, plan = spec.settings.input, make_plan(spec, None)
    files, uses = input_files(spec, wave, has_data=data is not None), uses_of(plan)
    detected: list[dict[str, object]] = []
    warnings: list[str] = []

    def read(key: str, options: File, file_uses: Uses, prefix: str = "") -> Read:
        request = Request(options.model_copy(update=companions(options, wave)), file_uses, key, spec.folder)
        if key == "input" and data is not None:
            file = read_data(data, request)
        elif key == "input" and leave_unused:
            file = read_used_columns(files[key], request, plan.design.all_columns)
        else:
            file = read_files(files[key], request)
        if options.null_values is None:
            items = {name.lower().removeprefix(prefix.lower()): item for name, item in plan.items.items()}
            spellings.refuse_doubtful_nulls(file.columns, file_uses, items, file.name, key)
        detected.extend(file.detected)
        warnings.extend(file.warnings)
        return file

    main, matchings = read("input", source, uses), []
    for number, join in enumerate(source.join):
        key = f"input.join[{number}]"
        related = read(key, join, uses.under(join.prefix), join.prefix)
        matchings.append(join_to(main, related, join, spec.place(key), uses.mentioned, source.dates))
        del related
    _spell_as_items(spec, main)
    _recode(plan, main)
    kept = _in_wave(spec, main, wave, warnings)
    # Drops come first: a record that one join drops need not match in another.
    for joined in sorted(matchings, key=lambda joined: joined.join.unmatched != "drop"):
        kept = joined.kept(kept)
    if not kept.all():
        warnings += dropped_member_warnings(plan, main.columns, kept)
        main.columns.keep_rows(np.flatnonzero(kept))
    warnings += check_codes(main, plan)
    warnings += list(resolve_specials(main, plan))
    spellings.refuse_lookalikes(main.columns, uses, plan.items, spec)
    ids, order = _put_in_order(main, source.id, np.flatnonzero(kept) + 1, spec.place("input.id"))
    if (overrides := source.overrides_file) and "input.overrides" in files:
        join_overrides(plan, overrides, files["input.overrides"][0], main, ids)
    if source.previous:
        join_own_values(plan, main, ids, previous)
    donor_columns = donor_records = pa.table({})
    if donors := source.donor_file:
        keys, weight = {name.lower() for name in (*donors.id, *donors.psu)}, {donors.weight.lower()}
        donor_uses = replace(
            uses,
            mentioned=uses.mentioned | keys | weight,
            amounts=uses.amounts | weight,
            keys=uses.keys | keys,
        )
        donor_columns, donor_records = _donor_file(
            plan, donors, read("input.donor_file", donors, donor_uses), main, warnings
        )
    warnings += [
        f"{each['file']} is not UTF-8, and was read as windows-1252: set `{each['key']}.encoding` to confirm "
        f"or change that"
        for each in detected
        if each.get("encoding") == GUESSED
    ]
    carried_columns = carried_records = pa.table({})
    if previous and plan.carrying_steps:
        scales = ScalesOfValues(spec, [main.columns, previous.columns], main.descriptions)
        carried_columns, carried_records = final_donors(make_plan(spec, list(main.columns), scales), previous)
    elif plan.connects_waves and not previous:
        warnings.append("there is no previous wave, so nothing was carried over")
    reading = {
        "detected": detected,
        "warnings": warnings,
        "untyped": _still_untyped(main),
        "ordered": ALL_PARTS,
    }
    return Ingested(
        columns=main.columns,
        records=pa.table({"id": ids, "input_row": order}),
        descriptions=labels.as_table(main.descriptions),
        reading=pa.table({key: [json.dumps(value)] for key, value in reading.items()}),
        donor_columns=donor_columns,
        donor_records=donor_records,
        carried_columns=carried_columns,
        carried_records=carried_records,
        kept_rows=None if kept.all() else np.flatnonzero(kept),
    )


def values_of(spec: Spec, text: str) -> list[str]:
    """The distinct values of an expression over the input file, as a wave's name would give them."""
    source = spec.settings.input
    files = matching(spec.folder, str(source.path), spec.place("input.path"))
    read = read_files(files, Request(source, uses_of(make_plan(spec, None)), "input", spec.folder))
    _spell_as_items(spec, read)
    read_dates(read, spec, make_plan(spec, None).items, may_lack_columns=True)
    expression = _catalog(spec, read).expression(text, "input.where")
    columns = {name: read.columns[name] for name in expression.columns | expression.items}
    return list(map(types.label, evaluate(expression, columns, read.size).unique().drop_null().to_pylist()))


def as_read_for(spec: Spec, earlier: Spec, ingested: Ingested) -> Ingested:
    """What was ingested under `earlier`, with the text that only `spec` mentions read as it would read it."""
    plan, table, [reading] = make_plan(spec, None), ingested.columns, ingested.reading.to_pylist()
    if "ordered" not in reading:
        ingested = replace(
            ingested, reading=ingested.reading.append_column("ordered", [[json.dumps(["tables"])]])
        )
    uses = uses_of(plan)
    new = uses.mentioned - used_columns(earlier)
    names = [name for name in table if name.lower() in new and types.is_text(table[name])]
    if not names:
        return ingested
    detected, untyped = (json.loads(reading["detected"]) or [{}])[0], set(json.loads(reading["untyped"]))
    options = spec.settings.input.model_copy(update={"decimal": detected.get("decimal")})
    source = Source(names, [table[name] for name in names], untyped & set(names), detected=detected)
    columns = read_again(source, Request(options, uses)).columns
    if options.null_values is None:
        spellings.refuse_doubtful_nulls(columns, uses, plan.items, "the release", "input")
    spellings.refuse_lookalikes(columns, uses, plan.items, spec)
    return replace(ingested, columns=Columns(table.held | columns.held))


def _still_untyped(read: Read) -> list[str]:
    return sorted(
        name for name in read.untyped if name not in read.columns or types.is_text(read.columns[name])
    )


def _donor_file(
    plan: Plan, options: DonorFileSettings, file: Read, main: Read, warnings: list[str]
) -> tuple[pa.Table, pa.Table]:
    spec, place = plan.spec, plan.spec.place("input.donor_file")
    _spell_as_items(spec, file)
    _recode(plan, file, is_donor_file=True)
    warnings += [f"{file.name}: {text}" for text in check_codes(file, plan, "input.donor_file")]
    # Its warnings are of values that are not imputed, and none of this file's are.
    list(resolve_specials(file, plan))
    # The wave need not have a column for an item that only the donor file has.
    for name in (name for step in plan.steps if step.settings.donors_from == "file" for name in step.names):
        main.columns.setdefault(name, pa.nulls(main.size, pa.int64()))
    for name in plan.items:
        own = main.descriptions.get(name, labels.Description())
        if name in file.descriptions and not own.order:
            main.descriptions[name] = replace(own, order=file.descriptions[name].order)
    for mark in map(skip_of, plan.items):
        if mark in main.columns:
            file.columns.setdefault(mark, pa.repeat(False, file.size))
    ids, _ = _put_in_order(file, options.id, np.arange(file.size) + 1, f"{place}.id")
    names = find_columns(file.columns, options.psu, f"{place}.psu", file.name)
    psus, weight = key_text(file.columns, names, place) if names else ids, np.ones(file.size)
    if options.weight != "1":
        [name] = find_columns(file.columns, [options.weight], f"{place}.weight", file.name)
        weight = as_numbers(file.columns[name], ids, f"{place}.weight: `{name}`", "Correct the value.")
    faults = {"weight: it is missing or negative": ~(weight >= 0), "psu: it is missing": ~types.present(psus)}
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            raise HotdeckError(
                f"{place}.{fault} in {counted(int(is_faulty.sum()), 'record')} of {file.name}, the first with id "
                f"{ids[int(is_faulty.argmax())]}. Correct it."
            )
    return file.columns.table(), pa.table({"id": ids, "psu": psus, "weight": weight})


def _recode(plan: Plan, read: Read, is_donor_file: bool = False) -> None:
    spec = plan.spec
    spellings.recode(read.columns, spec, read.name, is_donor_file)
    recodes = {name.lower(): each for name, each in spec.settings.input.recode.items()}
    for name, description in read.descriptions.items():
        if description.order and (new := recodes.get(name.lower())):
            order = tuple(dict.fromkeys(new.get(each, each) for each in description.order))
            read.descriptions[name] = replace(description, order=order)
    refuse_codes_in_another_form(read, spec, plan.items, uses_of(plan).mentioned)
    read_dates(read, spec, plan.items, may_lack_columns=is_donor_file)


def _spell_as_items(spec: Spec, read: Read) -> None:
    """Case is ignored in names, and an item's column takes the spec's spelling."""
    items = {name.lower(): name for name in spec.settings.items}

    def spelt(name: str) -> str:
        return items.get(owner(name).lower(), owner(name)) + name.removeprefix(owner(name))

    read.columns = Columns({spelt(name): column for name, column in read.columns.held.items()})
    read.descriptions = {spelt(name): each for name, each in read.descriptions.items()}


def _catalog(spec: Spec, read: Read) -> Catalog:
    return Catalog(
        spec,
        list(read.columns),
        ScalesOfValues(spec, [read.columns], read.descriptions, items_are_typed=False),
    )


def _in_wave(spec: Spec, read: Read, wave: str, warnings: list[str]) -> Bools:
    if spec.settings.input.where is None:
        return np.ones(read.size, bool)
    catalog = _catalog(spec, read)
    condition = wave_condition(spec, catalog)
    assert condition is not None
    warnings += catalog.warnings
    columns = {name: without_specials(read.columns, name) for name in condition.columns | condition.items}
    warnings += check_where(condition, columns, fewest_records(spec))
    # Compared with a column of integers, the text '2.6' would be rounded to 3.
    is_fraction = re.fullmatch(r"\d+\.\d+", wave) and not any(map(types.is_text, columns.values()))
    where = str(spec.settings.input.where)
    parameters = {"wave": float(wave) if is_fraction else wave} if "{wave}" in where else None
    kept = types.trues(truth(condition, evaluate(condition, columns, read.size, parameters)))
    if not kept.any():
        raise HotdeckError(f"{condition.place}: no record meets `{where}` for the wave {wave}. Check --wave.")
    return kept


def _put_in_order(
    read: Read, id_columns: Sequence[str], file_rows: Integers, place: str
) -> tuple[pa.Array, Integers]:
    """Returns the ids, and each record's former row."""
    names = find_columns(read.columns, id_columns, place, read.name)
    ids = key_text(read.columns, names, place) if names else pa.array(file_rows).cast(pa.string())
    if ids.null_count:
        raise HotdeckError(
            f"{place}: {'|'.join(names)} is null in {counted(ids.null_count, 'record')} of {read.name}, the first "
            f"in row {file_rows[~types.present(ids)][0]}. Give every record an id."
        )
    if names and (repeats := repeated(ids)):
        raise HotdeckError(
            f"{place}: {read.name} has duplicate ids: {'|'.join(names)} = {listing(repeats)}. "
            "Remove the repeated records, or add the column that tells them apart to `id`."
        )
    order = sort_order([read.columns[name] for name in names], read.size)
    if np.any(np.diff(order) < 0):
        read.columns.keep_rows(order)
        ids = ids.take(order)
    return ids, order
