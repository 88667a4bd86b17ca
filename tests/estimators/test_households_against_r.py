"""Households and second weights against R survey 4.1-1, with nothing imputed. Each case has its R line.

R takes a household's and a family's income from the Census Bureau's HINCP and FINCP, and households from the housing
file. hotdeck adds up the persons' parts, with the derived columns of examples/acs.
"""

from pathlib import Path

import numpy as np
import pytest
import yaml

import hotdeck

pytestmark = pytest.mark.long

EXAMPLES = Path(__file__).parents[2] / "examples"
HOMES = {"within": "SERIALNO", "weights": "housing"}
INTERVIEW = {"weights": "interview"}


def case(statistic, of, expected, **keys):
    return {"statistic": statistic, "of": of, **keys}, expected


def with_tables(spec, cases):
    return spec | {
        "tables": [asked | {"name": f"t{number}"} for number, (asked, _) in enumerate(cases.values())],
        "publication": {"quantile_interval": "r-survey"},
        "diagnostics": {"bias": False},
    }


def assert_agrees(result, cases, line):
    rows = result.estimates[result.estimates["table"] == f"t{list(cases).index(line)}"]
    np.testing.assert_allclose(rows[["estimate", "se"]], cases[line][1], rtol=1e-8)
    assert rows["se"].tolist() == rows["se_naive"].tolist()


ACS_CASES = {
    "svymean(~income, homes)": case("mean", "household_income", [(66471.9522906, 1537.87447515)], **HOMES),
    "svytotal(~income, homes)": case("total", "household_income", [(15771600704.1, 541791760.607)], **HOMES),
    "svymean(~factor(TEN), homes), times 100": case(
        "percent",
        "H_TEN",
        [
            (41.6665613001, 1.26314500764),
            (21.4429313811, 1.05985141273),
            (35.5982922193, 1.30276450127),
            (1.29221509944, 0.206286734794),
        ],
        **HOMES,
    ),
    "svytotal(~factor(TEN), homes)": case(
        "count",
        "H_TEN",
        [(98861, 3947.96180959), (50877, 2626.61443687), (84463, 4055.32624458), (3066, 494.32448857)],
        **HOMES,
    ),
    "svyquantile(~income, homes, 0.5, df = 79)": case(
        "quantile", "household_income", [(50911.85, 1509.10539463)], q=0.5, **HOMES
    ),
    "svyby(~income, ~I(TEN == 3), homes, svyquantile, 0.5, df = 79)": case(
        "quantile",
        "household_income",
        [(62255.01018, 1253.32481927), (30343.4626, 1739.30791245)],
        q=0.5,
        by="H_TEN = 3",
        where="in_household",
        **HOMES,
    ),
    "svyby(~RNTP, ~REGION, subset(homes, TEN == 3), svymean)": case(
        "mean",
        "H_RNTP",
        [
            (867.001880681, 53.047568599),
            (683.002239642, 34.4490944345),
            (732.218478261, 27.7044388748),
            (1053.86737828, 61.8943623358),
        ],
        by="H_REGION",
        **HOMES,
    ),
    "svyratio(~RNTP, ~income, subset(homes, TEN == 3))": case(
        "ratio", "H_RNTP", [(0.0187680481166, 0.000865723450505)], over="household_income", **HOMES
    ),
    "svymean(~RNTP, subset(persons, TEN == 3))": case("mean", "H_RNTP", [(900.790201483, 31.5138745655)]),
    "svymean(~poor, judged)": case("mean", "poor", [(0.150053899013, 0.00985286069769)]),
    "svytotal(~poor, judged)": case("total", "poor::int", [(94377, 6464.3767333)]),
    "svyby(~poor, ~I(AGEP < 18), judged, svymean)": case(
        "mean", "poor", [(0.134079504535, 0.00858758383497), (0.201473014851, 0.0209517128944)], by="age < 18"
    ),
}


@pytest.fixture(scope="module")
def acs(real_data):
    """
    h$income <- h$HINCP * h$ADJINC / 1e6
    homes <- svrepdesign(data = subset(h, TYPE == 1 & NP > 0), weights = ~WGTP, repweights = "WGTP[0-9]+",
                         type = "successive-difference", mse = TRUE)
    p <- merge(p, h[c("SERIALNO", "TEN", "RNTP", "FINCP", "NPF")])
    p$old <- with(p, ifelse(RELP <= 10, ave(AGEP * (RELP == 0), SERIALNO, FUN = max), AGEP) >= 65)
    p$size <- with(p, ifelse(RELP <= 10 & !is.na(NPF), NPF, 1))
    p$line <- with(p, ifelse(old & size <= 2, c(10800, 13600)[size],
                   c(11700, 15200, 17900, 23000, 27200, 31100, 36100, 39300, 45900)[pmin(size, 9)]))
    p$poor <- with(p, as.numeric(ifelse(size > 1, FINCP, PINCP) * ADJINC / 1e6 < line))
    persons <- svrepdesign(data = p, weights = ~PWGTP, repweights = "PWGTP[0-9]+",
                           type = "successive-difference", mse = TRUE)
    judged <- subset(persons, RELP <= 10 | (RELP < 16 & AGEP >= 15))
    """
    spec = yaml.safe_load((EXAMPLES / "acs/survey.yaml").read_text("utf-8"))
    for file in (spec["input"], *spec["input"]["join"]):
        file["path"] = str(real_data / Path(file["path"]).name)
    for item in spec["items"].values():
        del item["missing_when"]
    spec["design"]["df"] = 79
    return hotdeck.run(hotdeck.load_spec(with_tables(spec, ACS_CASES)))


@pytest.mark.parametrize("line", ACS_CASES)
def test_the_acs(acs, line):
    assert_agrees(acs, ACS_CASES, line)


def test_the_sums_are_the_bureaus(acs):
    people = acs.completed[acs.completed["RELP"] < 16]
    dollars = people["ADJINC"] / 1e6
    np.testing.assert_allclose(people["household_income"], people["H_HINCP"] * dollars, rtol=1e-12)
    related = (people["RELP"] <= 10) & people["H_FINCP"].notna()
    expected = people["H_FINCP"].where(related, people["PINCP"].fillna(0)) * dollars
    np.testing.assert_allclose(people["family_income"], expected, rtol=1e-12)
    assert acs.donors.empty and related.sum() > 4000


def test_the_thresholds_are_those_of_povpip(acs):
    """POVPIP is income as a whole percentage of the Bureau's threshold, up to 501."""
    people = acs.completed[acs.completed["poor"].notna()]
    assert people.index.equals(acs.completed.query("RELP < 16 and POVPIP.notna()").index)
    families = people[people["POVPIP"].between(1, 500)].drop_duplicates(["SERIALNO", "family"])
    implied = 100 * families["family_income"] / (families["POVPIP"] + 0.5)
    medians = implied.groupby(families["threshold"]).median().round(-2)
    assert len(medians) == 11 and medians.tolist() == medians.index.tolist()
    assert (people["poor"] != (people["POVPIP"] < 100)).mean() < 0.005


NHANES_CASES = {
    "svymean(~ALQ130, exam, na.rm = TRUE)": case("mean", "drinks", [(2.65977529413, 0.0864259307054)]),
    "svymean(~INDFMPIR, exam, na.rm = TRUE)": case("mean", "INDFMPIR", [(2.75113834894, 0.109140331611)]),
    "svymean(~INDFMPIR, interview, na.rm = TRUE)": case(
        "mean", "INDFMPIR", [(2.75562118201, 0.10920429629)], **INTERVIEW
    ),
    # The first domain has no examination weight.
    "svyby(~INDFMPIR, ~RIDSTATR, interview, svymean, na.rm = TRUE)": case(
        "mean",
        "INDFMPIR",
        [(2.77641026967, 0.214952945628), (2.75497867292, 0.109210819241)],
        by="RIDSTATR",
        **INTERVIEW,
    ),
    "svymean(~factor(RIAGENDR), interview), times 100": case(
        "percent", "RIAGENDR", [(48.8603419059, 0.625657182879), (51.1396580941, 0.625657182879)], **INTERVIEW
    ),
    "svyquantile(~INDFMPIR, interview, 0.5, na.rm = TRUE)": case(
        "quantile", "INDFMPIR", [(2.53, 0.199394820715)], q=0.5, **INTERVIEW
    ),
    "svytotal(~INDFMPIR, interview, na.rm = TRUE)": case(
        "total", "INDFMPIR", [(800960375.979, 66901965.8044)], **INTERVIEW
    ),
}


def run_nhanes(real_data, method):
    """
    d <- merge(read_xpt("DEMO_H.xpt"), read_xpt("ALQ_H.xpt"), all.x = TRUE); d$ALQ130[d$ALQ130 > 700] <- NA
    made <- function(w) as.svrepdesign(svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = w, data = d, nest = TRUE),
                                       type = "JKn", mse = TRUE)
    exam <- made(~WTMEC2YR); interview <- made(~WTINT2YR)
    """
    spec = {
        "input": {
            "path": str(real_data / "DEMO_H.xpt"),
            "id": "SEQN",
            "join": [{"path": str(real_data / "ALQ_H.xpt"), "by": "SEQN", "unmatched": "keep"}],
        },
        "design": {
            "weight": "WTMEC2YR",
            "strata": "SDMVSTRA",
            "psu": "SDMVPSU",
            "replicates": {"method": method},
            "weights": {"interview": {"weight": "WTINT2YR"}},
            "df": 15,
        },
        "derived": {"drinks": "case when ALQ130 < 700 then ALQ130 end"},
    }
    return hotdeck.run(hotdeck.load_spec(with_tables(spec, NHANES_CASES)))


@pytest.fixture(scope="module")
def nhanes(real_data):
    return run_nhanes(real_data, "jackknife")


@pytest.mark.parametrize("line", NHANES_CASES)
def test_nhanes(nhanes, line):
    assert_agrees(nhanes, NHANES_CASES, line)


def test_half_samples_of_the_second_weight(real_data):
    """A total's variance is the same for any balanced half-samples as for the jackknife."""
    assert_agrees(run_nhanes(real_data, "brr"), NHANES_CASES, "svytotal(~INDFMPIR, interview, na.rm = TRUE)")
