"""How near `replicate` comes to the true variance, for a smooth function and for two that are not.

    cd benchmarks && python -m validity.functions [SAMPLES]

A sample has 640 lognormal values, of which 30% are missing and get a random donor. The true variance comes from a
hot deck that is written out here, on many more samples.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import hotdeck

RECORDS, MISSING, SAMPLES_FOR_THE_TRUTH = 640, 0.3, 100_000
NAMES = ("geometric mean", "median", "poverty rate")
DESIGNS = {
    "BRR, 16 strata of 2 PSUs": {"strata": "stratum", "psu": "psu", "replicates": {"method": "brr"}},
    "jackknife, 16 strata of 2 PSUs": {
        "strata": "stratum",
        "psu": "psu",
        "replicates": {"method": "jackknife"},
    },
}


def statistics(values, weights):
    median = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    geometric_mean = np.exp(np.average(np.log(values), weights=weights))
    return geometric_mean, median, np.average(values < 0.6 * median, weights=weights)


def drawn(random):
    values = random.lognormal(sigma=0.7, size=RECORDS)
    return np.where(random.random(RECORDS) < MISSING, np.nan, values)


def true_variances(random):
    estimates = []
    for _ in range(SAMPLES_FOR_THE_TRUTH):
        values = drawn(random)
        is_missing = np.isnan(values)
        values[is_missing] = random.choice(values[~is_missing], is_missing.sum())
        estimates.append(statistics(values, np.ones(RECORDS)))
    return np.var(estimates, axis=0, ddof=1)


def replicated(design, random, seed):
    data = pd.DataFrame({"y": drawn(random), "psu": np.arange(RECORDS) % 32})
    spec = {
        "seed": seed,
        "design": {"weight": 1} | design,
        "items": {"y": {"type": "number"}},
        "imputation": {"steps": [{"items": ["y"], "deck": "random"}]},
        "tables": [],
    }
    result = hotdeck.run(hotdeck.load_spec(spec), data.assign(stratum=data["psu"] // 2))
    return result.replicate(lambda frame, weights: statistics(frame["y"].to_numpy(), weights.to_numpy()))


def main(samples):
    warnings.simplefilter("ignore", hotdeck.HotdeckWarning)
    random = np.random.default_rng(0)
    truth = true_variances(random)
    print("| replicates | function | variance ratio | its Monte Carlo error | naive | called not smooth |")
    print("|---|---|---|---|---|---|")
    for title, design in DESIGNS.items():
        rows = pd.concat(replicated(design, random, seed) for seed in range(samples))
        for place, name in enumerate(NAMES):
            own = rows.loc[place]
            ratios, naive = (own[column].to_numpy() ** 2 / truth[place] for column in ("se", "se_naive"))
            error, rough = ratios.std(ddof=1) / samples**0.5, own["note"].str.contains("not smooth").mean()
            print(
                f"| {title} | {name} | {ratios.mean():.2f} | {error:.2f} | {naive.mean():.2f} | {rough:.0%} |"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
