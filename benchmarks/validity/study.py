"""Estimated against true variance for one case, from its runs."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from validity.cases import Case
from validity.runs import Run, runs_of


def compare(case: Case, result_of: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    """A row for each method and statistic. The errors are Monte Carlo standard errors."""
    estimated, drawn = (pd.concat(map(result_of, runs), ignore_index=True) for runs in runs_of(case))
    truths = dict(list(drawn.groupby("table")["estimate"]))
    return pd.DataFrame(
        {
            "survey": case.survey,
            "deck": case.deck,
            "scheme": case.scheme,
            "method": method,
            "statistic": table,
        }
        | summary(rows, truths[table])
        for (method, table), rows in estimated.groupby(["method", "table"], sort=False)
    )


def summary(rows: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    squares, variances = (truth - truth.mean()) ** 2, rows["se"] ** 2
    true_variance, ratio = truth.var(), variances.mean(skipna=False) / truth.var()
    # An interval should hold the population's value, which is what full response gives on average.
    errors = rows["estimate"] - rows["full_response"]
    target = truth.mean() - errors.mean()
    coverage = ((rows["ci_low"] <= target) & (target <= rows["ci_high"])).mean()
    found = {
        "true_variance": true_variance,
        "ratio": ratio,
        "ratio_error": np.hypot(variances.sem(), ratio * squares.sem()) / true_variance,
        "naive": (rows["se_naive"] ** 2).mean(skipna=False) / true_variance,
        "coverage": coverage,
        "coverage_error": np.sqrt(coverage * (1 - coverage) / len(rows)),
        "bias": errors.mean() / np.sqrt(true_variance),
        "noted": rows["note"].mean(),
    }
    if "variance_sampling" in rows:
        sampling = rows["full_response"] - target
        found |= {
            f"true_{name}": each.mean()
            for name, each in (
                ("sampling", sampling**2),
                ("imputation", errors**2),
                ("mixed", sampling * errors),
            )
        }
        found |= {name: rows[f"variance_{name}"].mean() for name in ("sampling", "imputation", "mixed")}
    return found
