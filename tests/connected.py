"""A tiny survey whose waves take values from the one before."""

import pandas as pd

from surveys import FEW_REPLICATES, NUMBER

NAN = float("nan")
CONNECTED = {
    "input": {"path": "{wave}.csv", "id": "id", "previous": {"columns": ["pay"]}},
    "design": FEW_REPLICATES,
    "items": {"pay": NUMBER | {"deduce": [{"when": "same_job = 1", "value": "previous_pay"}]}},
    "imputation": {
        "steps": [{"items": ["pay"], "cells": ["cell"], "min_donors": 1, "start": "previous-wave"}]
    },
}
INDEPENDENT = CONNECTED | {
    "input": {"path": "{wave}.csv", "id": "id"},
    "items": {"pay": NUMBER},
    "imputation": {"steps": [{"items": ["pay"], "cells": ["cell"], "min_donors": 1}]},
}


def write_wave(folder, name, pay, same_job=0):
    columns = {"id": range(1, 9), "cell": list("aaaabbbb"), "pay": pay, "same_job": same_job}
    pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
