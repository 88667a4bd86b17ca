"""Runs of the library on stacks of household samples, and estimated against true variance from them."""

import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import hotdeck
from validity.cases import DECKS, SCHEMES
from validity.households import acs
from validity.households.cases import REPLICATE_WEIGHTS, SURVEYS, Case, Survey
from validity.households.classing import AS_IT_IS, classing
from validity.runs import FULL_RESPONSE, TOKEN_REPLICATES
from validity.study import summary
from validity.surveys import Keys, answered

SAMPLES_IN_A_RUN = 100


@dataclass(frozen=True)
class Run:
    """Its random numbers depend on its survey, purpose and number alone, so schemes and classings are paired."""

    survey: str
    deck: str
    # None for a run that only adds to the true variance.
    scheme: str | None
    classings: tuple[str, ...]
    number: int

    def perform(self) -> pd.DataFrame:
        """A row for each sample, statistic and classing. With a finite population, less the population's value."""
        survey = SURVEYS[self.survey]
        random = np.random.default_rng([zlib.crc32(self.survey.encode()), self.scheme is None, self.number])
        data = survey.draw(SAMPLES_IN_A_RUN, random)
        origin: pd.Series | float = 0.0
        if "is_sampled" in data:
            origin = _estimates(survey, with_full_response(survey, data).assign(weight=1.0))
            data = data[data["is_sampled"]].reset_index(drop=True)
        if survey.weights:
            weights = survey.weights | {"weight": REPLICATE_WEIGHTS[self.scheme or "ACS"]}
            data = acs.with_weights(data, weights, has_replicates=self.scheme is not None)
        spec = spec_of(survey, self.deck, random)
        full = _estimates(survey, with_full_response(survey, data)) - origin
        if self.scheme is None:
            estimate = _estimates(survey, completed(spec, data)) - origin
            return pd.DataFrame({"estimate": estimate, "full_response": full}).reset_index()
        rows = []
        for way in self.classings:
            with classing(way):
                own = _published(survey, spec | {"design": self._design(survey)}, data, way == AS_IT_IS)
            own = own.loc[full.index]
            own[["estimate", "ci_low", "ci_high"]] = own[["estimate", "ci_low", "ci_high"]].sub(
                origin, axis=0
            )
            rows.append(own.assign(full_response=full, classing=way))
        return pd.concat(rows).reset_index()

    def _design(self, survey: Survey) -> Keys:
        if not survey.weights:
            assert self.scheme is not None
            return {"weight": "weight", "psu": "psu", **SCHEMES[self.scheme], **survey.design}
        # Stated, because factors with much added to them look as if they had another multiplier.
        scheme = {"method": "sdr", "multiplier": 4 / acs.REPLICATES}
        designs = {
            name: {"weight": name, "replicates": scheme | {"columns": f"{name}{{1..{acs.REPLICATES}}}"}}
            for name in survey.weights
        }
        return designs.pop("weight") | {"weights": designs}


def spec_of(survey: Survey, deck: str, random: np.random.Generator) -> Keys:
    """Without tables, and with the design that is enough for the completed file."""
    sums = ("income", answered("income"))
    return {
        "seed": int(random.integers(2**31)),
        "design": {"weight": "weight", **TOKEN_REPLICATES},
        "derived": {f"family_{name}": {"value": f"sum({name})", "within": "household"} for name in sums},
        "items": survey.items,
        "imputation": {
            "defaults": DECKS[deck],
            "steps": [step | {"cells": ["sample", *step["cells"]]} for step in survey.steps],
        },
        "tables": [],
        "publication": {"proportion_interval": "t"},
        "diagnostics": {"bias": False},
    }


def completed(spec: Keys, data: pd.DataFrame) -> pd.DataFrame:
    result = _run(spec, data).completed
    return data.assign(**{item: result[item].to_numpy(float, na_value=np.nan) for item in spec["items"]})


def with_full_response(survey: Survey, data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(**{item: data[answered(item)] for item in survey.items})


def _run(spec: Keys, data: pd.DataFrame) -> hotdeck.Result:
    with warnings.catch_warnings(action="ignore", category=hotdeck.HotdeckWarning):
        return hotdeck.run(hotdeck.load_spec(spec), data)


def _estimates(survey: Survey, frame: pd.DataFrame) -> pd.Series:
    by_table = {
        name: pd.Series(each.of_samples(frame, frame[each.table.get("weights", "weight")]))
        for name, each in survey.statistics.items()
    }
    return pd.concat(by_table, names=["table", "sample"])


def _published(survey: Survey, spec: Keys, data: pd.DataFrame, wants_complete: bool) -> pd.DataFrame:
    """By table and sample. Fixed weights have a ratio of their own, so they also get `se_complete`."""
    columns = {"": {item: item for item in survey.items}}
    if survey.weights and wants_complete:
        columns[FULL_RESPONSE] = {item: answered(item) for item in survey.items}
    tables = [
        each.table | {"name": name + suffix, "of": each.table["of"].format(**own), "by": ["sample"]}
        for suffix, own in columns.items()
        for name, each in survey.statistics.items()
    ]
    rows = _run(spec | {"tables": tables}, data).estimates
    rows["sample"] = rows["domain"].str.removeprefix("sample=").astype(int)
    is_full = rows["table"].str.endswith(FULL_RESPONSE)
    rows = rows.assign(table=rows["table"].str.removesuffix(FULL_RESPONSE)).set_index(["table", "sample"])
    own = rows.loc[~is_full.to_numpy(), ["estimate", "se", "se_naive", "ci_low", "ci_high", "note"]]
    return own.assign(se_complete=rows.loc[is_full.to_numpy(), "se"])


def runs_of(case: Case) -> tuple[list[Run], list[Run]]:
    """Those that estimate the variance, and those from which its true value comes."""
    estimating, drawing = (range(each // SAMPLES_IN_A_RUN) for each in (case.samples, case.truth_samples))
    return (
        [Run(case.survey, case.deck, case.scheme, case.classings, each) for each in estimating],
        [Run(case.survey, case.deck, None, (), each) for each in drawing],
    )


def compare(case: Case, result_of: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    """A row for each statistic and classing. The errors are Monte Carlo standard errors."""
    estimated, drawn = (pd.concat(map(result_of, runs), ignore_index=True) for runs in runs_of(case))
    labels = {"survey": case.survey, "deck": case.deck, "scheme": case.scheme, "samples": case.samples}
    return pd.DataFrame(
        labels | {"statistic": table} | each
        for table, rows in estimated.groupby("table", sort=False)
        for each in _summaries(rows, drawn[drawn["table"] == table])
    )


def _summaries(rows: pd.DataFrame, truth: pd.DataFrame) -> Iterator[Keys]:
    """`change` is the ratio less that of `split` on the same samples."""
    as_it_is = rows[rows["classing"] == AS_IT_IS]
    complete = _ratio(as_it_is["se_complete"] ** 2, truth["full_response"])
    for way, own in rows.groupby("classing", sort=False):
        change = (own["se"] ** 2 - as_it_is["se"].to_numpy() ** 2) / truth["estimate"].var()
        yield (
            {"classing": way}
            | summary(own.assign(note=own["note"] != ""), truth["estimate"])
            | {"warned": own["note"].str.contains("lies within households").mean()}
            | {"change": change.mean(), "change_error": change.sem()}
            | dict(zip(("complete", "complete_error"), complete, strict=True))
        )


def _ratio(variances: pd.Series, truth: pd.Series) -> tuple[float, float]:
    ratio, squares = variances.mean() / truth.var(), (truth - truth.mean()) ** 2
    return ratio, np.hypot(variances.sem(), ratio * squares.sem()) / truth.var()
