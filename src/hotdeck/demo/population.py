"""Making the demo's records: households in PSUs, a chain of labour-force items, and their faults."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from hotdeck.arrays import Bools, Floats
from hotdeck.errors import HotdeckError

_STRATA, _HOUSEHOLDS_IN_PSU = 40, 50
_REGIONS = np.array(["North", "East", "South", "West"])
_INDUSTRIES = np.array(["farming", "manufacturing", "construction", "trade", "services", "public"])
_OCCUPATIONS = np.array(["labourer", "operator", "service", "clerical", "professional", "manager"])
_DONT_KNOW, _REFUSED = -2, -3
_SUITES = ("incoming_suite.json", "completed_suite.json")


def write_demo(folder: Path) -> Path:
    """Write the spec, its suites and its data, and return the spec's path. Files that are there already are kept."""
    spec = folder / "survey.yaml"
    text = files("hotdeck.demo").joinpath("survey.yaml").read_bytes()
    if spec.is_file() and not spec.read_bytes().startswith(text.splitlines()[0]):
        raise HotdeckError(
            f"{spec} is not the demo's spec, and is left as it is. Give the demo another folder."
        )
    people, frame = labour_force_survey()
    contents = {
        spec: text,
        **{folder / name: files("hotdeck.demo").joinpath(name).read_bytes() for name in _SUITES},
        folder / "data" / "main.csv": people.to_csv(index=False).encode(),
        folder / "data" / "frame.csv": frame.to_csv(index=False).encode(),
    }
    try:
        (folder / "data").mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if not path.exists():
                path.write_bytes(content)
    except OSError as error:
        raise HotdeckError(
            f"{folder}: the demo cannot be written ({error.strerror}). Give another folder."
        ) from None
    return spec


def labour_force_survey() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The people as interviewed, and the frame of their households."""
    random = np.random.default_rng(2027)
    psu = np.repeat(np.arange(2 * _STRATA), _HOUSEHOLDS_IN_PSU)
    frame = pd.DataFrame(
        {
            "household": [f"{number:06}" for number in range(1, len(psu) + 1)],
            "region": _REGIONS[psu * len(_REGIONS) // (2 * _STRATA)],
            "stratum": psu // 2 + 1,
            "psu": psu % 2 + 1,
        }
    )
    sizes = random.choice([1, 2, 3, 4, 5], len(psu), p=[0.28, 0.34, 0.16, 0.14, 0.08])
    household = np.repeat(np.arange(len(psu)), sizes)
    person = np.concatenate([np.arange(1, size + 1) for size in sizes])
    head_age = random.integers(20, 86, len(psu))[household]
    partner_age = (head_age + random.integers(-6, 7, len(person))).clip(18, 95)
    child_age = (head_age - random.integers(22, 42, len(person))).clip(0, 30)
    age = np.select([person == 1, person == 2], [head_age, partner_age], child_age)
    affluence = (
        random.normal(0, 0.2, 2 * _STRATA)[psu][household] + random.normal(0, 0.5, len(psu))[household]
    )
    education = np.digitize(affluence + random.normal(0, 0.8, len(age)), [-1.1, 0, 0.8]) + 1
    people = pd.DataFrame(
        {
            "household": frame["household"].to_numpy()[household],
            "person": person,
            "weight": np.round(
                (random.uniform(900, 2100, _STRATA)[psu // 2] * random.lognormal(0, 0.15, len(psu)))[
                    household
                ],
                1,
            ),
            "sex": random.integers(1, 3, len(age)),
            "age": age,
            "education": np.where(age < 21, np.minimum(education, 1 + (age >= 18)), education),
        }
    )
    return _with_faults(_with_work(people, affluence, random), random), frame


def _with_work(people: pd.DataFrame, affluence: Floats, random: np.random.Generator) -> pd.DataFrame:
    size = len(people)
    age, sex, education = (people[name].to_numpy() for name in ("age", "sex", "education"))
    odds = np.exp(1.4 + 0.3 * education - 0.5 * (sex == 2) - ((age - 40) / 14) ** 2)
    active = random.random(size) < odds / (1 + odds)
    employed = active & (random.random(size) > 0.11 - 0.02 * education)
    skill = np.digitize(education + random.normal(0, 0.9, size), [1.2, 1.9, 2.5, 3.2, 4.2])
    sector = np.digitize(
        0.4 * skill + 0.6 * (sex == 2) + random.normal(0, 1.2, size), [-1.2, 0, 0.5, 1.2, 2.6]
    )
    part_time = random.random(size) < 0.1 + 0.15 * (sex == 2) + 0.3 * (age < 22)
    hours = (
        np.where(part_time, random.normal(21, 6, size), random.normal(40 + 0.6 * skill, 5, size))
        .round()
        .clip(3, 90)
    )
    log_wage = (
        2.6 + 0.11 * skill + 0.08 * education - 0.1 * (sex == 2) - ((age - 48) / 45) ** 2 + 0.1 * affluence
    )
    works = employed & (age >= 16)
    return people.assign(
        status=_asked(np.select([employed, active], ["employed", "unemployed"], "inactive"), age >= 16),
        industry=_asked(_INDUSTRIES[sector], works),
        occupation=_asked(_OCCUPATIONS[skill], works),
        hours=_asked(hours.astype(int), works),
        earnings=_asked((hours * random.lognormal(log_wage, 0.4)).clip(120, 8000).astype(int), works),
    )


def _asked(values: np.ndarray, universe: Bools) -> pd.Series:
    return pd.Series(values, dtype=object).where(universe, None)


def _with_faults(people: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Typing errors, then nonresponse that depends on the variables in the spec's cells."""
    size = len(people)
    works = people["hours"].notna()
    people.loc[works & (random.random(size) < 0.004), "hours"] = 400
    people.loc[works & (random.random(size) < 0.004), "earnings"] *= 52
    reluctance = 0.5 + 0.2 * people["education"] + 0.3 * (people["age"] >= 50) - 0.2 * (people["sex"] == 2)
    chain = ["status", "industry", "occupation", "hours", "earnings"]
    broke_off = people["status"].notna() & (random.random(size) < 0.06 * reluctance)
    for item, rate in zip(chain, [0.01, 0.05, 0.06, 0.08, 0.28], strict=True):
        declined = people[item].notna() & (random.random(size) < rate * reluctance)
        people.loc[declined, item] = random.choice([_DONT_KNOW, _REFUSED], int(declined.sum()))
    people.loc[broke_off, chain] = None
    people.loc[broke_off, "status"] = _REFUSED
    return people
