"""The estimates in their final form, with the publication rules applied to them and to the items' profiles."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck import notes
from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.diagnose import Diagnosed
from hotdeck.diagnostics.universes import unknown_universes
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.records import column_types as types
from hotdeck.spec.plan import Plan
from hotdeck.tabulation import reliability_rules
from hotdeck.tabulation.bias_notes import bias_notes, bias_warning, limit_of_chance
from hotdeck.tabulation.complements import TOTAL, complements
from hotdeck.tabulation.korn_graubard import korn_graubard
from hotdeck.tabulation.reliability_rules import Ruling
from hotdeck.tabulation.rows import Tabulated
from hotdeck.variance.imputed_sample import ImputedSample

PUBLISHED, FLAGGED, SUPPRESSED = "published", "flagged", "suppressed"


@dataclass(frozen=True)
class Estimates:
    public: pa.Table
    # The estimates with nothing suppressed, for microdata/.
    whole: pa.Table
    warnings: list[str]
    # (rows,) Whether `min_records` hides the row, for its own sake or for another's.
    is_confidential: Bools


def final_estimates(sample: ImputedSample, tabulated: Tabulated, diagnosed: Diagnosed) -> Estimates:
    universes = unknown_universes(sample.wave, sample.imputed)
    beyond_chance = limit_of_chance(diagnosed.biases)
    rows, biases = (
        sample.by_table(tabulated.estimates, by_method=True),
        sample.by_table(diagnosed.biases, by_method=False),
    )
    parts = [
        _Part(sample, [sample.domain_sums[number] for number in numbers], own_rows, own_biases, beyond_chance)
        for numbers, own_rows, own_biases in zip(sample.versions, rows, biases, strict=True)
    ]
    biased: dict[str, int] = {}
    for name, of_table in groupby(parts, key=lambda each: each.table.name):
        _protect(own := list(of_table))
        if count := sum(each.biased_and_shown() for each in own):
            biased[name] = count
    empty = _with_columns(tabulated.estimates.slice(0, 0), np.empty(0), [], [])
    wholes = [
        each.whole([text for item, text in universes.items() if item in each.table.items]) for each in parts
    ]
    both = list(zip(parts, wholes, strict=True))
    warnings = tabulated.warnings["warning"].to_pylist()
    if biased:
        warnings.append(bias_warning(biased, sum(each.biased_and_shown(with_remedy=True) for each in parts)))
    return Estimates(
        public=pa.concat_tables(
            [empty, *(part.public(whole).filter(part.is_shown.ravel()) for part, whole in both)]
        ),
        whole=pa.concat_tables([empty, *(whole.filter(part.is_shown.ravel()) for part, whole in both)]),
        warnings=warnings,
        is_confidential=np.concatenate([np.zeros(0, bool), *(each.confidential_rows() for each in parts)]),
    )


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


class _Part:
    """The rows of a table's inner cells, or of one margin, as arrays of the shape (domains, categories, methods)."""

    def __init__(
        self,
        sample: ImputedSample,
        versions: Sequence[DomainSums],
        rows: pa.Table,
        biases: pa.Table,
        beyond_chance: float,
    ) -> None:
        """`versions` has the sums for each plausible value, or one."""
        self.domain_sums = domain_sums = versions[0]
        self.table = domain_sums.table
        self._sample, self._rows = sample.under(self.table), rows
        self._shape = shape = (*domain_sums.estimate_shape, len(self.table.methods))
        self.is_shown = np.broadcast_to(np.expand_dims(domain_sums.statistic.has_row(), -1), shape)
        weight = self._sample.design.replicates.full_weight
        smallest = np.array([np.broadcast_to(each.fewest_records(weight), shape[:2]) for each in versions])
        # (domains, categories) Where one side of a difference is empty, its other side is still in the margins.
        self.records = (
            smallest.max(axis=0) if domain_sums.statistic.counts_categories else self._array("n")[..., 0]
        )
        self.is_confidential = np.zeros(shape[:2], bool)
        self.rulings: list[Ruling] = []
        if fewest := sample.wave.plan.spec.settings.publication.min_records:
            self.rulings.append(
                reliability_rules.too_few(
                    np.broadcast_to(smallest.min(axis=0)[..., np.newaxis], shape), fewest
                )
            )
            self.is_confidential = self.rulings[0].applies[..., 0]
        self.rulings += self._apply_rules()
        self._bias = bias_notes(self._rows, biases, shape, beyond_chance, domain_sums.statistic.is_test)

    @property
    def is_suppressed(self) -> Bools:
        """One method's row would give away another's estimate."""
        return np.broadcast_to(self._any(suppresses=True).any(axis=2, keepdims=True), self._shape)

    def suppress(self, reason: str, cells: Bools, *, is_confidential: bool) -> None:
        """`cells` broadcasts to (domains, categories). Confidentiality is named before reliability."""
        ruling = Ruling(reason, np.broadcast_to(cells[..., np.newaxis], self._shape))
        self.rulings.insert(1 if is_confidential else len(self.rulings), ruling)
        self.is_confidential = self.is_confidential | (cells & is_confidential)

    def confidential_rows(self) -> Bools:
        return np.asarray(np.broadcast_to(self.is_confidential[..., np.newaxis], self._shape)[self.is_shown])

    def whole(self, general_notes: list[str]) -> pa.Table:
        texts = [
            notes.joined([reason, of_bias, *notes.split(others), *general_notes])
            for reason, of_bias, others in zip(
                self._reasons, self._bias.notes, self._rows["note"].to_pylist(), strict=True
            )
        ]
        status = np.where(
            self.is_suppressed, SUPPRESSED, np.where(self._any(suppresses=False), FLAGGED, PUBLISHED)
        )
        return _with_columns(self._rows, self._bias.bias.ravel(), status.ravel().tolist(), texts)

    def public(self, whole: pa.Table) -> pa.Table:
        hidden = self.is_suppressed.ravel()
        if not hidden.any():
            return whole
        columns = {
            name: types.nulled(types.plain(whole[name]), hidden)
            if types.is_numeric(whole[name])
            else whole[name]
            for name in whole.column_names
        }
        reasons = pa.array(self._reasons, pa.string(), mask=~hidden)
        return pa.table(columns | {"note": pc.coalesce(reasons, whole["note"])})

    def biased_and_shown(self, *, with_remedy: bool = False) -> int:
        counts = self._bias.is_beyond_chance & ~self.is_suppressed & self.is_shown
        return int(np.sum((counts & self._bias.has_remedy if with_remedy else counts).any(axis=2)))

    def _apply_rules(self) -> list[Ruling]:
        """The rulings on reliability. Proportions first get their intervals, which the rules need."""
        sample, domain_sums = self._sample, self.domain_sums
        settings = sample.wave.plan.spec.settings.publication
        design = sample.design
        statistic = domain_sums.statistic
        rulings: list[Ruling] = []
        estimate, se, df = map(self._array, ("estimate", "se", "df"))
        if domain_sums.proportion_scale and settings.proportion_interval == "korn-graubard":
            whole = domain_sums.proportion_scale
            may_pass_n = design.fpc_replicates is not None or statistic.uses_everyone
            at_level = partial(korn_graubard, estimate / whole, se / whole, self._array("n"), df, may_pass_n)
            proportions = at_level(settings.confidence)
            for name, end in (("ci_low", proportions.low), ("ci_high", proportions.high)):
                column = types.from_floats(np.where(np.isnan(se), np.nan, whole * end).ravel())
                self._rows = self._rows.set_column(self._rows.column_names.index(name), name, column)
            if "nchs" in settings.rules:
                if design.units is not None:
                    by_psus = reliability_rules.domain_df(
                        domain_sums, design.units, design.replicates.full_weight
                    )
                    df = np.broadcast_to(np.minimum(sample.df, by_psus.reshape(-1, 1, 1)), self._shape)
                rulings += [
                    reliability_rules.no_standard_error(estimate, se),
                    *reliability_rules.nchs(at_level(), df),
                ]
        if "nces" in settings.rules and not statistic.is_test:
            rulings.append(reliability_rules.no_standard_error(estimate, se))
            # A contrast near zero is a finding, however large its coefficient of variation.
            if not statistic.is_contrast:
                rulings += reliability_rules.nces(estimate, se)
        return rulings

    def _any(self, suppresses: bool) -> Bools:
        applying = [each.applies for each in self.rulings if each.suppresses == suppresses]
        return np.asarray(np.any([np.zeros(self._shape, bool), *applying], axis=0))

    @cached_property
    def _reasons(self) -> list[str]:
        """Each row's first reason to be suppressed, or else to be flagged. All rulings must have been made."""
        reasons = np.full(self._shape, "", object)
        by_priority = sorted(self.rulings, key=lambda each: not each.suppresses)
        for each in reversed(by_priority):
            applies = (
                each.applies.any(axis=2) if each.suppresses else np.broadcast_to(each.applies, self._shape)
            )
            reasons[applies] = f"{SUPPRESSED if each.suppresses else FLAGGED}: {each.reason}"
        return list(reasons.ravel())

    def _array(self, column: str) -> Floats:
        return types.floats(self._rows[column]).reshape(self._shape)


def _protect(parts: Sequence[_Part]) -> None:
    """Suppress what would give away a suppressed row of this table.

    Without margins that can only be the other categories of its domain. They are hidden for `min_records` alone.
    """
    table, statistic = parts[0].table, parts[0].domain_sums.statistic
    if not table.has_totals and not statistic.counts_categories:
        return
    sizes = [len(each.domain_sums.domain_labels) for each in parts]

    def stacked(arrays: Iterable[np.ndarray]) -> np.ndarray:
        """Other rows than categories share their records, so one stands for a domain."""
        whole = np.concatenate([each[:size] for each, size in zip(arrays, sizes, strict=True)])
        return whole if statistic.counts_categories else whole.max(axis=1, keepdims=True)

    def hide(hidden: Bools, *, is_confidential: bool) -> None:
        if not hidden.any():
            return
        records = stacked(each.records for each in parts)
        further = complements(_numbered_domains(parts), records, hidden)
        reason = f"it would give away a suppressed {'estimate' if table.has_totals else 'category'}"
        for part, own in zip(parts, np.split(further, np.cumsum(sizes)[:-1]), strict=True):
            cells = np.pad(own, ((0, len(part.records) - len(own)), (0, 0)))
            part.suppress(reason, cells, is_confidential=is_confidential)

    hide(stacked(each.is_confidential for each in parts), is_confidential=True)
    if table.has_totals and statistic.follows_from_cells:
        hide(stacked(each.is_suppressed[..., 0] for each in parts), is_confidential=False)


def _numbered_domains(parts: Sequence[_Part]) -> Integers:
    """The domains of a table's parts, in the form that `complements` takes."""
    table = parts[0].table
    if not table.has_totals:
        return np.arange(len(parts[0].domain_sums.domain_labels))[:, np.newaxis]
    found = []
    for part in parts:
        places = part.domain_sums.domain_places()
        found.append(np.full((len(places), len(table.all_by)), TOTAL))
        found[-1][:, np.delete(np.arange(len(table.all_by)), list(part.table.totalled))] = places
    return np.concatenate(found)


def _with_columns(rows: pa.Table, bias: Floats, status: list[str], texts: list[str]) -> pa.Table:
    place = rows.column_names.index("note")
    rows = rows.set_column(place, "note", pa.array(texts, pa.string()))
    return rows.add_column(place + 1, "status", pa.array(status, pa.string())).add_column(
        place + 2, "bias", types.from_floats(bias)
    )
