"""What household sums add to the time of a chain, and how that time grows with the records.

    python benchmarks/households.py [DECK ...]

The chain is that of the speed benchmark, with 60 items and 160 replicates, and its records are put in households of 2.5
on average. With sums, 20 of the amounts are added up over the household. Each sum is a cell variable of the next
step in place of a plain column, and its mean is published in place of the amount's own. Each time is the least of three
runs of `hotdeck.run`, which take turns.
"""

import copy
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import hotdeck
from speed.jobs import ASEC, Keys

RECORDS = (37_500, 75_000, 150_000, 300_000)
_SIZES = (0.28, 0.34, 0.15, 0.13, 0.06, 0.03, 0.01)


def chains(deck: str, records: int) -> tuple[Keys, Keys, pd.DataFrame]:
    """The spec without sums, the spec with them, and the data."""
    plain, data = replace(ASEC, records=records, deck=deck, is_chain=True, checks_bias=False).make()
    sizes = np.random.default_rng(2).choice(np.arange(1, len(_SIZES) + 1), records, p=_SIZES)
    household = np.repeat(np.arange(records), sizes)[:records]
    # A household ends where its PSU does.
    household = pd.factorize(household * (data["psu"].max() + 1) + data["psu"])[0]
    data = pd.concat([data, pd.Series(household, name="household")], axis=1)
    plain["tables"] = [
        {"name": name, "statistic": "mean" if item["type"] == "number" else "percent", "of": name}
        for name, item in plain["items"].items()
    ]
    summed = copy.deepcopy(plain) | {"derived": {}}
    for number in range(1, len(plain["items"]), 3):
        name = f"sum{number}"
        summed["derived"][name] = {"value": f"sum(y{number})", "within": "household"}
        summed["imputation"]["steps"][number + 1]["cells"][-1] = f"({name} > 0)::int + ({name} > 6)::int"
        summed["tables"][number]["of"] = name
    return plain, summed, data


def seconds(spec: Keys, data: pd.DataFrame) -> float:
    started = time.perf_counter()
    hotdeck.run(hotdeck.load_spec(spec), data)
    return time.perf_counter() - started


def main(decks: list[str]) -> None:
    warnings.simplefilter("ignore", hotdeck.HotdeckWarning)
    print("| deck | records | without sums | with sums | ratio | with sums, for 1,000 records |")
    print("|---|---|---|---|---|---|")
    for deck in decks:
        for records in RECORDS if deck == "sequential" else (ASEC.records,):
            plain, summed, data = chains(deck, records)
            short, long = np.min(
                [[seconds(each, data) for each in (plain, summed)] for _ in range(3)], axis=0
            )
            row = f"{records:,} | {short:.1f} s | {long:.1f} s | {long / short:.2f} | {1e6 * long / records:.0f} ms"
            print(f"| {deck} | {row} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["sequential", "random"])
