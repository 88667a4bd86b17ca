"""A table on a completed file: its domains, its statistic, and the sums that the statistic needs."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from hotdeck.arrays import Bools, Floats, Integers, Keys, any_of
from hotdeck.estimators.registry import STATISTICS
from hotdeck.estimators.statistic import Observations, Occurring, Statistic
from hotdeck.estimators.sums import Terms, sum_changes, weighted_sums
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups
from hotdeck.records.unknown_values import null_columns
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import items_of
from hotdeck.spec.tables import TablePlan


class DomainSums:
    """The weighted sums of one table, of the `shape` (domains, table cells, products).

    Records outside a domain add nothing to its sums, and stay in the design.
    """

    def __init__(
        self, table: TablePlan, completed: Records, weight: Floats, pooled: Occurring | None = None
    ) -> None:
        """`pooled` gives the plans for a table's plausible values the same domains and categories."""
        self.table = table
        own, chosen = _occurring(table, completed, weight)
        by, measures, occurring = list(own.by), list(own.measures), pooled or own
        self._domains = Groups(occurring.by, occurring.counts, [each.row_order for each in table.by])
        self.domain_values = self._domains.labels() or [()]
        self.domain_labels = [
            ", ".join(f"{variable.text}={value}" for variable, value in zip(table.by, values, strict=True))
            or "all"
            for values in self._domains.labels()
        ] or ["all"]
        kind = STATISTICS[table.statistic]
        # The domain of the records that are in no other, if the statistic needs them. It has no label and no row.
        self._outside = len(self.domain_labels) if kind.uses_everyone else -1
        # (records,): each record's domain, or -1. Zeros that are never written take no memory.
        self._domain = np.zeros(len(completed), np.int32)
        if by or not chosen.all():
            self._domain[:] = self._numbered(completed, by, chosen)
        self._fit(kind, completed, measures, weight, occurring)
        self._products = self.statistic.products(1 + len(self._terms.values))
        self.shape = (self._domain_count, self.statistic.table_cells, len(self._products))
        # The estimate that stands for a proportion of 1, or None if the estimates are not proportions.
        self.proportion_scale = self.statistic.proportion_scale
        if self.statistic.proportion_needs_condition and not pa.types.is_boolean(measures[0].type):
            self.proportion_scale = None
        # Records left out for a null that is neither a skip nor imputed.
        is_unknown = chosen & (weight > 0) & ~_all_present(measures, len(completed))
        for measure, column in zip(table.measures, measures, strict=True):
            if measure.items and column.null_count:
                causes = null_columns(measure, completed, is_unknown)
                is_unknown &= types.present(column) | any_of(causes.values(), len(completed))
        self.left_out = int(is_unknown.sum())
        # The same for a null in `where`.
        self.undecided = 0
        if table.where is not None:
            columns = [completed.column(name) for name in table.where.columns]
            if (rows := ~_all_present(columns, len(completed))).any():
                rows &= ~types.present(completed.truth(table.where)) & (weight > 0)
                self.undecided = int(np.sum(rows & _all_present(measures, len(completed))))

    def on(self, records: Records, weight: Floats) -> tuple["DomainSums", bool]:
        """The same table on another completion of the file, and whether that has values for which there is no row."""
        other = copy.copy(self)
        other._domain = self._domains_of(records)
        measures = [records.values(measure) for measure in self.table.measures]
        other._fit(self.statistic.refitted, records, measures, weight)
        group = other._terms.group
        has_row = other.group_of_record >= 0
        if self.statistic.counts_categories:
            has_row &= group % self.statistic.table_cells < len(self.statistic.categories)
        counts = records.holds(self.table.where) & _all_present(measures, len(records)) & (weight > 0)
        return other, bool(np.any(counts & ~has_row))

    def sums(self, weights: Floats) -> Floats:
        """The sums for `weights` of the shape (records, columns). The result is (columns, *shape)."""
        return self.sums_of_each([self], weights)[0]

    @staticmethod
    def sums_of_each(tables: Sequence["DomainSums"], weights: Floats) -> list[Floats]:
        """The `sums` of several tables, which are quicker to make together."""
        parts = [(each._terms, each._products, each.shape[0] * each.shape[1]) for each in tables]
        found = weighted_sums(parts, weights)
        return [sums.reshape(-1, *each.shape) for sums, each in zip(found, tables, strict=True)]

    @property
    def estimate_shape(self) -> tuple[int, int]:
        """(domains, categories)."""
        return self.shape[0], len(self.statistic.categories)

    def domain_places(self) -> Integers:
        """(domains, variables) A number for each value, which is the same in the table's margins."""
        return self._domains.places() if self._domains.count else np.zeros((1, len(self.table.by)), np.int64)

    @property
    def group_of_record(self) -> Integers:
        """Each record's domain × the number of table cells + its table cell, or -1. The shape is (records,)."""
        group = self._terms.group
        return group if self._outside < 0 else np.where(group == self._outside, -1, group)

    def groups(self) -> Iterator[tuple[Integers, Integers]]:
        return self.statistic.groups(self._terms, self.shape[0])

    def carriers(self) -> Iterator[tuple[Integers, Integers]]:
        return self.statistic.carriers(self._terms, self.shape[0])

    def linearised(self, sums: Floats, categories: Iterable[int] | None = None) -> Iterator[Floats]:
        """The linearised variable of each category, of the shape (records,). It is 0 where there is no estimate."""
        counts = self._terms.group >= 0
        for category in range(self.estimate_shape[1]) if categories is None else categories:
            values = self.statistic.linearised(sums, self._terms, category)
            yield np.where(counts & ~np.isnan(values), values, 0.0)

    @property
    def domain_of_record(self) -> Integers:
        """Each record's domain, or -1 if it does not count. The shape is (records,)."""
        return self.group_of_record // self.statistic.table_cells

    def fewest_records(self, weight: Floats) -> Floats:
        """The number of records in the smallest group that each estimate describes."""
        fewest = self.statistic.smallest(self._by_table_cell(weight > 0))
        for group, compared in self.groups() if self.statistic.has_coefficients else ():
            # The last place is that of -1. An empty group has no coefficient to protect.
            sizes = np.bincount(group[(group >= 0) & (weight > 0)], minlength=compared.max() + 1)
            own = np.append(sizes, 0)[compared]
            fewest = np.where(own > 0, np.minimum(fewest, own), fewest)
        return fewest

    def changes(self, reimputed: Records, masks: Keys, weights: Floats, full_weight: Floats) -> Floats:
        """How re-imputation changes the sums: by replicate, weight (its own, then the full one) and `shape`.

        `reimputed` is sorted by row, and each of its records stands for the replicates in its mask. `weights` is
        (records, replicates).
        """
        table, rows = self.table, reimputed.rows
        assert rows is not None
        domain = self._domains_of(reimputed) if items_of([*table.by, table.where]) else self._domain[rows]
        measures = [reimputed.values(measure) for measure in table.measures]
        domain[~_all_present(measures, len(reimputed))] = -1
        again = self._terms_of(Observations(table, reimputed, measures, domain))
        changes = sum_changes(
            self._terms,
            again,
            rows,
            masks,
            self._products,
            self.shape[0] * self.shape[1],
            weights,
            full_weight,
        )
        return changes.reshape(-1, 2, *self.shape)

    def base_total(self, amounts: Floats | Bools) -> Floats:
        """The total of `amounts`, of the shape (records,), over the records on which each estimate rests."""
        return self.statistic.base(self._by_table_cell(amounts))

    def linear_terms(self, completed: Records, measure: int) -> Iterator[tuple[Floats, csr_array]]:
        """The sums that depend on one measure, as pairs (outcome, coefficients).

        `outcome` has the shape (records,), and `coefficients` the shape (records, flattened sums). Each pair
        adds coefficientsᵀ @ (weight × outcome) to the flattened sums.
        """
        measures = [completed.values(each) for each in self.table.measures]
        everyone = Observations(self.table, completed, measures, types.present(measures[measure]) - 1)
        for contribution in self.statistic.contributions(everyone, measure, self._terms):
            rows = np.flatnonzero(contribution.group >= 0)
            sums = [
                contribution.group[rows] * self.shape[2] + product for product in contribution.coefficients
            ]
            coefficients = [
                np.broadcast_to(each, len(completed))[rows] for each in contribution.coefficients.values()
            ]
            entries = (np.concatenate(coefficients), (np.tile(rows, len(sums)), np.concatenate(sums)))
            yield contribution.outcome, csr_array(entries, shape=(len(completed), math.prod(self.shape)))

    def gradient(self, sums: Floats) -> csr_array:
        """The derivative of the estimates by the sums of `linear_terms`: (flattened sums, flattened estimates)."""
        gradient = self.statistic.gradient(sums).reshape(len(sums), -1, math.prod(self.shape[1:]))
        domain, category, place = np.nonzero(gradient)
        places = (domain * gradient.shape[2] + place, domain * gradient.shape[1] + category)
        shape = (math.prod(self.shape), math.prod(gradient.shape[:2]))
        return csr_array((gradient[domain, category, place], places), shape=shape)

    def _by_table_cell(self, amounts: Floats | Bools) -> Floats:
        totals = np.bincount(self._terms.group + 1, amounts, 1 + self.shape[0] * self.shape[1])
        return totals[1:].astype(np.float64).reshape(self.shape[:2])

    def _domains_of(self, records: Records) -> Integers:
        by = [records.values(variable) for variable in self.table.by]
        return self._numbered(records, by, records.holds(self.table.where))

    def _numbered(self, records: Records, by: list[pa.Array], chosen: Bools) -> Integers:
        domain = np.where(chosen, self._domains.numbers(by, len(records)), -1)
        if self._outside >= 0:
            domain[(domain < 0) & records.holds(self.table.population)] = self._outside
        return domain

    @property
    def _domain_count(self) -> int:
        return max(len(self.domain_labels), self._outside + 1)

    def _fit(
        self,
        statistic: Callable[[Observations, Floats, int], Statistic],
        records: Records,
        measures: list[pa.Array],
        weight: Floats,
        occurring: Occurring | None = None,
    ) -> None:
        present = _all_present(measures, len(records))
        domain = self._domain if present.all() else np.where(present, self._domain, -1)
        observations = Observations(self.table, records, measures, domain)
        weighted = replace(observations, domain=np.where(weight > 0, domain, -1), occurring=occurring)
        self.statistic = statistic(weighted, weight, self._domain_count)
        self._terms = self._terms_of(observations)

    def _terms_of(self, observations: Observations) -> Terms:
        group = observations.domain
        if self.statistic.table_cells > 1:
            group = np.where(
                group >= 0, group * self.statistic.table_cells + self.statistic.table_cell(observations), -1
            )
        return Terms(group.astype(np.int32, copy=False), self.statistic.values(observations))


def pooled_values(versions: Sequence[TablePlan], completed: Records, weight: Floats) -> Occurring:
    """What occurs under any of a table's plausible values."""
    found = [_occurring(table, completed, weight)[0] for table in versions]

    def joined(by_version: Iterable[Sequence[pa.Array]]) -> list[pa.Array]:
        tables = [pa.table({str(place): each for place, each in enumerate(own)}) for own in by_version]
        return [
            each.combine_chunks() for each in pa.concat_tables(tables, promote_options="permissive").columns
        ]

    return Occurring(
        joined(each.by for each in found),
        joined(each.measures for each in found),
        np.concatenate([each.counts for each in found]),
    )


def _occurring(table: TablePlan, completed: Records, weight: Floats) -> tuple[Occurring, Bools]:
    """The table's own values, and the records for which `where` holds."""
    measures = [completed.values(measure) for measure in table.measures]
    by = [completed.values(variable) for variable in table.by]
    chosen = completed.holds(table.where)
    return Occurring(by, measures, chosen & _all_present(measures, len(completed)) & (weight > 0)), chosen


def _all_present(columns: list[pa.Array], size: int) -> Bools:
    present = np.ones(size, bool)
    for column in columns:
        if column.null_count:
            present &= types.present(column)
    return present
