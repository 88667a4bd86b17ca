import re

import numpy as np
import pandas as pd
import pytest

import hotdeck
from hotdeck.diagnostics.universes import unknown_universes
from hotdeck.pipeline import impute_full_sample
from surveys import CATEGORY, NUMBER, run, table

PAY = {"pay": NUMBER | {"universe": "age >= 16"}}


def people():
    """Ten children, twenty adults who lack every answer, and seventy who work."""
    data = pd.DataFrame({"w": 10.0, "age": [8.0] * 10 + [np.nan] * 20 + [40.0] * 70})
    return data.assign(
        works=np.where(data["age"] >= 16, 1, np.nan), pay=np.where(data["age"] >= 16, 100, np.nan)
    )


def found(data, items):
    spec = {"design": {"weight": "w"}, "items": items}
    spec["imputation"] = {"steps": [{"items": [name]} for name in items]}
    sample, _ = impute_full_sample(hotdeck.load_spec(spec), data, "main")
    return unknown_universes(sample.wave, sample.imputed)


def test_the_run_warns_and_both_remedies_work():
    def total(items):
        steps = [{"items": [name], "deck": "random"} for name in items]
        return run(people(), steps, items=items, design={"weight": "w"}, tables=[table("total", "pay")])

    [text] = total(PAY).warnings
    assert text.startswith("the universe of pay is unknown in 20 records") and "because age is null" in text
    not_asked = total({"pay": NUMBER | {"universe": re.search(r"`(coalesce.*)`", text)[1]}})
    assert not_asked.warnings == () and not_asked.estimates["estimate"][0] == 70_000
    imputed = total({"age": NUMBER} | PAY)
    assert not any("is unknown" in each for each in imputed.warnings)
    assert imputed.estimates["estimate"][0] == 1000 * (imputed.completed["age"] >= 16).sum() > 70_000


@pytest.mark.parametrize("universe", ["works = 1", "coalesce(works = 1, false)"])
def test_a_later_item_shares_the_warning_of_the_item_that_it_depends_on(universe):
    items = {"works": CATEGORY | {"universe": "age >= 16"}, "pay": NUMBER | {"universe": universe}}
    texts = found(people(), items)
    assert list(texts) == ["works", "pay"] and texts["works"] == texts["pay"]
    assert "works, pay is unknown in 20 records" in texts["pay"] and "`items.works.universe`" in texts["pay"]
    items["works"]["universe"] = "coalesce(age >= 16, false)"
    assert found(people(), items) == {}


def test_a_null_column_is_harmless_where_a_skipped_item_decides():
    data = people().fillna({"age": 8})
    items = {
        "works": CATEGORY | {"universe": "age >= 16"},
        "pay": NUMBER | {"universe": "works = 1 and sector = 2"},
    }
    data["sector"] = 2 * data["works"]
    assert found(data, items) == {}
    data.loc[99, "sector"] = np.nan
    assert "unknown in 1 record," in found(data, items)["pay"]


def test_a_null_column_matters_where_it_alone_could_bring_the_record_in():
    data = people().assign(adult=lambda data: data["age"] >= 16)
    items = {
        "works": CATEGORY | {"universe": "adult"},
        "pay": NUMBER | {"universe": "works = 1 or age >= 16"},
    }
    assert list(found(data, items)) == ["pay"]


def test_records_without_weight_or_with_a_skip_code_lose_nothing():
    data = people()
    assert found(data.assign(w=data["w"].where(data["age"].notna(), 0)), PAY) == {}
    assert found(data.fillna({"pay": -1}), {"pay": PAY["pay"] | {"skip": [-1]}}) == {}
