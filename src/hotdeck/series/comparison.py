"""Changes and averages of some tables: pair the waves, estimate each again, and combine them."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from hotdeck.design.design import Paired, make_design
from hotdeck.design.seats import NamedUnits, Seating
from hotdeck.diagnostics.warnings import code_warnings
from hotdeck.errors import HotdeckError
from hotdeck.estimators.registry import STATISTICS
from hotdeck.records.wave import Wave
from hotdeck.release.manifest import Manifest
from hotdeck.release.questions import donor_warnings, software_warnings, wave_for
from hotdeck.release.restore import Restored
from hotdeck.release.wave_names import place_of, show_order
from hotdeck.series.combining import Contrast, combined, merged
from hotdeck.series.differences import definitions, records_digest, redefined, repeated
from hotdeck.series.pairing import INDEPENDENT, CannotPair, NothingShared, Pairing, pairing_of
from hotdeck.series.wave_tables import WaveTable, wave_tables
from hotdeck.spec.keys import Settings
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.registry import METHODS, methods_for

_WAVES_IN_MEMORY = 2


class NotInWave(HotdeckError):
    """One of the waves cannot give a table."""


@dataclass(frozen=True, eq=False)
class Source:
    """A completed wave, whose records are read only when they are needed."""

    name: str
    settings: Settings
    restore: Callable[[], Restored]
    # None for a wave that is not released yet.
    manifest: Manifest | None = None

    @property
    def wave(self) -> str:
        """`name` is a path where a list has two releases of one wave."""
        return str(self.manifest["wave"]) if self.manifest and "/" in self.name else self.name


class Comparison:
    """`tables` have the keys of a spec's. `newest` gives what a wave's own spec, and `independent`, leave open."""

    def __init__(
        self, tables: Sequence[Mapping[str, Any]], newest: Settings, independent: bool | None
    ) -> None:
        if any(map(is_test, tables)):
            raise HotdeckError(
                "A test has no change and no average. Ask each release for its own, or ask for the change in a "
                "`percent`."
            )
        self._tables, self._newest, self._independent = tables, newest, independent
        self._opened = lru_cache(_WAVES_IN_MEMORY)(self._open)
        self._estimated: dict[
            tuple[Source, bytes | None], tuple[list[WaveTable], list[dict[str, object]]]
        ] = {}
        self._digests: dict[str, bytes] = {}
        # By wave, those that its own run has given or a question would give. Then those that are news.
        self._wave_warnings: dict[str, list[str]] = {}
        self.warnings: list[str] = []

    @property
    def wave_warnings(self) -> list[str]:
        return list(merged(self._wave_warnings))

    def change(
        self,
        earlier: Source,
        later: Source,
        between: Mapping[str, Source | None] | None = None,
        notes: Sequence[str] = (),
    ) -> pa.Table:
        """`between` has each wave that lies between, with None for one that has no release."""
        between = between or {}
        said = self._said_of(earlier, later, between)
        try:
            pairing = self._pairing(earlier, later, said)
        except NothingShared:
            # Waves that share nothing are still known to be comparable, if those between link them.
            if len(chain := [earlier, *filter(self._can_open, filter(None, between.values())), later]) == 2:
                raise
            for before, after in pairwise(chain):
                self._pairing(before, after, self._said_of(before, after, {}))
            pairing = self._pairing(earlier, later, False)
        return self._rows(
            {earlier: -1.0, later: 1.0},
            [[earlier], [later]] if said else [[earlier, later]],
            f"{later.name} - {earlier.name}",
            pairing.by,
            [*notes, *pairing.notes],
        )

    def average(self, sources: Sequence[Source], notes: Sequence[str] = ()) -> pa.Table:
        samples, of_pairs, by = [[sources[0]]], {}, INDEPENDENT
        for before, after in pairwise(sources):
            if said := self._said_of(before, after, {}):
                samples.append([])
            samples[-1].append(after)
            pairing = self._pairing(before, after, said)
            of_pairs[after.name], by = pairing.notes, by if said else pairing.by
        return self._rows(
            dict.fromkeys(sources, 1 / len(sources)),
            samples,
            f"{sources[0].name} to {sources[-1].name}",
            by,
            [*notes, *merged(of_pairs)],
        )

    def _said_of(self, earlier: Source, later: Source, between: Mapping[str, Source | None]) -> bool | None:
        """Whether a fresh sample begins after the earlier wave and no later than the other, if anyone has said.

        `independent_waves: true` in the newest wave may be for that wave alone, so it says nothing of the others.
        """
        if self._independent is not None:
            return self._independent
        own = [each.settings.design for each in (*between.values(), later) if each]
        redesigns = {
            name for each in (earlier.settings.design, *own, self._newest.design) for name in each.redesigns
        }
        waves = [earlier.wave, *between, later.wave]
        if any(each.independent_waves is True for each in own) or any(
            _parts(waves, name) for name in redesigns
        ):
            return True
        return False if False in (own[-1].independent_waves, self._newest.design.independent_waves) else None

    def _can_open(self, source: Source) -> bool:
        with suppress(HotdeckError):
            self._opened(source, False)
            return True
        return False

    def _pairing(self, earlier: Source, later: Source, said: bool | None) -> Pairing:
        before, after = (self._opened(each, bool(said))[1] for each in (earlier, later))
        return pairing_of(before, after, f"The waves {earlier.name} and {later.name}", said)

    def _rows(
        self,
        coefficients: Mapping[Source, float],
        samples: Sequence[Sequence[Source]],
        label: str,
        paired_by: str,
        notes: Sequence[str],
    ) -> pa.Table:
        """`samples` has the waves in groups that are independent of each other."""
        sources, by_wave, turnover = list(coefficients), [], (0.0, 0.0)
        # An average has a smaller standard error than its waves, so a smaller bias matters.
        bias_scale = min(1, float(np.linalg.norm(list(coefficients.values()))))
        for sample in samples:
            if seating := self._seating(sample):
                turnover = seating.turnover, seating.turnover_df
            for place, source in enumerate(sample):
                part = seating.paired(place) if seating else None if paired_by == INDEPENDENT else Paired()
                by_wave.append(self._estimate(source, part, bias_scale))
        fewest = max(each.settings.publication.min_records or 0 for each in sources)
        publication = sources[-1].settings.publication.model_copy(update={"min_records": fewest or None})
        by_name = {each.name: value for each, value in coefficients.items()}
        sample_of_wave = [number for number, sample in enumerate(samples) for _ in sample]
        found, notes = [], [*repeated({name: self._digests[name] for name in by_name}), *notes]
        for number in range(len(self._tables)):
            own = [*notes, *redefined([defined[number] for _, defined in by_wave])]
            self.warnings += [f"for {label}, {text}" for text in own]
            contrast = Contrast(by_name, sample_of_wave, label, paired_by, own, *turnover)
            found.append(combined(contrast, [tables[number] for tables, _ in by_wave], publication))
        self.warnings = list(dict.fromkeys(self.warnings))
        return pa.concat_tables(found, promote_options="default")

    def _seating(self, sample: Sequence[Source]) -> Seating | None:
        """None where each wave's own replicates serve."""
        if len(sample) == 1 or (plan := self._opened(sample[-1], False)[1].plan).design.columns:
            return None
        return Seating([NamedUnits.of(self._opened(each, False)[1]) for each in sample], plan)

    def _estimate(
        self, source: Source, part: Paired | None, bias_scale: float
    ) -> tuple[list[WaveTable], list[dict[str, object]]]:
        """A wave whose replicates are the same in two changes is imputed again only once."""
        key = source, None if part is None else _digest(part)
        if key not in self._estimated:
            restored, wave = self._opened(source, part is None)
            with _naming(source):
                design = make_design(wave, part)
                sample = ImputedSample(wave, design, restored.edited, restored.imputed)
                tables, warnings = wave_tables(sample, methods_for(wave, design), part, bias_scale)
            self._estimated[key] = tables, [definitions(wave.plan, each) for each in wave.plan.whole_tables]
            if source.name not in self._wave_warnings:
                self._digests[source.name] = records_digest(wave)
                of_donors = donor_warnings(source.manifest, sample) if source.manifest else ()
                self.warnings += [f"for the wave {source.name}, {text}" for text in of_donors]
                self._wave_warnings[source.name] = [
                    *(software_warnings(source.manifest, sample) if source.manifest else ()),
                    *wave.plan.catalog.warnings,
                    *code_warnings(wave, restored.imputed, tables_only=True),
                    *warnings,
                ]
        return self._estimated[key]

    def _open(self, source: Source, is_independent: bool) -> tuple[Restored, Wave]:
        tables = [with_methods(each, self._newest, is_independent) for each in self._tables]
        restored = source.restore()
        with _naming(source):
            return restored, wave_for(restored, tables)


def is_test(table: Mapping[str, Any]) -> bool:
    return any(name == table["statistic"] and each.is_test for name, each in STATISTICS.items())


def with_methods(table: Mapping[str, Any], settings: Settings, is_independent: bool) -> dict[str, Any]:
    """Independent waves keep their variance methods. Only `split` gives the deviations that pairing needs."""
    methods = table.get("method") or settings.variance.method
    methods = [methods] if isinstance(methods, str) else list(methods)
    if is_independent or not METHODS.keys() >= set(methods):
        return {**table, "method": methods}
    if "split" not in methods and not any(METHODS[each].is_like_split for each in methods):
        raise CannotPair(
            f"The table {table['name']} has the variance method `{methods[0]}`, which cannot pair waves. If its items "
            "are imputed here, add `split` to its `method`. If each wave is a fresh sample, set "
            "`design.independent_waves: true`, or ask with `independent=True` (--independent)."
        )
    return {**table, "method": ["split"]}


def _parts(waves: Sequence[str], redesign: str) -> bool:
    """Whether the first and the last wave lie on different sides of it. It need not be one of the waves."""
    if not show_order([*waves, redesign]):
        return redesign in waves[1:]
    return (place_of(waves[0]) < place_of(redesign)) != (place_of(waves[-1]) < place_of(redesign))


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    try:
        yield
    except HotdeckError as error:
        raise NotInWave(f"In the wave {source.name}: {error}") from None


def _digest(part: Paired) -> bytes:
    arrays = (
        (part.factors.values, part.factors.multipliers, part.uncorrected, part.is_passing)
        if part.factors
        else ()
    )
    return hashlib.sha256(
        b"".join(hashlib.sha256(np.asarray(each).tobytes()).digest() for each in arrays)
    ).digest()
