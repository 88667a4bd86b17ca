"""The examples, held to the questionnaires' own rules."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hotdeck
from hotdeck.demo.population import write_demo
from surveys import example_spec

EXAMPLES = Path(__file__).parents[1] / "examples"
CHAIN = ["ESR", "WKL", "COW", "INDP", "OCCP", "WKHP", "WAGP"]
INCOME = ["WAGP", "SEMP", "INTP", "RETP", "SSP", "SSIP", "PAP", "OIP"]


def example(name, folder, data):
    return hotdeck.load_spec(example_spec(name, folder, data))


@pytest.fixture(scope="module")
def acs(real_data, tmp_path_factory):
    return hotdeck.run(example("acs", tmp_path_factory.mktemp("acs"), real_data))


@pytest.mark.long
def test_acs(real_data, acs):
    source, result = pd.read_parquet(real_data / "acs2011_person.parquet"), acs
    people = result.completed[CHAIN].astype(float)
    for item in CHAIN:
        reported = result.completed[f"{item}_flag"] == "reported"
        assert not reported[source["F" + item[:3] + "P"] == 1].any()
        assert people[item][reported].equals(source[item][reported].astype(float))
    assert people["OCCP"].notna().equals((people["WKL"] <= 2) | (people["ESR"] == 3))
    assert people["WKHP"].notna().equals(people["WKL"] == 1)
    assert (people["OCCP"] == 9920).equals((people["ESR"] == 3) & (people["WKL"] == 3))
    assert (people["WKL"][people["WAGP"] > 0] == 1).all()
    assert result.warnings == ()
    wages = result.estimates.set_index("table").loc["wages"]
    # The mean with the Census Bureau's own allocations.
    assert wages["ci_low"] < 23256.30 < wages["ci_high"]
    assert wages["se"] > wages["se_naive"] and 60 < wages["df"] <= 79


@pytest.mark.long
def test_acs_households(real_data, acs):
    people = acs.completed
    housing = pd.read_parquet(real_data / "acs2011_housing.parquet").query("TYPE == 1 and NP > 0")
    housing = housing.set_index("SERIALNO").sort_index()
    members = people[people["RELP"] < 16].groupby("SERIALNO")
    assert members[["H_TEN", "H_RNTP"]].nunique(dropna=False).eq(1).all(axis=None)
    homes = members.first()
    assert (homes["H_TEN_flag"] == "imputed").tolist() == (housing["FTENP"] == 1).tolist()
    assert homes["H_RNTP"].notna().tolist() == (homes["H_TEN"] == 3).tolist()
    assert not (homes["H_RNTP_flag"] == "reported").to_numpy()[housing["FRNTP"] == 1].any()
    for part in INCOME:
        flags = people[f"F{part}" if f"F{part}" in people else f"F{part}P"]
        assert (people[f"{part}_flag"] == "imputed").tolist() == (flags == 1).tolist()

    income = (members[INCOME].sum().sum(axis=1) * housing["ADJINC"] / 1e6).astype(float).sort_values()
    below = housing["WGTP"][income.index].cumsum() / housing["WGTP"].sum()
    rows = acs.estimates.set_index("table")
    median = rows.loc["median_household_income"]
    assert (median["estimate"], median["n"]) == (pytest.approx(income[below >= 0.5].iloc[0]), len(housing))
    # With the Census Bureau's own allocations, as R gives them in tests/estimators/test_households_against_r.py.
    for name, of_bureau in (("median_household_income", 50911.85), ("poverty_rate", 0.150054)):
        assert rows.loc[name, "ci_low"] < of_bureau < rows.loc[name, "ci_high"]

    paired = acs.donors.query("item == 'INTP' and imputed_as == 'household'")
    own, theirs = (paired[name].str.split("|").str[0] for name in ("id", "donor_id"))
    assert theirs.groupby(own).nunique().max() == 1 and own.duplicated().any()


@pytest.mark.long
def test_acs_from_csv_files_with_the_bureaus_leading_zeros(real_data, acs, tmp_path):
    source = pd.read_parquet(real_data / "acs2011_person.parquet")
    for name, width in {
        "SERIALNO": 9,
        "SPORDER": 2,
        "ST": 2,
        "PUMA": 5,
        "AGEP": 2,
        "SCHL": 2,
        "RELP": 2,
        "INDP": 4,
        "OCCP": 4,
        "WKHP": 2,
        "WAGP": 6,
        "SEMP": 6,
        "SSP": 5,
        "PWGTP": 5,
        "PWGTP1": 5,
    }.items():
        source[name] = source[name].astype("Int64").astype("string").str.zfill(width)
    source.rename(columns={"PWGTP1": "pwgtp1"}).to_csv(tmp_path / "pums.csv", index=False)
    housing = pd.read_parquet(real_data / "acs2011_housing.parquet")
    for name, width in {"SERIALNO": 9, "BLD": 2, "RNTP": 5, "WGTP": 5, "WGTP1": 5}.items():
        housing[name] = housing[name].astype("Int64").astype("string").str.zfill(width)
    housing.rename(columns={"WGTP1": "wgtp1"}).to_csv(tmp_path / "homes.csv", index=False)
    text = (EXAMPLES / "acs/survey.yaml").read_text().replace("data/acs2011_person.parquet", "pums.csv")
    spec = tmp_path / "survey.yaml"
    spec.write_text(text.replace("data/acs2011_housing.parquet", "homes.csv"))
    pd.testing.assert_frame_equal(hotdeck.run(hotdeck.load_spec(spec)).estimates, acs.estimates)


def test_nhanes(real_data, tmp_path):
    result = hotdeck.run(example("nhanes", tmp_path, real_data))
    people = result.completed.filter(regex=r"^ALQ1[0-3]\d[QU]?$").astype(float)
    assert (len(people), people["ALQ101"].count()) == (10_175, 5924)
    assert set(people["ALQ101"].dropna()) == {1, 2}
    assert people["ALQ110"].notna().equals(people["ALQ101"] == 2)
    assert people["ALQ130"].notna().equals(people["ALQ120Q"] > 0)
    assert {7, 9} <= set(people["ALQ130"]) and people["ALQ130"].max() < 777
    often = result.donors[result.donors["item"].isin(["ALQ120Q", "ALQ120U"])]
    assert often.groupby("id")["donor_id"].nunique().max() == 1
    assert result.estimates["df"].between(12, 15).all() and result.warnings == ()
    everyone = result.completed
    row = result.estimates.set_index("table").loc["below_poverty_guideline"]
    share = np.average(everyone["INDFMPIR"].astype(float) < 1, weights=everyone["WTINT2YR"])
    assert (row["estimate"], row["n"]) == (pytest.approx(share), 10_175)


def test_the_demo_has_what_a_real_survey_has(tmp_path):
    result = hotdeck.run(hotdeck.load_spec(write_demo(tmp_path)))
    assert set(result.completed["status_flag"]) == {"reported", "skip", "deduced", "imputed"}
    assert {"null", "missing code", "edit hours_in_range"} <= set(result.donors["reason"])
    assert result.donors["level"].max() > 0
    assert result.warnings == tuple(
        f"the library does not run Great Expectations, so `gates.{gate}_suite` was not applied: use `hotdeck run`"
        for gate in ("incoming", "completed")
    )


def test_the_demo_overwrites_nothing(tmp_path):
    (tmp_path / "survey.yaml").write_text("survey: mine")
    with pytest.raises(hotdeck.HotdeckError, match="another folder"):
        write_demo(tmp_path)
    assert (tmp_path / "survey.yaml").read_text() == "survey: mine"


def test_blood_pressure(real_data, tmp_path):
    result = hotdeck.run(example("blood-pressure", tmp_path, real_data))
    adults = result.completed
    assert len(adults) == 11_378 and result.warnings == () and result.estimates["df"].max() == 33
    assert (adults["BPSysAve"] > adults["BPDiaAve"]).all(skipna=False) and adults["BPDiaAve"].min() > 0
    imputed, reported = (adults[adults["BPSysAve_flag"] == flag] for flag in ("imputed", "reported"))
    assert len(imputed) == 526 and set(imputed["BPSysAve"]) <= set(reported["BPSysAve"])
    # Matching keeps the rise with age, which a donor drawn at random would lose.
    slopes = [np.polyfit(part["Age"], part["BPSysAve"].astype(float), 1)[0] for part in (imputed, reported)]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.3)


def test_acs_with_the_bureaus_allocations(real_data, tmp_path):
    source = pd.read_parquet(real_data / "acs2011_person.parquet")
    result = hotdeck.run(example("acs-allocated", tmp_path, real_data))
    for item in result.donors["item"].unique():
        flags = source[f"F{item}" if f"F{item}" in source else f"F{item}P"]
        assert result.completed[item].astype(float).equals(source[item].astype(float))
        assert (result.completed[f"{item}_flag"] == "imputed").equals((flags == 1) & source[item].notna())
    assert result.donors["item"].nunique() == 16
    wages = result.estimates.set_index("table").loc["wages"]
    assert wages["estimate"] == pytest.approx(23256.30462, abs=5e-6)
    # The Bureau's own formula for its replicate weights.
    adults = source.dropna(subset="WAGP")
    means = np.array([np.average(adults["WAGP"], weights=adults[f"PWGTP{each}"]) for each in range(1, 81)])
    assert wages["se_naive"] ** 2 == pytest.approx(4 / 80 * np.sum((means - wages["estimate"]) ** 2))
    assert wages["se_ratio"] > 1.1 and "mostly outside this file" in wages["note"]


def test_libraries(real_data, tmp_path):
    result = hotdeck.run(example("libraries", tmp_path, real_data))
    completed, counts = result.completed, ["PHYSCIR", "ELMATCIR", "TOTCIR", "VISITS", "REGBOR", "TOTOPEXP"]
    assert all(
        pd.api.types.is_integer_dtype(completed[name]) and completed[name].notna().all() for name in counts
    )
    assert completed.eval("PHYSCIR + ELMATCIR == TOTCIR").all() and not result.warnings
    for name, item in {"circulation": "TOTCIR", "visits": "VISITS", "spending": "TOTOPEXP"}.items():
        rows = result.estimates.query(f"table == '{name}' and domain.str.startswith('STABR=')")
        imputed = {f"STABR={each}" for each in completed.loc[completed[f"{item}_flag"] == "imputed", "STABR"]}
        assert imputed and set(rows.loc[rows["se"] > 0, "domain"]) - {"STABR=total"} == imputed
    assert result.donors.query("fallback == 1")["id"].tolist() == ["VI0002"] * 2
