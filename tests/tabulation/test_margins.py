"""`totals: true`, and suppression that survives it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from panels import average, change, panel, panel_spec

from hotdeck.tabulation.complements import TOTAL, complements
from surveys import clustered, clustered_spec, refusal, run, table

STATISTICS = [
    table("mean", "pay"),
    table("percent", "works"),
    table("count"),
    table("quantile", "pay", q=[0.25, 0.5]),
    table("regression", "pay", predictors="weight"),
    table("poverty-rate", "pay"),
]


def test_a_margin_is_the_table_without_that_variable():
    """`works` is imputed, so the domains move in the replicates."""
    by = ["group", "works = 1"]
    margins = [each | {"by": by, "totals": True} for each in STATISTICS]
    apart = [
        each | {"name": f"{each['name']} {number}", "by": some}
        for each in STATISTICS
        for number, some in enumerate([by, by[:1], by[1:], []])
    ]
    together, alone = (
        run(clustered(), **clustered_spec(), tables=each).estimates for each in (margins, apart)
    )
    assert together["domain"].iloc[-1] == "all"
    pd.testing.assert_frame_equal(together.drop(columns="table"), alone.drop(columns="table"))


def test_changes_and_averages_have_margins_and_p_values():
    frames, spec = panel(), panel_spec(publication={"confidence": 0.9})
    for ask in (change, average):
        together = ask(frames, spec, table("gini", "pay", by="group", totals=True))
        alone = pd.concat(
            [ask(frames, spec, table("gini", "pay", by=by)) for by in ("group", [])], ignore_index=True
        )
        pd.testing.assert_frame_equal(together, alone)
        assert together["p_value"].notna().all() == (ask is change)
    # The interval at the level 1 − p ends at zero.
    [row] = change(frames, spec, table("mean", "pay")).itertuples()
    [edge] = change(
        frames, panel_spec(publication={"confidence": max(1 - row.p_value, 0.5)}), table("mean", "pay")
    ).itertuples()
    assert row.p_value < 0.5 and min(abs(edge.ci_low), abs(edge.ci_high)) < 1e-9


def recoverable(domains, records, hidden):
    """The suppressed cells with records whose value is a linear combination of what is published."""
    inner = [(d, c) for d, c in np.argwhere(records > 0) if TOTAL not in domains[d]]

    def vector(domain, categories):
        covers = np.all((domains[domain] == TOTAL) | (domains[domain] == domains), axis=1)
        return [float(covers[d] and c in categories) for d, c in inner]

    every = range(records.shape[1])
    known = [vector(d, [c]) for d, c in np.argwhere(~hidden)]
    # A domain's published row shows its number of records.
    known += [vector(d, every) for d in np.flatnonzero((~hidden).any(axis=1))]
    known = np.array([np.zeros(len(inner)), *known])
    projection = np.linalg.pinv(known) @ known
    wanted = {(d, c): np.array(vector(d, [c])) for d, c in np.argwhere(hidden & (records > 0))}
    return [cell for cell, own in wanted.items() if np.allclose(projection @ own, own)]


def random_table(random):
    """Up to three variables and three categories, with empty cells and absent domains."""
    sizes = random.integers(1, 5, random.integers(1, 4))
    inner = random.poisson(random.lognormal(1.5, 1.5, (*sizes, random.integers(1, 4))))
    keys = list(itertools.product(*([*range(size), TOTAL] for size in sizes)))
    records = np.array(
        [
            inner[tuple(slice(None) if each == TOTAL else slice(each, each + 1) for each in key)].sum(
                tuple(range(len(key)))
            )
            for key in keys
        ]
    )
    return np.array(keys)[records.any(axis=1)], records[records.any(axis=1)].astype(float)


def test_no_suppressed_cell_follows_from_the_published_ones():
    random, exposed, further, shown = np.random.default_rng(0), 0, 0, 0
    for _ in range(150):
        domains, records = random_table(random)
        if not len(records):
            continue
        # Reliability can suppress any cell, a margin too.
        hidden = (records < 3) | (random.random(records.shape) < random.choice([0, 0.05]))
        more = complements(domains, records, hidden)
        assert recoverable(domains, records, hidden | more) == []
        exposed += bool(recoverable(domains, records, hidden))
        further, shown = further + more.sum(), shown + (~hidden).sum()
    assert exposed > 50 and further < shown / 2


def test_one_small_cell_takes_the_three_smallest_corners_and_no_margin():
    sizes = {"ax": 2, "ay": 20, "az": 50, "bx": 60, "by": 60, "bz": 60, "cx": 15, "cy": 12, "cz": 40}
    data = pd.DataFrame([tuple(key) for key, size in sizes.items() for _ in range(size)], columns=["r", "c"])
    tables = [table(name, of, by=["r", "c"], totals=True) for name, of in (("count", None), ("mean", "y"))]
    rows = run(data.assign(y=range(len(data))), tables=tables, publication={"min_records": 5}).estimates
    hidden = rows[rows["status"] == "suppressed"]
    assert hidden["domain"].tolist() == ["r=a, c=x", "r=a, c=y", "r=c, c=x", "r=c, c=y"] * 2
    assert hidden["note"].tolist()[:2] == [
        "suppressed: it rests on fewer than 5 records",
        "suppressed: it would give away a suppressed estimate",
    ]
    assert hidden[["estimate", "n", "deff", "effective_n", "cv"]].isna().all(axis=None)


@pytest.mark.parametrize("publication", [{"min_records": 8}, {"rules": "nces"}])
def test_a_published_table_of_percentages_gives_nothing_away(publication):
    data = clustered().assign(kind=lambda frame: frame["area"] % 5 // 2)
    tables = [table("percent", "kind", by=["group", "stratum % 3"], totals=True)]
    rows = run(data, design=clustered_spec()["design"], tables=tables, publication=publication).estimates
    domains = [
        [
            int(dict(pair.split("=") for pair in text.split(", ") if "=" in pair).get(name, TOTAL))
            for name in tables[0]["by"]
        ]
        for text in rows["domain"][::3]
    ]
    counts = run(data, tables=[tables[0] | {"statistic": "count"}]).estimates["n"].to_numpy().reshape(-1, 3)
    assert rows["note"].str.contains("give away").any()
    assert (
        recoverable(np.array(domains), counts, (rows["status"] == "suppressed").to_numpy().reshape(-1, 3))
        == []
    )


def test_too_many_variables():
    assert "at most 5 variables" in refusal(clustered(), tables=[table("count", by=["psu"] * 6, totals=True)])
