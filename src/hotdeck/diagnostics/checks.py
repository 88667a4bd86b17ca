"""The two gates. Their metrics are measured here; in a flow, Great Expectations tests them against the bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.edits.answers import has_failed
from hotdeck.edits.apply import Edited
from hotdeck.edits.contradictions import contradiction
from hotdeck.edits.households import outcome
from hotdeck.errors import GateError, counted, listing
from hotdeck.imputation.full_sample import Imputed
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.threads import in_threads


@dataclass(frozen=True)
class Check:
    """A metric that must lie within its bounds. It holds no record's values."""

    measure: str
    subject: str
    observed: float
    minimum: float = 0
    maximum: float = 0
    # What to tell the user on failure. It may name records.
    message: str = ""
    # Otherwise a failure is a warning.
    stops: bool = True

    @property
    def passes(self) -> bool:
        return self.minimum <= self.observed <= self.maximum


def stop_for(failed: Sequence[Check]) -> None:
    if failed := [check for check in failed if check.stops]:
        others = listing(f"{check.measure} of {check.subject}" for check in failed[1:])
        raise GateError(failed[0].message + (f" These checks failed too: {others}." if others else ""))


def incoming_checks(wave: Wave, edited: Edited) -> list[Check]:
    checks = []
    for edit, counts in zip(wave.plan.edits, edited.counts.to_pylist(), strict=True):
        failed = counts["failed"]
        rate = counts["failed"] / max(counts["checked"], 1)
        if edit.on_fail == "stop":
            ids = edited.failures.filter(pc.field("edit") == edit.name)["id"].to_pylist()
            message = (
                f"{edit.place}: `{edit.rule.text}` fails in {counted(failed, 'record')} (id {listing(ids)}). "
                "Correct the input, or change `on_fail` to `blank` or `warn`."
            )
            checks.append(Check("failures", edit.name, failed, message=message))
        if edit.max_failure_rate is not None:
            message = (
                f"{edit.place}: {failed:,} of the {counts['checked']:,} records checked fail it ({rate:.1%}), and "
                f"the gate allows {edit.max_failure_rate:.1%}. Check the input and the rule, or raise "
                "`max_edit_failure_rate`."
            )
            checks.append(Check("edit failure rate", edit.name, rate, 0, edit.max_failure_rate, message))
    if any(item.min_response_rate is not None for item in wave.plan.items.values()):
        for name, (answered, asked) in response_counts(wave, edited).items():
            item = wave.plan.items[name]
            rate = answered / asked if asked else 1
            if item.min_response_rate is not None:
                message = (
                    f"{item.place}: the response rate is {rate:.1%} ({answered:,} of {asked:,}"
                    f"{' households' * bool(item.within)}), and the gate needs "
                    f"{item.min_response_rate:.1%}. Check the input and the item's `universe`, or lower "
                    "`min_response_rate`."
                )
                checks.append(Check("response rate", name, rate, item.min_response_rate, 1, message))
    if not all(check.passes for check in checks):
        rows = np.flatnonzero(types.trues(pc.is_in(wave.ids, edited.failures["id"].combine_chunks())))
        if text := contradiction(wave, rows):
            return [replace(check, message=text) for check in checks]
    return checks


def response_counts(wave: Wave, edited: Edited) -> dict[str, tuple[int, int]]:
    """For each item, the records that answered and those known to be in its universe, before imputation.

    For a household's item, it counts households.
    """
    records = wave.records(edited.items)
    counts = {}
    for item in (item for step in wave.plan.steps for item in step.items):
        inside = records.holds(item.universe)
        values = np.where(inside, records.items[item.name], np.nan)
        answered = ~np.isnan(values) & ~wave.is_overridden(item.name)
        if item.within:
            households = wave.households(item.within)
            answered, inside = (households.any(each)[households.first] for each in (answered, inside))
        counts[item.name] = (int(answered.sum()), int(inside.sum()))
        records = records.replacing({item.name: values})
    return counts


def completed_checks(wave: Wave, imputed: Imputed) -> list[Check]:
    """Checks of the completed values against the spec and the input, which do not trust the chain's flags."""
    completed = wave.records(imputed.items)
    audited = imputed.audit.group_by("item", use_threads=False).aggregate([("id", "list")])
    audited_ids = dict(zip(audited["item"].to_pylist(), audited["id_list"], strict=True))
    failures = []
    defect = "This is a defect in hotdeck: please report it."
    for name, item in wave.plan.items.items():
        values = completed.items[name]
        inside = completed.holds(item.universe)
        changed = types.present(wave.columns[name]) & (values != wave.incoming.items[name])
        changed |= wave.is_overridden(name)
        if name in audited_ids:
            changed[changed] = ~types.trues(pc.is_in(wave.ids.filter(changed), audited_ids[name].values))
        failures += [
            ("missing in universe", name, item.place, inside & np.isnan(values), defect),
            ("present outside universe", name, item.place, ~inside & ~np.isnan(values), defect),
            ("changed without audit row", name, item.place, changed, defect),
        ]
        if item.imputed_when:
            lost = wave.is_kept(name) & ((values != wave.kept.get(name, values)) | ~imputed.filled(name))
            failures.append(("without the producer's imputed value", name, item.place, lost, defect))
    remedy = (
        "A universe may have erased an answer that the rule needs: add a `deduce` rule, or check what "
        "the edit blanks."
    )
    edits = [
        edit for edit in wave.plan.edits if edit.binds_imputation and (edit.items or edit.on_fail == "stop")
    ]
    outcomes = in_threads(lambda edit: outcome(edit, completed), edits)
    failures += [
        ("failing after imputation", edit.name, edit.place, has_failed(passes), remedy)
        for edit, passes in zip(edits, outcomes, strict=True)
    ]
    return [
        Check(
            measure,
            subject,
            int(fails.sum()),
            message=_failure_message(place, measure, wave.ids.filter(fails), advice),
        )
        for measure, subject, place, fails, advice in failures
    ]


def _failure_message(place: str, measure: str, ids: pa.Array, advice: str) -> str:
    return f"{place}: {counted(len(ids), 'record')} {measure} (id {listing(ids.to_pylist())}). {advice}"
