import numpy as np

from hotdeck.report.dashboard import Point, Series, dashboard_page


def breaks(values):
    return Series("", [Point(str(wave), value, noise=1.0) for wave, value in enumerate(values)], 1).breaks


def test_a_jump_breaks_from_the_history_and_chance_seldom_does():
    years = np.random.default_rng(0).normal(size=(1000, 12))
    assert np.mean([bool(breaks(year)) for year in years]) < 0.01
    years[:, 8] += 10
    assert np.mean([list(breaks(year)) == ["8"] for year in years]) > 0.95


def test_rounding_in_a_total_with_no_standard_error_is_no_break():
    totals = [1e6, 1e6, 1e6, 1e6 + 1e-7, 1.1e6]
    points = [Point(str(wave), total, noise=0.0) for wave, total in enumerate(totals)]
    assert list(Series("", points, 0).breaks) == ["4"]


def test_an_estimate_that_lacks_a_standard_error_is_still_watched():
    points = [*(Point(str(wave), 10.0, noise=1.0) for wave in range(3)), Point("3", 30.0)]
    assert list(Series("", points, 0).breaks) == ["3"]


def page_of(old_release, changes, se=0.1):
    """A panel whose level has a standard error of 1, and whose changes have `se`."""
    manifest, metrics = old_release
    row, level, waves = metrics["estimates"][0], 100.0, []
    for number, change in enumerate([None, *changes]):
        level += change or 0
        own = {"estimates": [row | {"estimate": level, "se": 1.0, "ci_low": level - 2, "ci_high": level + 2}]}
        if change is not None:
            numbers = {"estimate": change, "se": se, "ci_low": change - 2 * se, "ci_high": change + 2 * se}
            own["changes"] = [row | numbers | {"lag": 1, "waves": f"{number} - {number - 1}"}]
        releases = [{"manifest": manifest, "metrics": metrics | own}]
        waves.append({"name": str(number), "status": "published", "stale": None, "releases": releases})
    return dashboard_page({"survey": waves})


def test_a_break_is_judged_by_the_interval_of_the_change(old_release):
    jump = [0.1, -0.1, 0.0, 0.05, 1.5]
    assert "Wave 5 breaks from its history in “Change in mean" in page_of(old_release, jump)
    assert "none breaks from its history" in page_of(old_release, jump, se=1.0)
    trend = [3.0, 3.1, 2.9, 3.0, 3.1, 3.0]
    assert "none breaks from its history" in page_of(old_release, trend)


def test_a_short_history_says_nothing_of_breaks(old_release):
    assert "breaks from its history" not in page_of(old_release, [0.1, 50.0])


def test_a_table_that_was_redefined_starts_a_new_series(old_release):
    manifest, metrics = old_release
    tables = [each | {"where": "area > 3"} for each in manifest["spec"]["tables"]]
    manifests = (manifest, manifest | {"spec": manifest["spec"] | {"tables": tables}})
    waves = [
        {
            "name": name,
            "status": "published",
            "stale": None,
            "releases": [{"manifest": each, "metrics": metrics}],
        }
        for name, each in zip("12", manifests, strict=True)
    ]
    assert dashboard_page({"survey": waves}).count('class="whisker"') == len(metrics["estimates"])
