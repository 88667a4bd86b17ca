"""The relative poverty rate: the percentage whose value is under `line` times the median M.

M is that of all records, whatever the domain, so every domain has the same poverty line T. Finding M anew in each
replicate overstates the variance, so the rate is linearised in it. Under other weights, or with other imputed values,

    rate = 100 × [the domain's share under T − slope × (everyone's share up to M − ½)]

    slope = line × the domain's density at T / everyone's density at M

The densities are normal kernel estimates on the scale of logarithms, where the factor `line` drops out.
"""

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.estimators.distributions import Distribution
from hotdeck.estimators.statistic import Observations, Statistic, VarianceOf, quotient
from hotdeck.estimators.sums import Terms

_ROUNDING, _SAME_VALUE = 1e-13, 1e-12


class PovertyRate(Statistic):
    """The percentage of each domain under the poverty line."""

    title = "Poverty rate"
    description = (
        "The poverty line is a share of the median of all records, and is the same in every domain. The standard "
        "error of a poverty rate includes that of the median, by linearisation."
    )
    undefined = "the median is not above zero"
    proportion_scale = 100
    uses_everyone = True
    follows_from_cells = True

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:
        values, line = sample.numbers(0), sample.table.line
        assert line is not None
        [everyone] = Distribution.by_domain(values, weight, np.minimum(sample.domain, 0), 1)
        self._median = everyone.median() if len(everyone.values) else 0.0
        self._line = line * self._median if self._median > 0 else np.nan
        # A product such as 0.6 × 20.6 rounds up, and a value on the line must not fall under it.
        self._under = line * (1 - _SAME_VALUE)
        self._everyone = everyone
        self._domains = Distribution.by_domain(values, weight, sample.domain, domains)
        # (domains, 1)
        self._slope = np.zeros((domains, 1))
        # Records tied at M count as the fraction that brings the share up to M to a half.
        below, tied = (everyone.shares @ each(everyone.values, self._median) for each in (np.less, np.equal))
        self._counted = (0.5 - below) / tied if tied else 0.0
        self._half = below + self._counted * tied
        if self._median <= 0:
            return
        low, high = self._range_of_median(everyone.effective_size**-0.5)
        if low == high:
            # The median lies so deep in a heap that it does not move.
            return
        bandwidth = _bandwidth(everyone)
        at_median = _density(everyone, self._median, bandwidth)
        for domain, each in enumerate(self._domains):
            self._slope[domain] = _density(each, self._line, bandwidth) / max(at_median, 1e-300)

    def refitted(self, sample: Observations, weight: Floats, domains: int) -> "PovertyRate":
        return PovertyRate(sample, weight, domains)

    def values(self, observations: Observations) -> list[Floats]:
        values = observations.numbers(0)
        up_to_median = np.where(values == self._median, self._counted, values < self._median)
        return [(values < self._under * self._median).astype(np.float64), up_to_median]

    def estimate(self, sums: Floats) -> Floats:
        moved = _share_up_to_median(sums) - self._half
        moved[np.abs(moved) < _ROUNDING] = 0
        return np.asarray(100 * (quotient(sums[..., 1], sums[..., 0]) - self._slope * moved) + 0 * self._line)

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        """For the domain's own records. The others move its rate only through the median."""
        domain = terms.group
        is_poor, up_to_median = terms.values
        own = quotient(100 * is_poor - self.estimate(sums)[domain, 0], sums[domain, 0, 0])
        return own - quotient(100 * self._slope[domain, 0] * (up_to_median - self._half), sums[..., 0].sum())

    def has_row(self) -> Bools:
        return np.arange(len(self._slope))[:, np.newaxis] < len(self._slope) - 1

    def columns(self) -> dict[str, Floats]:
        return {"poverty_line": np.array(self._line)}

    def notes(self, se: Floats, t: Floats, variance_of: VarianceOf) -> dict[str, Bools]:
        if self._median <= 0:
            return {}
        # Two standard errors of the share up to M: under the design, and at least as in a simple random sample.
        reach = np.fmax(
            2 * np.sqrt(variance_of(_share_up_to_median).item()), self._everyone.effective_size**-0.5
        )
        return {
            "many records have one value near the median or near the poverty line, so the rate can jump, and the "
            "standard error is only rough": 100 * self._jumps(reach)[:, np.newaxis] > t * se
        }

    def _range_of_median(self, reach: float) -> tuple[float, float]:
        return self._everyone.quantile(0.5 - reach), self._everyone.quantile(0.5 + reach)

    def _jumps(self, reach: float) -> Floats:
        """(domains,) The share that can cross the line at once, if the share up to M is off by `reach`."""
        low, high = self._range_of_median(reach)
        if low == high:
            return np.zeros(len(self._domains))
        # The share of the median's range by which it jumps, when it leaves a heap.
        stride = min(self._everyone.largest_heap(low, high) / (2 * reach), 1)
        low, high = self._under * low, self._under * high
        return np.array(
            [
                max(
                    each.largest_heap(low, high),
                    stride * each.shares @ ((each.values >= low) & (each.values < high)),
                )
                for each in self._domains
            ]
        )


def _share_up_to_median(sums: Floats) -> Floats:
    everyone = sums.sum(axis=-3, keepdims=True)
    return quotient(everyone[..., 2], everyone[..., 0])


def _bandwidth(everyone: Distribution) -> float:
    """Silverman's rule of thumb, for the logarithms of the values above zero."""
    is_positive = everyone.values > 0
    shares = everyone.shares[is_positive]
    logs = Distribution(np.log(everyone.values[is_positive]), shares / shares.sum())
    deviation = np.sqrt(logs.shares @ (logs.values - logs.shares @ logs.values) ** 2)
    spread = min(deviation, (logs.quantile(0.75) - logs.quantile(0.25)) / 1.34 or deviation)
    return float(0.9 * spread * logs.effective_size**-0.2) or 1.0


def _density(distribution: Distribution, point: float, bandwidth: float) -> float:
    """That of the logarithms, times a constant."""
    is_positive = distribution.values > 0
    distances = np.log(distribution.values[is_positive] / point) / bandwidth
    return float(distribution.shares[is_positive] @ np.exp(-(distances**2) / 2))
