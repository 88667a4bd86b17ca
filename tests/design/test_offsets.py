import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import hotdeck
from hotdeck.design.design import make_design
from hotdeck.readers.ingest import ingest
from hotdeck.records.wave import Wave
from surveys import run, table

SIZE, COUNT = 1280, 32
TABLES = [table("mean", "y", by=["stratum"]), table("count", by=["sex", "psu"])]
SCHEMES = {
    "brr": {"method": "brr"},
    "fay": {"method": "fay", "fay": 0.5},
    "sdr": {"method": "sdr"},
    "bootstrap": {"method": "bootstrap"},
    "paired jackknife": {"method": "jackknife", "multiplier": 1},
    "jackknife": {"method": "jackknife", "multiplier": (COUNT - 1) / COUNT},
}


def sample(scheme, seed=0, is_calibrated=False):
    """32 strata of two PSUs, the first of them the larger. The Hadamard matrix keeps its column of ones."""
    random = np.random.default_rng(seed)
    stratum, psu = np.arange(SIZE) % COUNT, random.random(SIZE) < 0.4
    sign, rows = np.where(psu, -1, 1)[:, np.newaxis], hadamard(COUNT)
    if scheme in ("brr", "fay"):
        factors = 1 + (1 if scheme == "brr" else 0.5) * sign * rows[stratum]
    elif scheme == "sdr":
        factors = 1 + 2**-1.5 * (rows[stratum] - rows[(stratum + 1) % COUNT])
    elif scheme == "bootstrap":
        factors = 1 + sign * random.choice([-1, 1], (COUNT, COUNT))[stratum]
    elif scheme == "paired jackknife":
        factors = 1 + sign * np.eye(COUNT)[stratum]
    else:
        factors = (1 - np.eye(COUNT)[random.integers(COUNT, size=SIZE)]) * COUNT / (COUNT - 1)
    weight = random.lognormal(4, 0.4, SIZE)
    weights = weight[:, np.newaxis] * factors
    if is_calibrated:
        weights *= weight.sum() / weights.sum(axis=0)
    columns = {"w": weight, "stratum": stratum, "psu": psu, "sex": random.integers(2, size=SIZE)}
    columns |= {f"r{number + 1}": weights[:, number] for number in range(COUNT)}
    return pd.DataFrame(columns).assign(y=random.normal(size=SIZE) + psu)


def design(scheme, weight="w"):
    return {"weight": weight, "replicates": SCHEMES[scheme] | {"columns": "r{1..32}"}}


def warnings(data, design, tables=TABLES, **spec):
    spec = hotdeck.load_spec({"design": design, "tables": tables, **spec})
    found = make_design(Wave(spec, ingest(spec, "main", data))).warnings
    return [text for text in found if "out of scale" in text]


@pytest.mark.parametrize("is_calibrated", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_sound_replicates_are_passed_and_a_scaled_weight_is_not(scheme, is_calibrated):
    data = sample(scheme, is_calibrated=is_calibrated)
    assert warnings(data, design(scheme)) == []
    assert len(warnings(data, design(scheme, "w * 1.01" if is_calibrated else "w * 1.08"))) == 1


def test_the_warning_gives_the_factor_by_which_the_standard_error_grows():
    data, counts = sample("jackknife"), [table("count")]
    sound = run(data, design=design("jackknife"), tables=counts)
    scaled = run(data, design=design("jackknife", "w * 1.01"), tables=counts)
    ratio = scaled.estimates["se"][0] / sound.estimates["se"][0]
    assert f"the count of all records {ratio:.1f} times as large" in scaled.warnings[0] and ratio > 2


def test_a_weight_raked_again_shows_in_a_tables_domains_and_calibration_is_the_remedy():
    data = sample("fay", is_calibrated=True)
    totals = data.groupby("sex")["w"].sum()
    wanted = totals + np.array([0.05, -0.05]) * totals.sum()
    data["raked"] = data["w"] * data["sex"].map(wanted / totals)
    [text] = warnings(data, design("fay", "raked"))
    assert "a count by sex" in text
    calibration = {"by": ["sex"], "totals": wanted.to_dict()}
    assert warnings(data, design("fay") | {"calibration": calibration}) == []


def test_an_offset_that_the_specs_calibration_removes_is_passed():
    calibration = {"totals_from": 100_000}
    assert warnings(sample("fay"), design("fay", "w * 1.05") | {"calibration": calibration}) == []


def test_a_trimmed_weight_and_the_wrong_weight():
    data = sample("sdr", is_calibrated=True)
    trimmed = data["w"].clip(upper=data["w"].quantile(0.97))
    other = data["w"] * np.random.default_rng(1).lognormal(0, 0.3, SIZE)
    for weight in (trimmed, other * data["w"].sum() / other.sum()):
        assert warnings(data.assign(w=weight), design("sdr"), [table("count")])


@pytest.mark.parametrize(
    ("name", "weight", "replicates", "by"),
    [
        ("acs2011_person.parquet", "PWGTP", {"preset": "acs-person"}, ["SEX", "AGEP", "ST", "RAC1P"]),
        ("acs2011_housing.parquet", "WGTP", {"preset": "acs-housing"}, ["TEN", "NP", "HINCP"]),
        ("recs2015.parquet", "NWEIGHT", {"preset": "recs-2015"}, ["TOTALDOL"]),
        ("cps_tus_2014.parquet", "repwgt0", {"method": "sdr", "columns": "repwgt{1..160}"}, ["numcg"]),
        ("nhanes2_brr32.csv.gz", "finalwgt", {"method": "brr", "columns": "brr_{1..32}"}, ["weight"]),
        ("nhanes2_fay32.csv.gz", "finalwgt", {"method": "fay", "fay": 0.3, "columns": "fay_{1..32}"}, []),
        (
            "nhanes2_jk62.csv.gz",
            "finalwgt",
            {"method": "jackknife", "multiplier": 0.5, "columns": "jkw_{1..62}"},
            [],
        ),
        ("nmihs_boot50.csv.gz", "finalwgt", {"method": "bootstrap", "columns": "bsrw{1..50}"}, []),
    ],
)
def test_real_files_pass_until_their_weight_is_raised(real_data, name, weight, replicates, by):
    spec = {"tables": [table("count", by=by)], "input": {"path": str(real_data / name)}}
    assert warnings(None, {"weight": weight, "replicates": replicates}, **spec) == []
    assert warnings(None, {"weight": f"{weight} * 1.05", "replicates": replicates}, **spec)
