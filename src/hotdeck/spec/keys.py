"""The keys of the spec, each with its type and default. Those under `input` are in input_keys.py."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Discriminator, Field, FiniteFloat, StrictBool, StringConstraints, Tag

from hotdeck.errors import HotdeckError, counted
from hotdeck.spec.decks import DECK_TRAITS, ESTIMATOR_TRAITS, DeckName, DeckTraits
from hotdeck.spec.fields import (
    AS_TEXT,
    ONE_OR_MORE,
    Code,
    Count,
    PathText,
    Positive,
    Section,
    Share,
    Text,
    Texts,
)
from hotdeck.spec.input_keys import Input
from hotdeck.spec.statistics import StatisticName

FOLDER_NAME = r"^\w[\w.+ -]{0,99}$"

Scheme = Literal["brr", "fay", "bootstrap", "sdr", "jackknife"]
MethodName = Literal[
    "split",
    "shao-sitter",
    "repeated-half-sample",
    "rao-shao",
    "linearised",
    "kaufman",
    "model-assisted",
    "multiple",
    "fractional",
    "chen-shao",
]
Methods = Annotated[tuple[MethodName, ...], ONE_OR_MORE, Field(min_length=1)]


class ReplicatesSettings(Section):
    preset: Text | None = None
    method: Scheme | None = None
    columns: Texts | None = None
    count: Annotated[int, Field(ge=2)] | None = None
    fay: Annotated[float, Field(ge=0, lt=1)] | None = None
    multiplier: Annotated[tuple[Positive, ...], ONE_OR_MORE] | None = None
    factors: bool = False
    includes_fpc: bool = False
    groups: Annotated[int, Field(ge=2)] | None = None
    sort: Texts = ()


class Margin(Section):
    by: Texts = ()
    # Each category's control total, or an expression that gives each record its category's.
    totals: dict[Text, Positive] | None = None
    totals_from: Text | None = None


class OtherWeight(Section):
    weight: Text | None = None
    replicates: ReplicatesSettings | None = None


AllOrSomeWaves = Annotated[
    Annotated[bool, Tag("all")] | Annotated[tuple[Text, ...], Tag("some")],
    Discriminator(lambda value: "some" if isinstance(value, list | tuple) else "all"),
]


class DesignSettings(Section):
    weight: Text | None = None
    strata: Text | None = None
    psu: Text | None = None
    population_size: Text | None = None
    certainty: Text | None = None
    ssu: Text | None = None
    calibration: Annotated[tuple[Margin, ...], ONE_OR_MORE] = ()
    replicates: ReplicatesSettings = ReplicatesSettings()
    df: Positive | None = None
    weights: dict[Text, OtherWeight] = Field(default_factory=dict)
    # Whether each wave is a fresh sample, or those that begin one. By default the PSUs or the ids must show it.
    independent_waves: AllOrSomeWaves | None = None

    @property
    def redesigns(self) -> tuple[str, ...]:
        return self.independent_waves if isinstance(self.independent_waves, tuple) else ()


class HouseholdColumn(Section):
    value: Text
    within: Annotated[Texts, Field(min_length=1)]
    # This record's column, and the column in which the member that it points to has the same value.
    pointer: Annotated[dict[Text, Text], Field(min_length=1, max_length=1)] | None = None


Derived = Annotated[
    Annotated[Text, Tag("text")] | Annotated[HouseholdColumn, Tag("fields")],
    Discriminator(lambda value: "fields" if isinstance(value, Mapping | HouseholdColumn) else "text"),
]


class Deduction(Section):
    when: Text
    value: Text


class Range(Section):
    min: FiniteFloat | None = None
    max: FiniteFloat | None = None


CodeOrRange = Annotated[
    Annotated[Code, Tag("code")] | Annotated[Range, Tag("bounds")],
    Discriminator(lambda value: "bounds" if isinstance(value, dict | Range) else "code"),
]
Codes = Annotated[tuple[CodeOrRange, ...], ONE_OR_MORE]
Action = Literal["blank", "warn", "stop", "localise", "nim", "keep-out", "correct"]


class Item(Section):
    type: Literal["number", "category"]
    missing: Codes = ()
    skip: Codes = ()
    codes: Annotated[Codes, Field(min_length=1)] | None = None
    range: tuple[FiniteFloat | None, FiniteFloat | None] | None = None
    on_fail: Literal["blank", "warn", "stop", "keep-out"] = "blank"
    reliability: Annotated[float, Field(ge=0.01, le=1000)] = 1
    missing_when: Text | None = None
    imputed_when: Text | None = None
    universe: Text | None = None
    deduce: tuple[Deduction, ...] = ()
    cold: Code | None = None
    min_response_rate: Share | None = None
    within: Texts = ()


class Edit(Section):
    name: Text
    # An edit has a `rule`, an `outlier` or `thousands`. Only the last can do without `on_fail`.
    rule: Text | None = None
    on_fail: Action = "correct"
    within: Texts = ()
    items: Annotated[Texts, Field(min_length=1)] | None = None
    max_edit_failure_rate: Share | None = None
    outlier: Text | None = None
    size: Text | None = None
    cells: Texts = ()
    exponent: Share = 0.5
    width: Positive = 20
    thousands: Text | None = None
    against: Text | None = None
    factor: Positive = 1000


class Localisation(Section):
    seconds: Positive = 10
    donors: Annotated[int, Field(ge=1, le=1000)] = 20
    match: Texts = ()


class Gates(Section):
    incoming_suite: PathText | None = None
    completed_suite: PathText | None = None
    min_response_rate: Share | None = None
    max_edit_failure_rate: Share | None = None


class StepSettings(Section):
    # Forming the pool.
    cells: Texts = ()
    predictors: Texts = ()
    collapse: Annotated[tuple[Text | dict[Text, Text], ...], ONE_OR_MORE] = ()
    never_collapse: Texts = ()
    min_donors: Count = 5
    max_ratio: Positive | None = None
    by_pattern: bool = False
    donors_from: Literal["wave", "file"] = "wave"
    donor_weight: Text | None = None
    # Picking the donor.
    deck: DeckName = "sequential"
    sort: Texts = ()
    neighbour: Literal["before", "either"] = "before"
    start: Literal["first-donor", "cold", "previous-wave"] = "first-donor"
    weighted: bool = True
    match: Texts = ()
    metric: Literal["ranks", "mahalanobis", "gower", "predictive-mean"] | None = None
    k: Count | None = None
    caliper: Annotated[FiniteFloat, Field(ge=0)] | None = None
    inverse_distance: Annotated[float, Field(gt=0, le=10)] | None = None
    replacement: bool = True
    max_uses: Count | None = None
    # Carrying the value over. `scale_by` implies a ratio, and `shares_of` implies shares.
    carry: Literal["copy", "ratio", "shares", "residual", "weight-ratio"] = "copy"
    scale_by: Text | None = None
    shares_of: Text | None = None
    # In place of a deck.
    estimator: Literal["mean", "ratio"] | None = None
    # After either. `prorate` is a total, or true for the step's balance edits.
    prorate: StrictBool | Text = False
    round: Annotated[int, Field(ge=0, le=9)] | None = None
    adjust: bool = False

    @property
    def traits(self) -> DeckTraits:
        return ESTIMATOR_TRAITS if self.estimator else DECK_TRAITS[self.deck]

    @property
    def method(self) -> str:
        """The deck's name, or the estimator's."""
        return f"{self.estimator} estimator" if self.estimator else self.deck

    @property
    def change(self) -> str | None:
        """The key by which an imputed value may differ from its donor's, as a message names it."""
        keys = {
            "`estimator`": self.estimator,
            f"`carry: {self.carry}`": self.carry != "copy",
            "`prorate`": self.prorate,
            "`round`": self.round is not None,
            "`adjust`": self.adjust,
        }
        return next((key for key, applies in keys.items() if applies), None)

    @property
    def limits_uses(self) -> bool:
        return self.max_uses is not None or not self.replacement

    @property
    def draws_independently(self) -> bool:
        """Whether each recipient's donor is an independent draw from its whole cell."""
        return self.traits.independent_draws and not self.limits_uses

    @property
    def outside_donors(self) -> str | None:
        """How a message names the donors that are not of this wave, if there can be any."""
        if self.start == "previous-wave":
            return "`start: previous-wave`"
        return "a donor file" if self.donors_from == "file" else None


class StepDefaults(StepSettings):
    fallback: Annotated[tuple[StepSettings, ...], ONE_OR_MORE] = ()


class Step(StepDefaults):
    items: Annotated[Texts, Field(min_length=1)]
    within: Texts = ()
    members: Texts = ()


class Imputation(Section):
    defaults: StepDefaults = StepDefaults()
    steps: tuple[Step, ...] = ()
    cycles: Annotated[int, Field(ge=1, le=50)] = 1


class MultipleSettings(Section):
    imputations: Annotated[int, Field(ge=2, le=1000)] = 20
    bootstrap: Literal["approximate", "weighted", "bayesian", "none"] = "approximate"
    small_sample_correction: bool = False


class FractionalSettings(Section):
    donors: Annotated[int, Field(ge=2, le=1000)] = 10
    fully_efficient: bool = False


class ResponseRate(Section):
    rate: Text
    cells: Texts = ()


class Variance(Section):
    method: Methods = ("split",)
    multiple: MultipleSettings = MultipleSettings()
    fractional: FractionalSettings = FractionalSettings()
    response_rates: dict[Text, ResponseRate] = Field(default_factory=dict)


class TableSettings(Section):
    name: Text
    statistic: StatisticName
    of: Text | None = None
    over: Text | None = None
    q: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], ONE_OR_MORE] = ()
    between: tuple[Text, Text] | None = None
    predictors: Texts = ()
    by: Texts = ()
    where: Text | None = None
    method: Methods | None = None
    within: Texts = ()
    weights: Text | None = None
    totals: bool = False
    line: Positive | None = None


class Labels(Section):
    label: Text | None = None
    values: dict[Text, Text] = Field(default_factory=dict)
    order: Texts = ()
    unit: Text | None = None


class Publication(Section):
    rules: Annotated[tuple[Literal["nces", "nchs"], ...], ONE_OR_MORE] = ()
    min_records: Count | None = None
    proportion_interval: Literal["korn-graubard", "t"] = "korn-graubard"
    quantile_interval: Literal["woodruff", "r-survey"] = "woodruff"
    approval: bool = False
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95


class Diagnostics(Section):
    bias: bool = True
    # Columns that the bias check must not use.
    ignore: Texts = ()


class Output(Section):
    flag_suffix: Text = "_flag"
    formats: Annotated[tuple[Literal["csv", "stata", "spss", "xport"], ...], ONE_OR_MORE] = ()
    access: Literal["owner", "group"] = "owner"
    # The lags, in waves, of the changes that each release publishes.
    changes: Annotated[tuple[Count, ...], ONE_OR_MORE] = ()


class Settings(Section):
    survey: Annotated[str, StringConstraints(pattern=FOLDER_NAME), AS_TEXT] = "survey"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    input: Input = Input()
    design: DesignSettings
    derived: dict[Text, Derived] = Field(default_factory=dict)
    plausible_values: dict[Text, Annotated[Texts, Field(min_length=1)]] = Field(default_factory=dict)
    items: dict[Text, Item] = Field(default_factory=dict)
    edits: tuple[Edit, ...] = ()
    localisation: Localisation = Localisation()
    gates: Gates = Gates()
    imputation: Imputation = Imputation()
    variance: Variance = Variance()
    tables: tuple[TableSettings, ...] | None = None
    labels: dict[Text, Labels] = Field(default_factory=dict)
    publication: Publication = Publication()
    diagnostics: Diagnostics = Diagnostics()
    output: Output = Output()

    @property
    def definitions(self) -> dict[str, str]:
        """Each derived column's expression, as it is written."""
        return {name: each if isinstance(each, str) else each.value for name, each in self.derived.items()}


@dataclass(frozen=True, repr=False)
class Spec:
    """A validated spec. To a program it is opaque: get it from `load_spec` and pass it to `run`."""

    settings: Settings
    source: str
    folder: Path

    def __repr__(self) -> str:
        settings = self.settings
        tables = settings.items if settings.tables is None else settings.tables
        sizes = {"item": settings.items, "step": settings.imputation.steps, "table": tables}
        parts = ", ".join(counted(len(each), noun) for noun, each in sizes.items())
        return f"<Spec of {settings.survey!r}: {parts}>"

    def place(self, key: str) -> str:
        """How an error message points at a key."""
        return f"{self.source}, {key}"


def checked_wave(wave: str) -> str:
    if not re.fullmatch(FOLDER_NAME, wave):
        raise HotdeckError(
            f"The wave {wave!r} names a folder. Use letters, digits, dots, dashes and underscores."
        )
    return wave
