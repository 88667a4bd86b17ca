"""Running a spec on a few columns, mostly to see what one expression gives."""

import pandas as pd
import pytest

import hotdeck

DESIGN = {"weight": 1, "replicates": {"method": "bootstrap", "count": 2}}


def run(columns, **keys):
    return hotdeck.run(
        hotdeck.load_spec({"design": DESIGN, "diagnostics": {"bias": False}} | keys), pd.DataFrame(columns)
    )


def derived(columns, expression, **keys):
    return run(columns, derived={"z": expression}, **keys).completed["z"].tolist()


def refusal(columns, expression, **keys):
    with pytest.raises(hotdeck.HotdeckError) as caught:
        derived(columns, expression, **keys)
    return str(caught.value)


def warnings_of(columns, expression, **keys):
    return run(columns, derived={"z": expression}, **keys).warnings
