"""Estimates and standard errors from R survey 4.1-1, with nothing imputed.

Each case has its R line. `jk`, `negative` and `acs` are made by the R lines in the fixtures.
"""

import numpy as np
import pandas as pd
import pytest

from surveys import run, table

AS_IN_R = {"quantile_interval": "r-survey"}
JACKKNIFE = {"weight": "weight", "strata": "stratum", "psu": "psu", "replicates": {"method": "jackknife"}}


@pytest.fixture(scope="module")
def sample():
    """
    i <- 1:240
    d <- data.frame(stratum = (i - 1) %/% 40, psu = i %% (2 + (i > 120)), weight = 10 + (i * 7) %% 13,
                    x = (i * 37) %% 101, g = c("a", "b", "c")[(i * i) %% 7 %% 3 + 1])
    d$y <- 20 + d$x / 4 + 3 * d$psu + (i * 53) %% 29 + i / 1000
    jk <- as.svrepdesign(svydesign(~psu, strata = ~stratum, weights = ~weight, data = d, nest = TRUE),
                         type = "JKn", mse = TRUE)
    """
    i = np.arange(1, 241)
    d = pd.DataFrame({"stratum": (i - 1) // 40, "psu": i % (2 + (i > 120)), "weight": 10 + i * 7 % 13})
    d["x"], d["g"] = i * 37 % 101, np.array(["a", "b", "c"])[i * i % 7 % 3]
    return d.assign(y=20 + d["x"] / 4 + 3 * d["psu"] + i * 53 % 29 + i / 1000)


def assert_agrees(estimates, expected):
    np.testing.assert_allclose(estimates[["estimate", "se"]], expected, rtol=1e-8)
    assert estimates["se"].tolist() == estimates["se_naive"].tolist()
    assert set(estimates["se_ratio"]) == {1}


JACKKNIFE_CASES = {
    "svymean(~y, jk)": (table("mean", "y"), [(49.0669087115, 1.0356580427)]),
    "svytotal(~y, jk)": (table("total", "y"), [(188122.528, 4287.34804506)]),
    "svyby(~y, ~g, jk, svymean)": (
        table("mean", "y", by="g"),
        [(48.9604926471, 2.74808541386), (49.6063362069, 1.47099569365), (48.0254650092, 2.08691239236)],
    ),
    # Two whole PSUs lie outside this domain.
    "svymean(~y, subset(jk, psu != 1 | stratum > 1))": (
        table("mean", "y", where="psu != 1 or stratum > 1"),
        [(49.1441888506, 1.23672556538)],
    ),
    "svymean(~g, jk), times 100": (
        table("percent", "g"),
        [(14.188836724, 0.938044371306), (57.4856546688, 0.819818560313), (28.3255086072, 0.898520323)],
    ),
    "svytotal(~g, jk)": (
        table("count", "g"),
        [(544, 37.563279942), (2204, 33.5111921602), (1086, 39.1918358845)],
    ),
    "svyratio(~y, ~x, jk)": (table("ratio", "y", over="x"), [(0.974869556205, 0.0209913119678)]),
    "svyratio(~I(y + x), ~I(x + 1), jk)": (
        table("ratio", "y + x", over="x + 1"),
        [(1.93639689847, 0.0201083544707)],
    ),
    "svyquantile(~y, jk, c(0.25, 0.5, 0.9))": (
        table("quantile", "y", q=[0.25, 0.5, 0.9]),
        [(40.862, 0.985563707361), (48.685, 1.21366456989), (63.239, 1.77087607611)],
    ),
    "svycontrast(svyby(~y, ~g, jk, svymean, covmat = TRUE), c(1, -1, 0))": (
        table("difference", "y", between=["g = 'a'", "g = 'b'"]),
        [(-0.645843559838, 3.01353647004)],
    ),
    "withReplicates(jk, function(w, data) coef(lm(y ~ x + g, data, weights = w)))": (
        table("regression", "y", predictors=["x", "g"]),
        [
            (37.0804326709, 1.85808270891),
            (0.240045783421, 0.0184884234751),
            (0.073474064209, 1.87557389064),
            (-0.486098173086, 2.88676277685),
        ],
    ),
}


@pytest.mark.parametrize("line", JACKKNIFE_CASES)
def test_a_stratified_jackknife_made_here(sample, line):
    asked, expected = JACKKNIFE_CASES[line]
    assert_agrees(run(sample, design=JACKKNIFE, tables=[asked], publication=AS_IN_R).estimates, expected)


def test_intervals(sample):
    """degf(jk); confint(svymean(~y, jk), df = degf(jk)); confint(svyquantile(~y, jk, 0.5))"""
    estimates = run(
        sample,
        design=JACKKNIFE,
        tables=[table("mean", "y"), table("quantile", "y", q=0.5)],
        publication=AS_IN_R,
    ).estimates
    assert estimates["df"].tolist() == [9, 9]
    expected = [(46.724087452, 51.409729971), (46.301, 51.792)]
    np.testing.assert_allclose(estimates[["ci_low", "ci_high"]], expected, rtol=1e-9)


def test_negative_replicate_weights(sample):
    """
    f <- 1 + 1.5 * outer(i, 1:12, function(i, r) sin(i * r + r)) * (outer(i, 1:12) %% 5 > 0)
    negative <- svrepdesign(data = d, weights = ~weight, repweights = f * d$weight, type = "other",
                            scale = 1 / 12, rscales = 1, mse = TRUE)
    svymean(~y, negative); svyquantile(~y, negative, 0.5, df = 11)
    withReplicates(negative, function(w, data) {
        X <- cbind(1, data$x); drop(solve(crossprod(X, w * X), crossprod(X, w * data$y))) })
    """
    i = np.arange(1, 241)
    factors = {f"f{r}": 1 + 1.5 * np.sin(i * r + r) * (i * r % 5 > 0) for r in range(1, 13)}
    assert np.mean(pd.DataFrame(factors) < 0) > 0.15
    design = {
        "weight": "weight",
        "df": 11,
        "replicates": {"method": "brr", "columns": "f{1..12}", "factors": True},
    }
    tables = [table("mean", "y"), table("quantile", "y", q=0.5), table("regression", "y", predictors="x")]
    assert_agrees(
        run(sample.assign(**factors), design=design, tables=tables, publication=AS_IN_R).estimates,
        [
            (49.0669087115, 0.657247917442),
            (48.685, 0.656978532259),
            (36.959044236, 0.533667692894),
            (0.240561078287, 0.0117233069321),
        ],
    )


@pytest.fixture(scope="module")
def acs(real_data):
    """
    acs <- svrepdesign(data = p, weights = ~PWGTP, repweights = "PWGTP[0-9]+",
                       type = "successive-difference", mse = TRUE)
    workers <- subset(acs, WKL == 1)
    """
    return pd.read_parquet(real_data / "acs2011_person.parquet").filter(
        regex="^(PWGTP.*|WAGP|WKL|WKHP|SEX|AGEP)$"
    )


ACS_CASES = {
    "svyby(~WAGP, ~SEX, acs, svymean, na.rm = TRUE)": (
        table("mean", "WAGP", by="SEX"),
        [(29408.4155329, 1062.02639422), (17316.5579541, 702.187278827)],
    ),
    "svytotal(~WAGP, acs, na.rm = TRUE)": (table("total", "WAGP"), [(12116395170, 472697685.921)]),
    "svymean(~factor(WKL), acs, na.rm = TRUE), times 100": (
        table("percent", "WKL"),
        [(65.1212911672, 1.01021297972), (9.14778666823, 0.544108728933), (25.7309221646, 0.818441586269)],
    ),
    "svyratio(~WAGP, ~WKHP, workers)": (
        table("ratio", "WAGP", over="WKHP"),
        [(961.545251069, 25.4162181716)],
    ),
    "svyquantile(~WAGP, workers, c(0.25, 0.5, 0.9), df = 79)": (
        table("quantile", "WAGP", q=[0.25, 0.5, 0.9], where="WKL = 1"),
        [(10000, 602.878682337), (25600, 879.198078407), (76000, 2511.99450974)],
    ),
    "svycontrast(svyby(~WAGP, ~SEX, workers, svymean, covmat = TRUE), c(1, -1))": (
        table("difference", "WAGP", between=["SEX = 1", "SEX = 2"], where="WKL = 1"),
        [(12927.6024079, 1805.00330145)],
    ),
    "svyglm(WAGP ~ WKHP + AGEP, workers)": (
        table("regression", "WAGP", predictors=["WKHP", "AGEP"]),
        [(-32161.7701366, 3497.82967039), (1259.11641298, 75.7953433187), (520.153102461, 67.9347211156)],
    ),
}


@pytest.mark.parametrize("line", ACS_CASES)
def test_the_acs(acs, line):
    asked, expected = ACS_CASES[line]
    design = {"replicates": {"preset": "acs-person"}, "df": 79}
    assert_agrees(run(acs, design=design, tables=[asked], publication=AS_IN_R).estimates, expected)


# svymean(~variable, svrepdesign(data = file, weights, repweights, type, rho or rscales, mse = TRUE), na.rm = TRUE)
SUPPLIED = {
    "acs2011_person.parquet": (None, {"preset": "acs-person"}, "WAGP", 23256.30462, 682.6696953),
    "cps_tus_2014.parquet": (
        "repwgt0",
        {"method": "sdr", "columns": "repwgt{1..160}"},
        "numcg",
        13.58746682,
        0.1482581472,
    ),
    "recs2015.parquet": (None, {"preset": "recs-2015"}, "TOTALDOL", 1859.397101, 15.59328128),
    "nhanes2_brr32.csv.gz": (
        "finalwgt",
        {"method": "brr", "columns": "brr_{1..32}"},
        "weight",
        71.90063603,
        0.1656445712,
    ),
    "nhanes2_fay32.csv.gz": (
        "finalwgt",
        {"method": "fay", "fay": 0.3, "columns": "fay_{1..32}"},
        "weight",
        71.90063603,
        0.1655720209,
    ),
    "nhanes2_jk62.csv.gz": (
        "finalwgt",
        {"method": "jackknife", "multiplier": 0.5, "columns": "jkw_{1..62}"},
        "weight",
        71.90063603,
        0.1654473165,
    ),
    "nmihs_boot50.csv.gz": (
        "finalwgt",
        {"method": "bootstrap", "columns": "bsrw{1..50}"},
        "birth_weight",
        2679.127143,
        31.12755523,
    ),
}


@pytest.mark.parametrize("file", SUPPLIED)
def test_published_replicate_weights(real_data, file):
    weight, replicates, variable, mean, se = SUPPLIED[file]
    design = {"weight": weight, "replicates": replicates}
    result = run(None, input={"path": real_data / file}, design=design, tables=[table("mean", variable)])
    assert_agrees(result.estimates, [(mean, se)])
    assert result.warnings == ()


MARGINS = [
    {"by": "g", "totals": {"a": 600, "b": 2300, "c": 1100}},
    {"by": "x > 50", "totals": {False: 2100, True: 1900}},
]
DESIGN_CASES = {
    "svymean(~y, jk), with fpc = ~I(4 + stratum) in svydesign": (
        {"population_size": "4 + stratum"},
        ("mean", 49.0669087115, 0.806624996414),
    ),
    "svytotal(~y, svydesign(..., fpc = ~I(4 + stratum)))": (
        {"population_size": "4 + stratum", "replicates": {"method": "fay", "fay": 0.3}},
        ("total", 188122.528, 3346.8528793),
    ),
    'svytotal(~y, svydesign(~ifelse(stratum < 2, 0, psu), ...)), with survey.lonely.psu = "certainty"': (
        {"psu": "if(stratum < 2, 0, psu)", "certainty": "stratum < 2"},
        ("total", 188122.528, 4117.61854957),
    ),
    "svymean(~y, postStratify(jk, ~g, g_totals))": (
        {"calibration": MARGINS[:1]},
        ("mean", 49.0747200936, 1.02916242426),
    ),
    "svymean(~y, rake(jk, list(~g, ~high), list(g_totals, high_totals), control = list(epsilon = 1e-13, ...)))": (
        {"calibration": MARGINS},
        ("mean", 48.8320144647, 0.940628070672),
    ),
}


@pytest.mark.parametrize("line", DESIGN_CASES)
def test_corrections_certainty_and_calibration(sample, line):
    design, (statistic, *expected) = DESIGN_CASES[line]
    assert_agrees(
        run(sample, design=JACKKNIFE | design, tables=[table(statistic, "y")]).estimates, [expected]
    )


def test_a_stratified_sample_of_schools_with_its_correction(real_data):
    """
    api <- as.svrepdesign(svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat), mse = TRUE)
    svytotal(~enroll, api); svymean(~api00, api)
    """
    design = {
        "weight": "pw",
        "strata": "stype",
        "population_size": "fpc",
        "replicates": {"method": "jackknife"},
    }
    tables = [table("total", "enroll"), table("mean", "api00")]
    estimates = run(
        None, input={"path": real_data / "apistrat.parquet"}, design=design, tables=tables
    ).estimates
    assert_agrees(estimates, [(3687177.53244, 114641.716101), (662.287363159, 9.40894080278)])
