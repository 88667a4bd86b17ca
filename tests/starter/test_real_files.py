"""The unedited first spec of each real file, against its known design, its labels and its flags."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from first_specs import first_spec

pytestmark = pytest.mark.long

NHANES = {"strata": "SDMVSTRA", "psu": "SDMVPSU"}


def replicated(weight, **keys):
    return {"weight": weight, "replicates": keys}


DESIGNS = {
    "anes_2020_stata_example.dta": {"weight": "V200010b", "strata": "V200010d", "psu": "V200010c"},
    "data.pisaNLD.rda": replicated("W_FSTUWT", method="fay", fay=0.5, columns="W_FSTR{1..80}"),
    "eusilc.RData": {"weight": "rb050", "psu": "db030"},
    "formats/ipums_cps_00097.dat.gz": {"weight": "ASECWT", "psu": "SERIAL"},
    "formats/ipums_cps_00159.dat.gz": {"weight": "greatest(ASECWT, 0)", "psu": "YEAR || '|' || SERIAL"},
    "acs2011_person.parquet": replicated("PWGTP", preset="acs-person"),
    "acs2011_housing.parquet": replicated("WGTP", preset="acs-housing"),
    "DEMO_H.xpt": {"weight": "WTINT2YR"} | NHANES,
    "ALQ_H.xpt": {"weight": "WTMEC2YR"} | NHANES,
    "nhanes_2009_2012.parquet": {"weight": "WTMEC2YR"} | NHANES,
    "nhanes2_brr32.csv.gz": replicated("finalwgt", method="brr", columns="brr_{1..32}"),
    "nhanes2_fay32.csv.gz": replicated("finalwgt", method="fay", fay=0.3, columns="fay_{1..32}"),
    "nhanes2_jk62.csv.gz": replicated("finalwgt", method="jackknife", multiplier=0.5, columns="jkw_{1..62}"),
    "recs2015.parquet": replicated("NWEIGHT", preset="recs-2015"),
    "cps_tus_2014.parquet": replicated("repwgt0", method="sdr", columns="repwgt{1..160}"),
    "nmihs_boot50.csv.gz": replicated("finalwgt", method="bootstrap", columns="bsrw{1..50}"),
    "apistrat.parquet": {"weight": "pw", "strata": "stype", "population_size": "fpc"},
    "census1980.parquet": {"weight": 1, "strata": "stratum", "psu": "psu"},
    "library_census.rda": {"weight": 1},
    "formats/nhanes_pbcd_i.sas7bdat": {"weight": "WTSH2YR"},
}


@pytest.fixture(scope="module")
def spec_of(real_data, tmp_path_factory):
    specs = {}

    def spec(name):
        if name not in specs:
            specs[name] = first_spec(tmp_path_factory.mktemp("init"), real_data / name)
        return specs[name]

    return spec


def imputed(spec, item):
    return ~spec.result.completed[f"{item}_flag"].isin(["reported", "skip"]).to_numpy()


@pytest.mark.parametrize("name", DESIGNS)
def test_it_has_the_right_design_and_draws_no_warning_but_of_bias(spec_of, name):
    spec = spec_of(name)
    assert spec.keys["design"] == DESIGNS[name]
    assert spec.items and set(spec.result.estimates.table) == set(spec.items)
    assert not {"YEAR", "MONTH", "SERIAL", "CPSID", "SEQN", "SDDSRVYR", "PUMA", "PV1MATH"} & set(spec.items)
    others = [text for text in spec.result.warnings if not text.startswith("imputation may bias")]
    # The ACS files are a small extract, so the Census Bureau's donors really are elsewhere.
    assert [
        text for text in others if not (name.startswith("acs") and "mostly outside this file" in text)
    ] == []


def test_anes_publishes_no_negative_code_and_imputes_a_skip_only_after_a_missing_filter(spec_of, real_data):
    spec = spec_of("anes_2020_stata_example.dta")
    data, _ = pyreadstat.read_dta(real_data / "anes_2020_stata_example.dta")
    assert set(spec.items) == {name for name in data if (data[name] < -1).any() and (data[name] > 0).any()}
    assert spec.universes["V201229"] == "V201228 in (1, 2)" and spec.universes["V202073"] == "V202072 = 1"
    for name in spec.items:
        assert spec.result.completed[name].min() >= 0
        filters = [imputed(spec, other) for other in spec.items if other in spec.universes.get(name, "")]
        assert not np.any(imputed(spec, name) & (data[name] == -1) & ~np.any(filters, axis=0))
    # 11 and 12 are labelled as don't know and refused.
    assert spec.result.completed.V202073.max() < 11


def test_eusilc_gives_no_child_an_income(spec_of):
    spec = spec_of("eusilc.RData")
    assert spec.keys["input"]["id"] == ["rb030"] and "py010n" in spec.items and "age" not in spec.items
    assert spec.universes == dict.fromkeys(spec.items, "age >= 16") and spec.result.donors.empty


def test_ipums_takes_not_in_universe_for_a_skip(spec_of):
    spec = spec_of("formats/ipums_cps_00097.dat.gz")
    assert spec.items["AHRSWORKT"] == {"type": "number", "skip": [999], "universe": "EMPSTAT = 10"}
    assert spec.items["EMPSTAT"] == {"type": "category", "skip": [0], "universe": "AGE >= 15"}
    assert spec.result.donors.empty
    spec = spec_of("formats/ipums_cps_00159.dat.gz")
    assert spec.items == {"INCTOT": {"type": "number", "missing": [999999998], "skip": [999999999]}}


@pytest.mark.parametrize("name", ["acs2011_person.parquet", "acs2011_housing.parquet"])
def test_the_acs_has_exactly_its_allocated_values_flagged_and_kept(spec_of, real_data, name):
    spec, data = spec_of(name), pd.read_parquet(real_data / name)
    for item in spec.items:
        flag = f"F{item}" if f"F{item}" in data else f"F{item}P"
        assert np.array_equal(imputed(spec, item), (data[flag] == 1) & data[item].notna())
        assert spec.result.completed[item].astype(float).equals(data[item].astype(float))
    assert "person" not in name or spec.universes["WAGP"] == "AGEP >= 15"


def test_nhanes_follows_the_skips_and_codes_of_the_alcohol_questions(spec_of, real_data):
    spec, (data, _) = spec_of("ALQ_H.xpt"), pyreadstat.read_xport(real_data / "ALQ_H.xpt")
    done = spec.result.completed.astype(dict.fromkeys(spec.items, float))
    assert done.ALQ110.notna().equals(done.ALQ101 == 2)
    assert done.ALQ120Q.notna().equals((done.ALQ101 == 1) | (done.ALQ110 == 1))
    assert done.ALQ130.notna().equals(done.ALQ120Q > 0) and done.ALQ120U.notna().equals(done.ALQ120Q > 0)
    assert spec.step("ALQ120Q")["items"] == ["ALQ120Q", "ALQ120U"]
    assert done.ALQ101.max() == 2 and done[["ALQ120Q", "ALQ130"]].max().max() < 777
    assert data.ALQ130.isin([7, 9]).any() and not imputed(spec, "ALQ130")[data.ALQ130.isin([7, 9])].any()


def test_nhanes_demographics_keep_their_age_limits_and_lose_their_refusals(spec_of):
    spec = spec_of("DEMO_H.xpt")
    limits = {"DMQMILIZ": "RIDAGEYR >= 17", "DMDEDUC2": "RIDAGEYR >= 20", "DMDMARTL": "RIDAGEYR >= 20"}
    assert (
        spec.universes.items() >= (limits | {"DMQADFC": "DMQMILIZ = 1", "DMDYRSUS": "DMDBORN4 = 2"}).items()
    )
    highest = {"DMQMILIZ": 2, "DMQADFC": 2, "DMDBORN4": 2, "DMDCITZN": 2, "DMDYRSUS": 9, "DMDEDUC2": 5}
    highest |= {"DMDEDUC3": 66, "DMDMARTL": 6, "DMDHREDU": 5, "DMDHRMAR": 6, "INDHHIN2": 15, "INDFMIN2": 15}
    assert spec.result.completed[list(highest)].max().to_dict() == highest


def test_nhanes_examination_items_keep_their_age_limits(spec_of):
    spec = spec_of("nhanes_2009_2012.parquet")
    for item, lowest in {"BPDia1": 8, "TotChol": 6, "HealthGen": 12, "Depressed": 18}.items():
        assert spec.universes[item] == f"WTMEC2YR > 0 and Age >= {lowest}"
    assert spec.universes["Marijuana"] == "WTMEC2YR > 0 and Age between 18 and 59"
    # Nobody of 18 or 19 has an answer in the first cycle.
    assert "Alcohol12PlusYr" not in spec.items


def test_subsamples_and_filters_that_the_file_lacks_are_not_imputed(spec_of):
    spec = spec_of("nhanes2_brr32.csv.gz")
    assert {"zinc", "hdresult"} <= set(spec.items) and not {"lead", "tgresult"} & set(spec.items)
    assert spec.universes == {"fhtatk": "sex = 2"}
    assert spec_of("recs2015.parquet").result.donors.empty
    assert "ST15Q04" not in spec_of("data.pisaNLD.rda").items


def test_a_flagged_filter_is_imputed_again_only_if_it_is_named(spec_of, real_data, tmp_path):
    assert "WKL" not in spec_of("acs2011_person.parquet").items
    spec = first_spec(tmp_path, real_data / "acs2011_person.parquet", items=["WKHP", "WKL"])
    assert spec.items["WKL"] == {"type": "category", "universe": "AGEP >= 16", "imputed_when": "FWKLP = 1"}
    assert spec.universes["WKHP"] == "WKL = 1" and spec.step("WKL")["cells"][0] == "reported(WKHP)"
    assert not any("erased" in text for text in spec.result.warnings)


def test_nonresponse_is_no_universe(spec_of):
    spec = spec_of("DEMO_H.xpt")
    assert spec.items["INDFMPIR"] == {"type": "number"} and imputed(spec, "INDFMPIR").sum() == 785
    assert '"Ratio of family income to poverty": 7.7% missing' in spec.comments
    spec = spec_of("data.pisaNLD.rda")
    assert spec.universes == {} and "88 records (2.2%) answered next to nothing" in spec.comments
    assert "next to nothing" not in spec_of("nhanes_2009_2012.parquet").comments
    assert "missing along with its filter in 511 records" in spec_of("ALQ_H.xpt").comments


def test_the_acs_has_no_mean_of_band_codes_and_no_summary_of_an_item_in_its_cells(spec_of):
    assert "TAXP" not in spec_of("acs2011_housing.parquet").items
    assert not any(
        "HICOV" in spec_of("acs2011_person.parquet").step(f"HINS{kind}")["cells"] for kind in "123"
    )


def test_pisa_imputes_the_language_at_home_and_takes_its_indices_for_numbers(real_data, tmp_path):
    spec = first_spec(tmp_path, real_data / "data.pisaNLD.rda", items=["ST16Q01", "CSTRAT", "HISEI"])
    assert spec.items["ST16Q01"] == {"type": "category"} and imputed(spec, "ST16Q01").sum() == 275
    assert spec.items["CSTRAT"] == {"type": "number"} and "HISEI: {type: number}" in spec.text
