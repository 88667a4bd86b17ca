"""Totals, means, ratios and differences of means."""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.estimators.statistic import Contribution, Observations, Statistic, quotient
from hotdeck.estimators.sums import Terms


class Total(Statistic):
    """Σ w y."""

    title = "Total"
    adds_up = True
    sums_values = True
    follows_from_cells = True

    def values(self, observations: Observations) -> list[Floats]:
        return [observations.numbers(0)]

    def estimate(self, sums: Floats) -> Floats:
        return sums[..., 1]

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        return terms.values[0]

    def carriers(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        """The records that are not 0. For a proportion, the records with the rarer of 0 and 1."""
        values = terms.values[0]
        kinds = [values != 0]
        if not self.adds_up and np.all((values == 0) | (values == 1)):
            kinds.append(values == 0)
        for group, of_estimate in self.groups(terms, domains):
            sizes = np.bincount(group + 1, minlength=domains + 1)
            for kind in kinds:
                is_few = 2 * np.bincount(group + 1, kind, domains + 1) < sizes
                if is_few[1:].any():
                    yield np.where(kind & is_few[group + 1], group, -1), of_estimate

    def contributions(self, everyone: Observations, measure: int, terms: Terms) -> Iterator[Contribution]:
        yield Contribution(everyone.numbers(measure), terms.group, {1 + measure: 1.0})

    def gradient(self, sums: Floats) -> Floats:
        return np.tile([0.0, 1.0], (len(sums), 1, 1, 1))


class Mean(Total):
    """Σ w y / Σ w."""

    title = "Mean"
    adds_up = False
    proportion_scale = 1
    proportion_needs_condition = True

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        mean = self.estimate(sums)[:, 0]
        inverse_weight = quotient(1, sums[:, 0, 0])
        return np.asarray((terms.values[0] - mean[terms.group]) * inverse_weight[terms.group])

    def estimate(self, sums: Floats) -> Floats:
        return quotient(sums[..., 1], sums[..., 0])

    def gradient(self, sums: Floats) -> Floats:
        return quotient(super().gradient(sums), sums[:, np.newaxis, :, :1])


class Ratio(Total):
    """Σ w y / Σ w x, over the records that have both."""

    title = "Ratio"
    undefined = "the denominator is zero"
    adds_up = False

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        ratio = self.estimate(sums)[:, 0]
        domain = terms.group
        return quotient(terms.values[0] - ratio[domain] * terms.values[1], sums[domain, 0, 2])

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        """Each domain, without the records that are 0 in both totals and so do not enter the ratio."""
        contributes = (terms.values[0] != 0) | (terms.values[1] != 0)
        yield np.where(contributes, terms.group, -1), np.arange(domains)[:, np.newaxis]

    def scales(self, sums: Floats) -> Floats:
        return quotient(1, sums[..., 2])

    def values(self, observations: Observations) -> list[Floats]:
        return [observations.numbers(0), observations.numbers(1)]

    def estimate(self, sums: Floats) -> Floats:
        return quotient(sums[..., 1], sums[..., 2])

    def gradient(self, sums: Floats) -> Floats:
        ratio = self.estimate(sums)
        return quotient(np.stack([0 * ratio, 1 + 0 * ratio, -ratio], axis=-1), sums[..., 2:])[:, np.newaxis]


class Difference(Total):
    """The mean where the first condition holds, minus the mean where the second does. They may overlap."""

    title = "Difference in means"
    undefined = "one of the two groups has no weight"
    adds_up = False
    is_contrast = True
    # Neither condition holds, the first only, the second only, or both.
    table_cells = 4

    def table_cell(self, observations: Observations) -> Integers:
        first, second = (observations.records.holds(condition) for condition in observations.table.between)
        return first.astype(np.int64) + 2 * second

    def estimate(self, sums: Floats) -> Floats:
        first, second = (sums[..., [table_cell], :] + sums[..., [3], :] for table_cell in (1, 2))
        return quotient(first[..., 1], first[..., 0]) - quotient(second[..., 1], second[..., 0])

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        domain, table_cell = np.divmod(terms.group, self.table_cells)
        pulls = []
        for side in (1, 2):
            weight, total = (sums[:, side] + sums[:, 3]).T
            pull = quotient(terms.values[0] - quotient(total, weight)[domain], weight[domain])
            pulls.append(np.where(table_cell & side, pull, 0.0))
        return pulls[0] - pulls[1]

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        domain, table_cell = np.divmod(terms.group, self.table_cells)
        for side in (1, 2):
            yield np.where(table_cell & side, domain, -1), np.arange(domains)[:, np.newaxis]

    def scales(self, sums: Floats) -> Floats:
        first, second = (quotient(1, sums[:, table_cell, 0] + sums[:, 3, 0]) for table_cell in (1, 2))
        return np.column_stack([first, first, -second, first])

    def gradient(self, sums: Floats) -> Floats:
        first, second = (quotient(1, sums[:, table_cell, 0] + sums[:, 3, 0]) for table_cell in (1, 2))
        gradient = np.zeros(sums.shape)
        gradient[:, 1:, 1] = np.column_stack([first, -second, first - second])
        return gradient[:, np.newaxis]

    def base(self, sums: Floats) -> Floats:
        return super().base(sums[:, 1:])

    def smallest(self, sums: Floats) -> Floats:
        return np.asarray(sums[:, 1:3].min(axis=1, keepdims=True) + sums[:, 3:])
