"""The estimates in their final form, with the publication rules applied to them and to the items' profiles."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck import notes
from hotdeck.arrays import Bools, Floats
from hotdeck.diagnostics.diagnose import Diagnosed
from hotdeck.diagnostics.universes import unknown_universes
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.records import column_types as types
from hotdeck.spec.plan import Plan
from hotdeck.tabulation import reliability_rules
from hotdeck.tabulation.bias_notes import bias_notes, bias_warning, limit_of_chance
from hotdeck.tabulation.korn_graubard import korn_graubard
from hotdeck.tabulation.rows import Tabulated
from hotdeck.variance.imputed_sample import ImputedSample

PUBLISHED, FLAGGED, SUPPRESSED = "published", "flagged", "suppressed"


@dataclass(frozen=True)
class Estimates:
    public: pa.Table
    # The estimates with nothing suppressed, for microdata/.
    whole: pa.Table
    warnings: list[str]


def final_estimates(sample: ImputedSample, tabulated: Tabulated, diagnosed: Diagnosed) -> Estimates:
    start = 0
    tables = []
    biases = diagnosed.biases
    universes = unknown_universes(sample.wave, sample.imputed)
    beyond_chance = limit_of_chance(biases)
    for domain_sums in sample.domain_sums:
        table = domain_sums.table
        size = math.prod(domain_sums.estimate_shape) * len(table.methods)
        table_biases = biases.filter(pc.equal(biases["table"], table.name))
        general = [text for item, text in universes.items() if item in table.items]
        tables.append(
            _Table(
                sample.under(table),
                domain_sums,
                tabulated.estimates.slice(start, size),
                table_biases,
                beyond_chance,
                general,
            )
        )
        start += size
    empty = _with_columns(tabulated.estimates.slice(0, 0), np.empty(0), [], [])
    public = pa.concat_tables([empty, *(each.public().filter(each.is_shown) for each in tables)])
    whole = pa.concat_tables([empty, *(each.whole.filter(each.is_shown) for each in tables)])
    biased = {each.name: count for each in tables if (count := each.biased_and_shown())}
    warnings = tabulated.warnings["warning"].to_pylist()
    if biased:
        warnings.append(bias_warning(biased, sum(each.biased_and_shown(with_remedy=True) for each in tables)))
    return Estimates(public, whole, warnings)


def public_profiles(plan: Plan, diagnosed: Diagnosed, estimates: pa.Table) -> list[dict[str, Any]]:
    """The items' profiles, without the distribution of an item that has a suppressed whole-file estimate."""
    hidden = estimates.filter((pc.field("status") == SUPPRESSED) & (pc.field("domain") == "all"))
    tables = set(hidden["table"].to_pylist())
    items = {
        item
        for table in plan.tables
        if table.name in tables
        for each in table.measures
        for item in each.items
    }
    profiles = map(json.loads, diagnosed.profiles["json"].to_pylist())
    return [each | {"distribution": []} if each["item"] in items else each for each in profiles]


class _Table:
    """One table's rows, as arrays of the shape (domains, categories, methods)."""

    def __init__(
        self,
        sample: ImputedSample,
        domain_sums: DomainSums,
        rows: pa.Table,
        biases: pa.Table,
        beyond_chance: float,
        general_notes: list[str],
    ) -> None:
        self._sample = sample
        self._domain_sums = domain_sums
        self._rows = rows
        self._shape = shape = (*domain_sums.estimate_shape, len(domain_sums.table.methods))
        self.name = domain_sums.table.name
        self.is_shown = np.broadcast_to(np.expand_dims(domain_sums.statistic.has_row(), -1), shape).ravel()
        self._rulings = self._apply_rules()
        # One method's row would give away another's estimate.
        self._is_suppressed = self._any(suppresses=True).any(axis=2, keepdims=True) & np.ones(shape, bool)
        self._bias = bias_notes(rows, biases, shape, beyond_chance)
        reasons = [""] * rows.num_rows
        for row in np.flatnonzero(self._any(suppresses=False) | self._is_suppressed).tolist():
            reasons[row] = self._reason(row)
        texts = [
            notes.joined([reason, of_bias, *notes.split(others), *general_notes])
            for reason, of_bias, others in zip(
                reasons, self._bias.notes, rows["note"].to_pylist(), strict=True
            )
        ]
        status = np.where(
            self._is_suppressed, SUPPRESSED, np.where(self._any(suppresses=False), FLAGGED, PUBLISHED)
        )
        self.whole = _with_columns(self._rows, self._bias.bias.ravel(), status.ravel().tolist(), texts)

    def public(self) -> pa.Table:
        hidden = self._is_suppressed.ravel()
        table = self.whole
        if not hidden.any():
            return table
        columns = {
            name: types.nulled(types.plain(table[name]), hidden)
            if types.is_numeric(table[name]) and name != "df"
            else table[name]
            for name in table.column_names
        }
        reasons = [self._reason(row) if is_hidden else None for row, is_hidden in enumerate(hidden)]
        return pa.table(columns | {"note": pc.coalesce(pa.array(reasons, pa.string()), table["note"])})

    def biased_and_shown(self, *, with_remedy: bool = False) -> int:
        counts = self._bias.is_beyond_chance & ~self._is_suppressed
        return int(np.sum((counts & self._bias.has_remedy if with_remedy else counts).any(axis=2)))

    def _apply_rules(self) -> list[reliability_rules.Ruling]:
        """The rulings of the publication rules. Proportions first get their intervals, which the rules need."""
        sample, domain_sums = self._sample, self._domain_sums
        settings = sample.wave.plan.spec.settings.publication
        design = sample.design
        statistic = domain_sums.statistic
        weight = design.replicates.full_weight
        rulings: list[reliability_rules.Ruling] = []
        estimate, se, df = map(self._array, ("estimate", "se", "df"))
        if settings.min_records:
            records = np.broadcast_to(domain_sums.fewest_records(weight)[..., np.newaxis], self._shape)
            rulings += reliability_rules.too_few(records, settings.min_records, statistic.counts_categories)
        if domain_sums.proportion_scale and settings.proportion_interval == "korn-graubard":
            whole = domain_sums.proportion_scale
            proportions = korn_graubard(
                estimate / whole, se / whole, self._array("n"), df, design.fpc_replicates is not None
            )
            for name, end in (("ci_low", proportions.low), ("ci_high", proportions.high)):
                column = types.from_floats(np.where(np.isnan(se), np.nan, whole * end).ravel())
                self._rows = self._rows.set_column(self._rows.column_names.index(name), name, column)
            if "nchs" in settings.rules:
                if design.units is not None:
                    by_psus = reliability_rules.domain_df(domain_sums, design.units, weight).reshape(-1, 1, 1)
                    df = np.broadcast_to(np.minimum(sample.df, by_psus), self._shape)
                rulings += [
                    reliability_rules.no_standard_error(estimate, se),
                    *reliability_rules.nchs(proportions, df),
                ]
        if "nces" in settings.rules:
            rulings.append(reliability_rules.no_standard_error(estimate, se))
        # A contrast near zero is a finding, however large its coefficient of variation.
        if "nces" in settings.rules and not statistic.is_contrast:
            rulings += reliability_rules.nces(estimate, se)
        return rulings

    def _any(self, suppresses: bool) -> Bools:
        applying = [each.applies for each in self._rulings if each.suppresses == suppresses]
        return np.asarray(np.any([np.zeros(self._shape, bool), *applying], axis=0))

    def _reason(self, row: int) -> str:
        domain, category, method = np.unravel_index(row, self._shape)
        is_suppressed = self._is_suppressed.flat[row]
        reason = next(
            each.reason
            for each in self._rulings
            if each.suppresses == is_suppressed
            and each.applies[domain, category, slice(None) if is_suppressed else method].any()
        )
        return f"{SUPPRESSED if is_suppressed else FLAGGED}: {reason}"

    def _array(self, column: str) -> Floats:
        return types.floats(self._rows[column]).reshape(self._shape)


def _with_columns(rows: pa.Table, bias: Floats, status: list[str], texts: list[str]) -> pa.Table:
    place = rows.column_names.index("note")
    rows = rows.set_column(place, "note", pa.array(texts, pa.string()))
    return rows.add_column(place + 1, "status", pa.array(status, pa.string())).add_column(
        place + 2, "bias", types.from_floats(bias)
    )
