"""`split` for a statistic that is known only as a function f(file, weights).

With w the full weights, w_b those of replicate b, and file_b its re-imputed file,

    d_b = f(file_b, w_b) − f(file_b, w)

and the variance is what split.py makes of these. So a built-in statistic gets its own standard error.

In a finite population, split.py needs n and u. With s_b = w + (1 − sampling fraction) × (w_b − w),

    n_b = f(completed, s_b) − f(completed, w)
    u_b = d_b − (f(completed, w_b) − f(completed, w))

For a total these are split.py's exactly, and for another smooth function they are to first order.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.design.replicates import Replicates
from hotdeck.variance.methods.split import Split
from hotdeck.variance.reimputation import ReplicateEstimates

# A function on one file. It takes weights of the shape (records,), and gives values of the shape (versions, rows),
# with a version for each plausible value.
OnFile: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class FunctionVariance:
    """The first four have the shape (versions, rows)."""

    estimate: Floats
    variance: Floats
    naive: Floats
    # The share of the replicates in which the function gave no number.
    lacking: Floats
    # (replicates, versions, rows) On the completed file, under the weights for which the chain ran.
    deviations: Floats


def calls_needed(method: Split, is_imputed: bool) -> int:
    """How often `function_variance` calls a function."""
    naive = _naive_replicates(method)
    on_completed = method.rounds + (0 if naive is method.replicates else naive.count)
    for_a_file = 3 if method.design.fractions.any() else 2
    return 1 + on_completed + (for_a_file * method.rounds if is_imputed else 0)


def function_variance(
    method: Split, on_completed: OnFile, on_reimputed: Iterable[OnFile] | None
) -> FunctionVariance:
    """`on_reimputed` has a function for each of `method.replicates`, and is None if nothing was imputed."""
    replicates, for_naive = method.replicates, _naive_replicates(method)
    weight, fractions = replicates.full_weight, method.design.fractions
    estimate = on_completed(weight)
    completed = np.array([on_completed(each) for each in replicates.weights.T])
    usual = (
        completed
        if for_naive is replicates
        else np.array([on_completed(each) for each in for_naive.weights.T])
    )
    naive = for_naive.variance(usual - estimate)
    lacking = np.isnan(usual[for_naive.multipliers > 0]).sum(axis=0) / for_naive.count
    if on_reimputed is None:
        return FunctionVariance(estimate, naive, naive, lacking, completed - estimate)

    pairs = [
        (on_file(replicates.weights[:, number]), on_file(weight))
        for number, on_file in enumerate(on_reimputed)
    ]
    again, again_full = np.array(pairs).swapaxes(0, 1)
    deviations = again - again_full
    if fractions.any():
        shrunk = (weight + (1 - fractions) * (each - weight) for each in replicates.weights.T)
        sampled = np.array([on_completed(each) for each in shrunk]) - estimate
        deviations = sampled + deviations - (completed - estimate)
        # Both sums must leave out the same replicates.
        sampled[np.isnan(deviations)] = np.nan
        variance = naive + replicates.variance(deviations) - replicates.variance(sampled)
    else:
        variance = method.variance(ReplicateEstimates(estimate, completed, again, again_full), naive)
    lacking = np.maximum(lacking, np.isnan(deviations).mean(axis=0))
    return FunctionVariance(estimate, variance, naive, lacking, completed - estimate)


def _naive_replicates(method: Split) -> Replicates:
    return method.design.fpc_replicates or method.design.replicates
