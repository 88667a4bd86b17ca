"""The files of multiple and fractional imputation, which have several rows for a record."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from hotdeck.imputation.provenance import resting_on
from hotdeck.records.column_types import nulled
from hotdeck.release.completed_file import as_they_came
from hotdeck.spec.design import CALIBRATED_WEIGHT
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method


def exported_chunks(sample: ImputedSample, method: Method) -> Iterator[pa.Table]:
    """Each chunk has its records in the input's order."""
    wave, plan = sample.wave, sample.wave.plan
    # Supplied replicate weights do not fit a file that has weights of its own.
    supplied = {name.lower() for name in plan.design.all_columns}
    incoming = as_they_came(wave)
    for extract in method.extracts(sample):
        records = extract.records
        rows = np.arange(wave.size) if records.rows is None else records.rows
        columns = {
            name: records.column(name) if name in plan.items else incoming.at(name, rows)
            for name in incoming
            if (name in records.items or name not in plan.items)
            and not (extract.after and name.lower() in supplied)
        }
        columns |= {
            name: records.published(expression)
            for name, expression in plan.derived.items()
            if expression.items <= records.items.keys()
        }
        for name, expression in plan.derived.items() if extract.withheld else ():
            if expression.item_aggregates:
                # An aggregate passes over nulls, and the sum of some members would pass for the household's.
                unknown = resting_on([expression], records, extract.withheld.__getitem__)
                columns[name] = nulled(columns[name], unknown)
        if plan.design.margins:
            columns[CALIBRATED_WEIGHT] = pa.array(sample.design.replicates.full_weight[rows])
        yield pa.table(extract.before | columns | extract.after).take(
            np.argsort(wave.input_row[rows], kind="stable")
        )
