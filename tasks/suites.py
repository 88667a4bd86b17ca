"""A user's own Great Expectations suite, run on the records. Of its results only pass or fail and a count are kept."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hotdeck.diagnostics.checks import Check
from hotdeck.errors import HotdeckError, counted
from hotdeck.imputation.full_sample import Imputed
from hotdeck.records.wave import Wave
from hotdeck.release.completed_file import as_frame, as_they_came, completed_file, in_input_order


@dataclass(frozen=True)
class ExpectationCheck(Check):
    """The result of one expectation of a user's suite. `measure` is its type, and `subject` its columns."""

    severity: str = "critical"
    # What the suite's author wrote about it. Its bounds and sets are left out, since they may be records' values.
    description: str | None = None
    # The records that break it, even if `mostly` lets it pass. None if it is about a whole column or table.
    unexpected: int | None = None


def batch_of(frame: pd.DataFrame, name: str) -> Any:
    # Its import takes seconds, which a run that stops earlier need not pay.
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    # Some of its modules set their own level to INFO. Warnings still reach standard error.
    logging.getLogger("great_expectations").propagate = False
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("hotdeck").add_dataframe_asset(name)
    return asset.add_batch_definition_whole_dataframe(name).get_batch({"dataframe": frame})


def suite_checks(wave: Wave, imputed: Imputed | None, suites: Mapping[str, str]) -> list[Check]:
    """Of the completed file, or else of the incoming one. `suites` are by their key in the spec."""
    key = "gates.incoming_suite" if imputed is None else "gates.completed_suite"
    if key not in suites:
        return []
    table = (
        in_input_order(wave, as_they_came(wave).table())
        if imputed is None
        else completed_file(wave, imputed).table
    )
    return _validate(suites[key], as_frame(table), wave.plan.spec.place(key))


def _validate(text: str, frame: pd.DataFrame, place: str) -> list[Check]:
    """A check for each expectation. One whose severity is below critical warns, and does not stop the run."""
    import great_expectations as gx

    batch, expectations = batch_of(frame, "records"), _expectations(text, place)
    for number, expectation in enumerate(expectations):
        expectation.meta = {"number": number}
    results = batch.validate(
        gx.ExpectationSuite("records", expectations=expectations), result_format="BASIC"
    ).results
    checks: list[Check] = []
    for result in sorted(results, key=lambda result: result.expectation_config.meta["number"]):
        config = result.expectation_config
        columns = [config.kwargs[key] for key in ("column", "column_A", "column_B") if key in config.kwargs]
        subject = ", ".join([*columns, *(config.kwargs.get("column_list") or ())]) or "the table"
        expectation = expectations[config.meta["number"]]
        what = f"{place}: {config.type} on {subject}"
        if expectation.description:
            what += f" ({expectation.description.rstrip('.')})"
        raised = [
            each
            for each in (result.exception_info, *result.exception_info.values())
            if isinstance(each, dict)
        ]
        if reasons := [each["exception_message"] for each in raised if each.get("raised_exception")]:
            raise HotdeckError(
                f"{what} cannot be judged: {reasons[0].splitlines()[0].rstrip('.')}. Correct the suite."
            )
        # The expectations about a whole column may count distinct values instead.
        count = result.result.get("unexpected_count") if "element_count" in result.result else None
        message = (
            f"{what} fails{' in ' + counted(count, 'record') if count else ''}. Check the data and the suite."
        )
        checks.append(
            ExpectationCheck(
                config.type,
                subject,
                observed=0 if result.success else count or 1,
                message=message,
                stops=expectation.severity == "critical",
                severity=expectation.severity.value,
                description=expectation.description,
                unexpected=count,
            )
        )
    return checks


def _expectations(text: str, place: str) -> list[Any]:
    from great_expectations.exceptions.exceptions import GreatExpectationsError
    from great_expectations.expectations.expectation_configuration import expectationConfigurationSchema

    try:
        listed = json.loads(text)["expectations"]
        expectations = [
            expectationConfigurationSchema.load(each | {"id": None}).to_domain_obj() for each in listed
        ]
    except GreatExpectationsError as error:
        raise HotdeckError(f"{place}: {str(error).splitlines()[0].rstrip('.')}. Correct the suite.") from None
    except Exception:
        # Its own copies of pydantic and marshmallow each have their errors.
        expectations = []
    if not expectations:
        raise HotdeckError(
            f"{place}: this is not a suite with expectations. Save one with json.dump(suite.to_json_dict(), file)."
        )
    return expectations
