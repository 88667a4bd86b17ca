"""With independent values of variance 1, an estimate's mean squared error follows from who donated to whom."""

import numpy as np
import pandas as pd
import pytest

from replicated import donor_rows
from surveys import picking, run, table

RECORDS, DOMAINS = 6000, 20
METHODS = ["split", "linearised", "rao-shao", "model-assisted"]


def imputed(weight, tables, **step):
    random = np.random.default_rng(0)
    y = pd.Series(random.normal(size=RECORDS)).mask(random.random(RECORDS) < 0.4)
    data = {"y": y, "domain": np.arange(RECORDS) % DOMAINS, "size": 2}
    design = {"weight": weight, "population_size": weight * RECORDS}
    return run(data, [{"items": ["y"], "deck": "random", **step}], design=design, tables=tables)


@pytest.mark.parametrize("weight", [1, 2])
def test_domains_that_cut_across_the_cells(weight):
    """Without the term for donors outside the domain, a census gives a quarter of this."""
    result = imputed(weight, [table("total", "y", by="domain", method=METHODS)])
    inside = np.eye(DOMAINS)[result.completed["domain"]]
    carried = np.zeros(inside.shape)
    np.add.at(carried, donor_rows(result), weight * inside)
    expected = np.sum((carried - inside) ** 2) + (weight - 1) * RECORDS
    found = (result.estimates["se"] ** 2).groupby(result.estimates["method"]).sum()
    np.testing.assert_allclose(found[METHODS], expected, rtol=0.08)


def test_another_method_warns_of_values_that_it_cannot_follow_in_a_domain():
    tables = [table("total", "y", where="domain = 0"), table("mean", "y")]
    tables = [each | {"method": "shao-sitter"} for each in tables]
    in_domain, whole = imputed(2, tables, scale_by="size").estimates["note"]
    assert "if donors of y lie outside the domain" in in_domain
    assert "lie outside the domain" not in whole


@pytest.mark.parametrize(
    "carry", [{}, {"scale_by": "size"}, {"carry": "residual", "predictors": ["size"]}], ids=str
)
def test_a_census_has_the_variance_of_its_imputed_values(deck, carry):
    """The true values are known, so 400 domains give the mean squared error to about 7%."""
    random, records = np.random.default_rng(0), 12_000
    data = pd.DataFrame(
        {"domain": random.integers(400, size=records), "size": random.uniform(5, 15, records)}
    )
    truth = data["size"] * random.normal(10, 2, records)
    rows = run(
        data.assign(y=truth.mask(random.random(records) < 0.3)),
        [{"items": ["y"], **picking(deck, "size"), **carry}],
        design={"weight": 1, "certainty": True, "replicates": {"method": "bootstrap", "count": 20}},
        tables=[table("total", "y", by="domain")],
        diagnostics={"bias": False},
    ).estimates
    totals = truth.groupby(data["domain"]).sum().to_numpy()
    assert set(rows["se_naive"]) == {0} and rows["se"].min() > 0
    assert np.mean(rows["se"] ** 2) / np.mean((rows["estimate"] - totals) ** 2) == pytest.approx(1, abs=0.21)
    assert np.mean((rows["ci_low"] <= totals) & (totals <= rows["ci_high"])) > 0.92
