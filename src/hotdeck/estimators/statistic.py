"""What every statistic provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import HotdeckError, counted
from hotdeck.estimators.sums import Terms
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.keys import Publication
from hotdeck.spec.tables import TablePlan


@dataclass(frozen=True)
class Observations:
    """Records as a table sees them: their measures, and their domains (-1 if they do not count)."""

    table: TablePlan
    records: Records
    measures: Sequence[pa.Array]
    domain: Integers

    def numbers(self, measure: int) -> Floats:
        expression, column = self.table.measures[measure], self.measures[measure]
        if not types.is_numeric(column) and not pa.types.is_boolean(column.type):
            raise HotdeckError(
                f"{self.table.place}: a {self.table.statistic} needs numbers, and `{expression.text}` is of type "
                f"{column.type}. Use `percent` or `count`, or declare it under `items` as a `number`."
            )
        values = types.floats(column)
        if self.domain.min(initial=0) < 0:
            values = np.where(self.domain >= 0, values, 0.0)
        if not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))
            raise HotdeckError(
                f"{self.table.place}: `{expression.text}` is infinite or undefined for the record with id "
                f"{self.records.id(bad[0])}, as after a division by zero ({counted(bad.size, 'time')} in all). "
                "Leave such records out with `where`, or divide by nullif(x, 0)."
            )
        return values


@dataclass(frozen=True)
class Intervals:
    estimate: Floats
    se: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Contribution:
    """A function of one measure, for each record that has the measure, and the sums that it enters."""

    outcome: Floats
    # Each record's group (-1 for none); and by product, what the outcome is multiplied with there.
    group: Integers
    coefficients: dict[int, Floats | float]


class Statistic(ABC):
    """A statistic as a smooth function of weighted sums, with the traits by which other code treats it.

    It is set up on the completed full sample, which fixes its categories for every replicate. Sums have the
    shape (..., domains, table cells, products), and estimates (..., domains, categories).
    """

    # How the report heads a table of it, and the column that names the rows.
    title: ClassVar[str] = "Estimates"
    row_heading: ClassVar[str] = "Domain"
    # The note for an estimate that is undefined.
    undefined: ClassVar[str] = "the estimate is undefined"
    # Whether it grows with its domain's weight, as a total does and a mean does not.
    adds_up: ClassVar[bool] = False
    # Whether the outcome's size enters the estimate, and not only its category or its rank.
    sums_values: ClassVar[bool] = False
    # Whether it has an estimate for each value of `of`, from the weight of the records with that value.
    counts_categories: ClassVar[bool] = False
    # Whether it compares groups of records, so that an estimate near zero is a finding.
    is_contrast: ClassVar[bool] = False
    # Whether its estimates are the coefficients of a model, each in different units.
    has_coefficients: ClassVar[bool] = False
    # The estimate that stands for a proportion of 1, if it can be a proportion; and whether it is one only
    # when `of` is a condition.
    proportion_scale: ClassVar[int | None] = None
    proportion_needs_condition: ClassVar[bool] = False

    # The number of table cells in each domain. A percentage has one for each category.
    table_cells = 1
    # The label of each of a domain's estimates.
    categories: Sequence[str | None] = (None,)

    @classmethod
    def interval_name(cls, publication: Publication) -> str:
        """The kind of interval that `intervals` gives, as report/intervals_text.py knows it."""
        return "t"

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:  # noqa: B027
        """`sample` leaves out the records without weight."""

    @abstractmethod
    def values(self, observations: Observations) -> list[Floats]:
        """The record-level values that are summed, besides the constant 1 that comes first."""

    @abstractmethod
    def estimate(self, sums: Floats) -> Floats:
        """NaN where it is undefined."""

    @abstractmethod
    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        """For each record z, so that Σ weight × z over a domain is to first order the error of its estimate.

        `sums` are the full sample's. The value for a record that does not count means nothing.
        """

    @abstractmethod
    def contributions(self, everyone: Observations, measure: int, terms: Terms) -> Iterator[Contribution]:
        """How the sums depend on a measure. `everyone` has in domain 0 all who have it, as any may donate."""

    @abstractmethod
    def gradient(self, sums: Floats) -> Floats:
        """How each estimate moves with the sums of `contributions`: by domain, category, part and product."""

    def refitted(self, sample: Observations, weight: Floats, domains: int) -> "Statistic":
        """For another completion of the same file, with the same categories."""
        return self

    def table_cell(self, observations: Observations) -> Integers | int:
        return 0

    def products(self, values: int) -> Integers:
        """The pairs of values whose products are summed: by default, each value alone."""
        return np.column_stack([np.zeros(values, np.int64), np.arange(values)])

    def base(self, sums: Floats) -> Floats:
        """From sums by (domain, part), the sum over the records on which each estimate rests."""
        return np.asarray(sums.sum(axis=1, keepdims=True))

    def smallest(self, sums: Floats) -> Floats:
        """The same for the smallest group that each estimate tells of."""
        return self.base(sums)

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        """The groups of records on which the estimates rest, for their degrees of freedom.

        Each pair has every record's group, and every estimate's by domain and category. None is -1.
        """
        yield terms.group // self.table_cells, np.arange(domains)[:, np.newaxis]

    def carriers(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        """In the same form, the few records that carry the variance where most others have the value 0."""
        yield from ()

    def scales(self, sums: Floats) -> Floats:
        """By domain and part, a factor of z that only reflects the domain's size, so that domains can be pooled."""
        weights = np.broadcast_to(sums[..., 0].sum(axis=1, keepdims=True), sums.shape[:2])
        return np.ones(weights.shape) if self.adds_up else quotient(1, weights)

    def has_row(self) -> Bools | bool:
        """By domain and category, whether the table shows it."""
        return True

    def intervals(self, estimate: Floats, se: Floats, t: Floats) -> Intervals:
        return Intervals(estimate, se, estimate - t * se, estimate + t * se)

    def in_own_units(self, excess: Floats) -> Floats:
        """How much too high the published estimate is, if `estimate(sums)` is too high by `excess`."""
        return excess

    def obstacles(self, is_sampled: Bools) -> dict[str, Bools]:
        """Notes that leave no standard error, with the estimates to which each applies."""
        return {}

    def notes(self, se: Floats, t: Floats) -> dict[str, Bools]:
        """Other notes."""
        return {}

    def is_heaped(self) -> Bools | np.bool_:
        """Whether so many records share the estimate's value that it may truly have no variance."""
        return np.False_


def quotient(numerator: Floats | Integers | float, denominator: Floats | Integers) -> Floats:
    return np.asarray(numerator / np.where(denominator == 0, np.nan, denominator))
