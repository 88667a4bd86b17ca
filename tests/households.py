"""A small household survey, and specs for it."""

import numpy as np
import pandas as pd

import hotdeck

DESIGN = {"weight": "weight", "strata": "stratum", "psu": "psu", "replicates": {"method": "brr"}}
ADULTS = "age >= 16"
PERSONS = {
    "status": {"type": "category", "universe": ADULTS},
    "income": {"type": "number", "universe": ADULTS},
}
HOUSING = {
    "tenure": {"type": "category", "within": "hh"},
    "rent": {"type": "number", "within": "hh", "universe": "tenure = 'rents'"},
}
DERIVED = {
    "family_income": {"value": "sum(income)", "within": "hh"},
    "workers": {"value": "count_if(status = 'works')", "within": "hh"},
    "head_status": {"value": "max(status) filter (role = 'head')", "within": "hh"},
    "spouse_status": {"value": "status", "within": "hh", "pointer": {"spouse_line": "line"}},
    "spouse_income": {"value": "income", "within": "hh", "pointer": {"spouse_line": "line"}},
    "above_average": {"value": "count_if(income > family_income / 2)", "within": "hh"},
}


def household_survey(households=240, seed=0, missing=0.25):
    """Heads, spouses and children. `true_...` columns have the values before nonresponse."""
    random = np.random.default_rng(seed)
    sizes = random.choice([1, 2, 3, 4], households, p=[0.25, 0.35, 0.25, 0.15])
    hh = np.repeat(np.arange(households), sizes)
    data = pd.DataFrame({"hh": hh})
    data["line"] = data.groupby("hh").cumcount() + 1
    data["psu"] = hh % 24
    data["stratum"] = data.psu // 2
    data["weight"] = random.uniform(50, 150, households).round()[hh]
    data["region"] = random.integers(2, size=households)[hh]
    data["role"] = np.array(["head", "spouse", "child"])[data.line.clip(upper=3) - 1]
    data["spouse_line"] = (3 - data.line).where((data.line <= 2) & (sizes[hh] > 1)).astype("Int64")
    data["age"] = np.where(
        data.role == "child", random.integers(25, size=len(hh)), random.integers(25, 80, len(hh))
    )
    adult = data.age >= 16
    level = random.normal(size=households)[hh]
    truth = {
        "status": pd.Series(random.choice(["works", "not"], len(hh), p=[0.7, 0.3])).where(adult),
        "income": pd.Series(np.exp(7 + 0.5 * level + 0.5 * random.normal(size=len(hh))).round(2)).where(
            adult
        ),
        "tenure": pd.Series(random.choice(["owns", "rents"], households)[hh]),
    }
    truth["rent"] = pd.Series(random.uniform(300, 900, households).round(2)[hh]).where(
        truth["tenure"] == "rents"
    )
    for name, values in truth.items():
        of_household = random.random(households)[hh] < missing
        of_person = random.random(len(hh)) < missing / 2
        gone = of_household if name in ("tenure", "rent") else of_person | (of_household & (hh % 2 == 0))
        data[f"true_{name}"], data[name] = values, values.mask(gone)
    data["rent"] = data.rent.where(data.tenure.notna())
    return data


def household_spec(**keys):
    base = {"input": {"id": ["hh", "line"]}, "design": DESIGN, "diagnostics": {"bias": False}, "tables": []}
    return hotdeck.load_spec(base | keys)


def run(data, **keys):
    return hotdeck.run(household_spec(**keys), data)
