"""Household samples with a known truth, for the bias check."""

import numpy as np
import pandas as pd
from scipy.special import expit

import hotdeck

DESIGN = {"weight": "weight", "psu": "psu", "replicates": {"method": "sdr", "count": 48}}


def sample(seed, households=1500, related=0.0, school=0.0, town=0.0, rank=0.0):
    """The keywords are effects on log income: of the household itself, of two columns, and of a member's line."""
    random = np.random.default_rng(seed)
    hh = np.repeat(
        np.arange(households), random.choice([1, 2, 3, 4, 5], households, p=[0.2, 0.35, 0.2, 0.15, 0.1])
    )
    size = len(hh)
    data = pd.DataFrame({"hh": hh, "psu": hh % 47, "weight": random.uniform(1, 3, households)[hh]})
    data["line"] = data.groupby("hh").cumcount() + 1
    data["people"] = data.groupby("hh")["line"].transform("size")
    data["spouse_line"] = (3 - data.line).where((data.line <= 2) & (data.people > 1)).astype("Int64")
    data["adult"] = (data.line <= 2) | (random.random(size) < 0.4)
    data["region"] = random.integers(3, size=households)[hh]
    data["town"] = random.integers(2, size=households)[hh]
    data["job"] = random.integers(3, size=size)
    data["school"] = random.integers(2, size=size)
    data["age"] = random.integers(18, 80, size)
    level = related * random.normal(size=households)[hh] + np.sqrt(0.36 - related**2) * random.normal(
        size=size
    )
    level += 0.4 * data.job + 0.1 * data.region + school * data.school + town * data.town - rank * data.line
    data["true_income"] = np.exp(level - level.mean()).where(data.adult)
    data["head_age"] = data.groupby("hh")["age"].transform("first")
    rent = 0.5 * data.region + town * data.town + school * data.head_age / 30
    data["true_rent"] = 5 + rent + random.normal(size=households)[hh]
    return data, random


def blanked(data, random, person=None, household=None):
    """Income and rent go missing with these log odds: each person's own, and that of the household's first member."""
    gone = np.zeros(len(data), bool)
    if person is not None:
        gone |= random.random(len(data)) < expit(person)
    whole = np.zeros(len(data), bool)
    if household is not None:
        draws = pd.Series(random.random(len(data)) < expit(household))
        whole = draws.groupby(data.hh).transform("first").to_numpy()
    return data.drop(columns="head_age").assign(
        income=data.true_income.mask(gone | whole), rent=data.true_rent.mask(whole)
    )


def _tables(prefix):
    income, family, rent, spouse = (prefix + each for each in ("income", "family", "rent", "spouse"))
    tables = {
        "poverty": {"statistic": "mean", "of": f"{family} < 0.6 * people"},
        "family": {"statistic": "mean", "of": family, "within": "hh"},
        "median": {"statistic": "quantile", "q": [0.5], "of": family, "within": "hh"},
        "income": {"statistic": "mean", "of": income},
        "gap": {"statistic": "mean", "of": f"abs(ln({income} / {spouse}))"},
        "spouse": {"statistic": "mean", "of": spouse},
        "rent": {"statistic": "mean", "of": rent, "within": "hh"},
        "rent_of_persons": {"statistic": "mean", "of": rent},
    }
    return {name: table | {"name": prefix + name} for name, table in tables.items()}


def checked(data, step, tables, derived=None, **keys):
    """The tables' rows by name, with the `error` that imputation made in this sample."""
    [item] = step["items"]
    settings = {"income": {"universe": "adult"}, "rent": {"within": "hh"}}[item]
    columns = {}
    for prefix in ("", "true_") if item == "income" else ():
        columns[f"{prefix}family"] = {"value": f"sum({prefix}income)", "within": "hh"}
        columns[f"{prefix}spouse"] = {
            "value": f"{prefix}income",
            "within": "hh",
            "pointer": {"spouse_line": "line"},
        }
    spec = {
        "input": {"id": ["hh", "line"]},
        "design": DESIGN,
        "derived": columns | (derived or {}),
        "items": {item: {"type": "number"} | settings},
        "imputation": {"steps": [step]},
        "tables": [_tables(prefix)[name] for prefix in ("", "true_") for name in tables],
        "diagnostics": {"ignore": ["true_*"]},
    }
    other = "rent" if item == "income" else "income"
    rows = hotdeck.run(hotdeck.load_spec(spec | keys), data.drop(columns=other)).estimates.set_index("table")
    found = rows.loc[list(tables)].copy()
    found["error"] = found["estimate"] - rows.loc[[f"true_{name}" for name in tables], "estimate"].to_numpy()
    found["note"] = found["note"].fillna("")
    return found.assign(is_flagged=found["note"].str.contains("may bias"))
