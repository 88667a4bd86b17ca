"""What linear and logistic regression share: the terms that the predictors give.

A text predictor or a category item enters as indicators, with its first category as the base. Each domain
has the categories that occur in it, and the first of those is its base.
"""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import HotdeckError
from hotdeck.estimators.statistic import Observations, Statistic, VarianceOf
from hotdeck.estimators.sums import Terms
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups
from hotdeck.spec.expressions import Expression

_MOST_CATEGORIES = 100
# The ratio of a matrix's smallest eigenvalue to its largest, below which the predictors are collinear.
SINGULAR = 1e-11


class Model(Statistic):
    """The coefficients of `of` on `predictors`. Each coefficient is a category, and the intercept is the first."""

    row_heading = "Term"
    is_contrast = True
    has_coefficients = True

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:
        counts = sample.domain >= 0
        items = sample.records.wave.plan.items
        self._indicators: dict[int, Groups] = {}
        names = ["intercept"]
        # Whether each domain has each coefficient, in blocks of the shape (domains, coefficients).
        has_term = [np.ones((domains, 1), bool)]
        # For each predictor that divides the records: their categories, its first coefficient, each domain's base.
        self._divisions: list[tuple[Integers, int, Integers]] = []
        self._other_bases: dict[str, Bools] = {}
        # For each predictor with categories: their labels, and each domain's base.
        self._bases: list[tuple[list[str], Integers]] = []
        for number, predictor in enumerate(sample.table.measures[1:], start=1):
            column = sample.measures[number]
            if types.is_text(column) or (predictor.name in items and not items[predictor.name].is_number):
                self._indicators[number] = groups = sample.categories(number)
                if groups.count > _MOST_CATEGORIES:
                    raise HotdeckError(
                        f"{sample.table.place}: the predictor `{predictor.text}` has {groups.count:,} categories, "
                        f"and the limit is {_MOST_CATEGORIES}. Group them, or cast it to a number."
                    )
                labels = [value for (value,) in groups.labels()]
                category = groups.numbers([column], len(counts))
                has_term.append(self._divide(sample, predictor, category, labels, names, domains))
                names += [f"{predictor.text}={label}" for label in labels[1:]]
            else:
                values = sample.numbers(number)
                ends = (values[counts].min(), values[counts].max()) if counts.any() else (0, 0)
                if ends[0] < ends[1] and np.isin(values[counts], ends).all():
                    self._divisions.append(
                        ((values == ends[1]).astype(np.int64), len(names), np.zeros(domains, np.int64))
                    )
                has_term.append(np.ones((domains, 1), bool))
                names.append(predictor.text)
        self.categories = names
        self._has_term = np.hstack(has_term)
        # Standardising keeps the normal equations well conditioned for, say, a year or an income.
        columns = [column[counts] if counts.any() else np.zeros(1) for column in self._columns(sample)]
        self._centre = np.array([column.mean() for column in columns])
        self._scale = np.array([column.std() if np.ptp(column) else 1.0 for column in columns])

    def _divide(
        self,
        sample: Observations,
        predictor: Expression,
        category: Integers,
        labels: list[str],
        earlier: list[str],
        domains: int,
    ) -> Bools:
        """Set up a predictor with categories, and return which domains have each of its coefficients."""
        rows = np.flatnonzero(sample.domain >= 0)
        occurs = np.zeros((domains, max(len(labels), 1)), bool)
        occurs[sample.domain[rows], category[rows]] = True
        base = occurs.argmax(axis=1)
        self._divisions.append((category, len(earlier), base))
        self._bases.append((labels, base))
        for each in np.unique(base[base > 0]).tolist():
            # A base has no row, so nothing else shows its name.
            quote = sample.records.wave.quoter(predictor)
            usual, own = (f"{predictor.text}={quote(labels[place])}" for place in (0, each))
            applies = np.zeros((domains, len(earlier) + len(labels) - 1), bool)
            applies[base == each, 0] = applies[base == each, len(earlier) :] = True
            note = f"the domain has no record with {usual}, so its base is {own}"
            note += quote.where_to_look(f"the first categories of {predictor.text}")
            self._other_bases[note] = applies | self._other_bases.get(note, False)
        occurs[np.arange(domains), base] = False
        return occurs[:, 1:]

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        """Each domain, and the categories that a coefficient compares. The intercept rests on the base category."""
        yield from super().groups(terms, domains)
        for category, first, base in self._divisions:
            count = int(category[terms.group >= 0].max(initial=0)) + 1
            group = np.where((terms.group >= 0) & (category >= 0), terms.group * count + category, -1)
            start = count * np.arange(domains)[:, np.newaxis]
            columns = slice(first, first + count - 1)
            compared, bases = np.full((2, *self._has_term.shape), -1)
            compared[:, columns] = start + np.arange(1, count)
            bases[:, columns] = bases[:, :1] = start + base[:, np.newaxis]
            yield group, compared
            yield group, bases

    def bases(self, domain: int) -> tuple[str, ...]:
        return tuple(labels[base[domain]] for labels, base in self._bases if labels)

    def first_categories(self) -> dict[int, str]:
        """The usual base of each predictor that has categories, by its place among the measures."""
        return {
            number: labels[0]
            for number, (labels, _) in zip(self._indicators, self._bases, strict=True)
            if labels
        }

    def has_row(self) -> Bools:
        return self._has_term

    def notes(self, se: Floats, t: Floats, variance_of: VarianceOf) -> dict[str, Bools]:
        return {
            text: np.pad(applies, ((0, 0), (0, se.shape[1] - applies.shape[1])))
            for text, applies in self._other_bases.items()
        }

    def _to_own_units(self) -> Floats:
        """The matrix that turns the coefficients of the standardised predictors into those of the predictors."""
        matrix = np.diag(np.concatenate([[1], 1 / self._scale[:-1]]))
        matrix[0, 1:] = -self._centre[:-1] / self._scale[:-1]
        return matrix

    def _columns(self, observations: Observations) -> list[Floats]:
        """The predictors, and last the outcome."""
        columns = []
        for number in range(1, len(observations.measures)):
            if groups := self._indicators.get(number):
                category = groups.numbers([observations.measures[number]], len(observations.domain))
                columns += [(category == each).astype(np.float64) for each in range(1, groups.count)]
            else:
                columns.append(observations.numbers(number))
        return [*columns, observations.numbers(0)]
