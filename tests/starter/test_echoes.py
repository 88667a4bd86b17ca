"""A column that follows from an item is no filter for it."""

import numpy as np
import pandas as pd
import pytest

from first_specs import first_spec

SIZE = 1500


def people():
    """Those over 15 are asked for `y`, and a tenth of them do not answer."""
    random = np.random.default_rng(0)
    age = random.integers(0, 90, SIZE)
    y = np.where((age >= 16) & (random.random(SIZE) > 0.1), random.normal(50, 9, SIZE), np.nan)
    return pd.DataFrame({"id": np.arange(SIZE), "age": age, "y": y})


def eurostat_flag(data):
    return np.select([data.age < 16, data.y.isna()], [-2, -1], data.y > 40)


def bands(data, word):
    return pd.cut(data.y, [0, 45, 55, 100], labels=["low", "middle", "high"]).astype(object).fillna(word)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("y_f", eurostat_flag),
        ("y_miss", lambda data: data.y.isna().astype(int)),
        ("missing_y", lambda data: data.y.isna() & (data.age >= 16)),
        ("level", lambda data: bands(data, "Not measured")),
    ],
)
@pytest.mark.parametrize("place", [2, 3])
def test_a_record_of_nonresponse_changes_nothing(tmp_path, name, values, place):
    data = people()
    data["z"] = data.y.where(data.y.isna(), data.id % 97 + 0.5)
    data.insert(place, name, values(data))
    spec = first_spec(tmp_path, data)
    assert spec.items == {name: {"type": "number", "universe": "age >= 16"} for name in "yz"}
    assert f"recorded in {name}, which is no filter" in spec.comments
    assert spec.result.completed.y.notna().equals(data.age >= 16)


def test_a_finer_form_of_a_category_with_codes_for_its_gaps_is_no_filter(tmp_path):
    data = people().query("age >= 16")
    language = np.where(data.y.isna(), 98 + data.id % 2, data.id % 4 + 1)
    data = data.assign(y=np.where(language < 98, language.clip(max=3), np.nan), national=528000 + language)
    assert first_spec(tmp_path, data).items == {"y": {"type": "category"}}


def test_a_flag_still_shows_the_skips_whose_filter_is_not_in_the_file(tmp_path):
    data = people().query("age >= 10")
    spec = first_spec(tmp_path, data.assign(y_f=eurostat_flag(data)).drop(columns="age"))
    assert spec.items == {} and "with y_f = -2 have no answer, which looks like a skip" in spec.comments


@pytest.mark.parametrize(
    ("name", "values", "place", "reason"),
    [
        ("done", lambda data: data.y.notna().astype(int), 3, "comes later in the file"),
        ("done", lambda data: (data.y.notna() | (data.age < 16)).astype(int), 3, "comes later in the file"),
        ("y_any", lambda data: data.y.notna().astype(int), 2, "is named after it"),
        ("level", lambda data: bands(data, "other"), 2, "follows from its answers"),
    ],
)
def test_an_item_is_left_out_if_the_file_cannot_tell(tmp_path, name, values, place, reason):
    data = people()
    data.insert(place, name, values(data))
    spec = first_spec(tmp_path, data, items=["y"])
    assert spec.items == {} and f"{name} fits its gaps exactly, but {reason}" in spec.comments


def test_a_filter_is_credible_if_it_comes_first_or_leaves_some_nonresponse(tmp_path):
    data = people()
    data.insert(2, "works", data.y.notna().astype(int))
    assert first_spec(tmp_path, data).universes == {"y": "works = 1"}
    data["y_any"] = data.pop("works")
    assert first_spec(tmp_path, data.assign(y=data.y.where(data.id % 20 > 0))).universes == {"y": "y_any = 1"}


def test_a_joined_filter_does_not_come_later(tmp_path):
    data = people()
    data[["id"]].assign(works=data.y.notna().astype(int)).to_csv(tmp_path / "frame.csv", index=False)
    assert first_spec(tmp_path, data, join=tmp_path / "frame.csv").universes == {"y": "works = 1"}
