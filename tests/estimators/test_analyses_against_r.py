"""Real files with nothing imputed, against R survey 4.1-1, laeken 0.5.2 and mitools 2.4. Each case has its R lines."""

import numpy as np
import pandas as pd
import pytest

import hotdeck
from surveys import run, table


def asking(data, design, **spec):
    def ask(statistic, of, publication=None, **keys):
        tables = [table(statistic, of, **keys)]
        return run(data, design=design, tables=tables, publication=publication or {}, **spec).estimates

    return ask


def frame_of(path, columns):
    spec = {
        "input": {"path": path},
        "design": {"weight": "1", "replicates": {"method": "bootstrap", "count": 2}},
    }
    return hotdeck.run(hotdeck.load_spec(spec)).completed.filter(regex=columns)


@pytest.fixture(scope="module")
def nhanes(real_data):
    """brr <- svrepdesign(data = d, weights = ~finalwgt, repweights = "brr_", type = "BRR", mse = TRUE)

    R gives every domain degf(brr), which is 31.
    """
    data = pd.read_csv(real_data / "nhanes2_brr32.csv.gz")
    design = {"weight": "finalwgt", "df": 31, "replicates": {"method": "brr", "columns": "brr_{1..32}"}}
    return asking(data.assign(race=data["race"].astype(str)), design)


@pytest.fixture(scope="module")
def silc(real_data):
    """
    eusilc$psu <- eusilc$db030 %% 4
    lin <- svydesign(~psu, strata = ~db040, weights = ~rb050, data = eusilc, nest = TRUE)
    jk <- as.svrepdesign(lin, type = "JKn", mse = TRUE)
    """
    design = {"weight": "rb050", "strata": "db040", "psu": "db030 % 4", "replicates": {"method": "jackknife"}}
    return asking(frame_of(real_data / "eusilc.RData", "^(db0|rb0|eqIncome|age|hsize)"), design)


@pytest.fixture(scope="module")
def pisa(real_data):
    """
    fay <- svrepdesign(data = q, weights = ~W_FSTUWT, repweights = "W_FSTR[0-9]+", type = "Fay", rho = 0.5, mse = TRUE)
    pv <- function(f) MIcombine(lapply(1:5, function(k)
        f(update(fay, math = q[[paste0("PV", k, "MATH")]], read = q[[paste0("PV", k, "READ")]]))))
    """
    return asking(
        frame_of(real_data / "data.pisaNLD.rda", r"^(W_FST|PV\d(MATH|READ)$)"),
        {"weight": "W_FSTUWT", "replicates": {"method": "fay", "fay": 0.5, "columns": "W_FSTR{1..80}"}},
        plausible_values={"math": "PV{1..5}MATH", "read": "PV{1..5}READ"},
        derived={"level": "(math >= 420)::int + (math >= 607)::int"},
    )


def agree(rows, rtol=1e-8, **expected):
    for column, values in expected.items():
        np.testing.assert_allclose(rows[column], values, rtol=rtol, err_msg=column)


def test_design_effects_and_coefficients_of_variation(nhanes):
    """m <- svymean(~weight, brr, deff = "replace"); deff(m); cv(m), and likewise for the others."""
    agree(
        nhanes("mean", "weight"),
        deff=1.1924680501634,
        cv=0.0023037984128,
        effective_n=10351 / 1.1924680501634,
    )
    agree(nhanes("total", "weight"), deff=96.120187881178, cv=0.020683708301)
    # subset(brr, sex == 2)
    agree(nhanes("mean", "weight", by="sex")[1:], deff=1.8389399462463, cv=0.0040550195262)
    # svymean(~factor(race), ...) and svytotal(~factor(race), ...)
    percent, count = nhanes("percent", "race"), nhanes("count", "race")
    agree(
        percent,
        deff=[27.24691854174, 19.58656631712, 46.71328886041],
        cv=[0.01902266072, 0.13387414133, 0.41665497256],
    )
    agree(
        count,
        deff=[60.18655557355, 18.57651185490, 47.87032823409],
        cv=[0.02827237615, 0.13037659338, 0.42178346420],
    )
    agree(count, effective_n=10351 / count["deff"])
    # m <- svyratio(~weight, ~height, brr); cv(m)
    agree(nhanes("ratio", "weight", over="height"), cv=0.0020861221689)


def test_another_confidence_level(nhanes):
    level = {"confidence": 0.9, "quantile_interval": "r-survey"}
    # confint(svymean(~weight, brr), level = 0.9, df = 31)
    agree(nhanes("mean", "weight", level), ci_low=71.6197825513685, ci_high=72.1814895146695)
    # 100 * attr(svyciprop(~I(race == 3), brr, method = "beta", level = 0.9), "ci")
    agree(nhanes("percent", "race", level)[2:], ci_low=1.0361011692, ci_high=5.1536394847)
    # svyquantile(~weight, brr, 0.5, alpha = 0.1)
    median = nhanes("quantile", "weight", level, q=0.5)
    agree(median, estimate=70.419998, ci_low=69.970001, ci_high=70.870003)
    agree(median, se=nhanes("quantile", "weight", {"quantile_interval": "r-survey"}, q=0.5)["se"])


def test_p_values(nhanes):
    """summary(svyglm(weight ~ houssiz, brr), df.resid = 31)"""
    agree(
        nhanes("regression", "weight", predictors="houssiz"),
        1e-7,
        p_value=[3.8737237165e-49, 4.8212220974e-06],
    )
    assert nhanes("mean", "weight")["p_value"].isna().all()


@pytest.mark.parametrize(
    ("of", "by", "expected"),
    [
        # svychisq(~race + region, brr)
        ("race", ["region"], [(9.1538167513, 3.3928047099, 105.17694601, 8.0779602489e-06)]),
        # svychisq(~sex + race, brr)
        ("sex", ["race"], [(1.25366109881, 1.92802554518, 59.76879190054, 0.29200435167)]),
        # svychisq(~houssiz + region, brr), which has empty cells.
        ("houssiz", ["region"], [(1.22030324166, 13.46926884384, 417.54733415916, 0.25944369868)]),
        # svychisq(~race + region, subset(brr, sex == 1)), and 2.
        (
            "race",
            ["sex", "region"],
            [
                (7.2346479518, 3.0253247056, 93.785065874, 1.9448203789e-04),
                (10.349448339, 3.8547627470, 119.49764516, 4.4956421630e-07),
            ],
        ),
    ],
)
def test_independence(nhanes, of, by, expected):
    rows = nhanes("independence", of, by=by)
    np.testing.assert_allclose(rows[["estimate", "df_numerator", "df", "p_value"]], expected, rtol=1e-7)
    assert rows["note"].str.contains("fewer than 5 records").all() == (of == "houssiz")


def test_logistic_regression_has_the_linearised_standard_errors(silc):
    """summary(svyglm(I(eqIncome < 10000) ~ age + rb090 + hsize, lin, family = quasibinomial, epsilon = 1e-14))"""
    rows = silc("logistic", "eqIncome < 10000", predictors=["age", "rb090 = 'female'", "hsize"])
    agree(rows, estimate=[-1.361803445470, -0.010118600599, 0.396673959782, -0.167569772521])
    agree(rows, 1e-6, se=[0.140123510104, 0.001964656153, 0.043070151892, 0.032329790218])


def test_logistic_regression_with_supplied_weights(nhanes):
    """
    g <- glm(I(bpsystol > 160) ~ age + factor(race) + weight, quasibinomial, d, finalwgt / mean(finalwgt))
    x <- model.matrix(g); p <- fitted(g)
    SE(svytotal((x * (g$y - p)) %*% solve(crossprod(x, x * d$finalwgt * p * (1 - p))), brr))
    """
    rows = nhanes("logistic", "bpsystol > 160", predictors=["age", "race", "weight"])
    agree(
        rows,
        1e-6,
        estimate=[-9.6451570562469, 0.0852019539852, 0.3697848209475, 0.7583940610457, 0.0340541980645],
    )
    agree(
        rows, 1e-6, se=[0.3216985008512, 0.0031362069695, 0.1098779673686, 0.3503742471773, 0.0031530348698]
    )


def test_gini(silc):
    """withReplicates(jk, function(w, data) gini(data$eqIncome, w)$value), and on subset(jk, rb090 == ...)"""
    rows = silc("gini", "eqIncome", by="rb090 = 'male'", totals=True)
    agree(rows, estimate=[27.0072967867, 25.77573001581, 26.48961921132])
    agree(rows, 1e-3, se=[0.3113566322, 0.32482599567, 0.28489515299])


def test_the_poverty_rate(silc):
    """arpr("eqIncome", "rb050", breakdown = "child", data = eusilc), with child <- factor(age < 18); and with p = 0.5.

    laeken has no linearisation, so the standard errors are those of z:

    y <- eusilc$eqIncome; w <- eusilc$rb050; M <- incMedian(y, w); l <- log(y[y > 0]); s <- prop.table(w[y > 0])
    h <- 0.9 * min(sqrt(sum(s * (l - sum(s * l))^2)), diff(weightedQuantile(l, s, c(0.25, 0.75))) / 1.34) * sum(s^2)^0.2
    f <- function(at, d) sum(w * d * dnorm(log(pmax(y, 0) / at) / h)) / sum(w * d) / h / at
    z <- d * ((y < 0.6 * M) - weighted.mean((y < 0.6 * M)[d], w[d])) / sum(w * d) -
        0.6 * f(0.6 * M, d) / f(M, TRUE) * ((y <= M) - 0.5) / sum(w)
    100 * SE(svytotal(z, lin))
    """
    rows = silc("poverty-rate", "eqIncome", by="age < 18", totals=True)
    agree(rows, estimate=[13.587028784, 17.881355772, 14.444218168], poverty_line=10859.236)
    agree(rows[1:], 1e-2, se=[0.82623762987, 0.48850226466])
    # A `where` has the same line as a domain.
    agree(silc("poverty-rate", "eqIncome", where="age < 18"), estimate=rows["estimate"][1], se=rows["se"][1])
    agree(silc("poverty-rate", "eqIncome", line=0.5), estimate=7.9881336781, poverty_line=9049.3633333)


def test_plausible_values(pisa):
    # pv(function(d) svymean(~math, d))
    agree(pisa("mean", "math"), estimate=537.823276, se=3.1301740152, se_naive=3.1301740152)
    # pv(function(d) svymean(~factor((math >= 420) + (math >= 607)), d))
    levels = pisa("percent", "level")
    agree(
        levels,
        estimate=[10.8925017722, 63.6048389263, 25.5026593015],
        se=[1.1348970031, 1.7544056174, 1.3304015759],
    )
    # pv(function(d) svyby(~read, ~I(math >= 500), d, svymean))
    agree(
        pisa("mean", "read", by="math >= 500"),
        estimate=[431.631287939, 557.1134142409],
        se=[3.1940178825, 2.0270590869],
    )
    # pv(function(d) svyglm(read ~ math, d))
    rows = pisa("regression", "read", predictors="math")
    agree(rows, estimate=[82.994192168635, 0.799749953534], se=[6.172219832423, 0.011077726959])
