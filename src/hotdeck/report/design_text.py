"""The sample design that a release used, with its columns named."""

from collections.abc import Iterator

from hotdeck.release.manifest import Manifest
from hotdeck.report.formatting import df_text
from hotdeck.report.households_text import tables_in_words
from hotdeck.spec.design import DesignPlan
from hotdeck.spec.expressions import Expression
from hotdeck.spec.plan import Plan

_MOST_COLUMNS_LISTED = 6
_SCHEMES = {
    "brr": "balanced half-sample (BRR)",
    "fay": "Fay",
    "sdr": "successive-difference",
    "bootstrap": "bootstrap",
    "jackknife": "jackknife",
}


def design_facts(plan: Plan, manifest: Manifest) -> Iterator[tuple[str, str]]:
    """Headings with their texts. The weight, strata, PSU and replicates are stated even where there are none."""
    design = plan.design
    yield "Weight", _weight(plan)
    for heading, variable, otherwise in (
        ("Strata", design.strata, "none: the sample is treated as one stratum"),
        ("PSU", design.psu, "none: each record is treated as its own PSU, so any clustering is left out"),
    ):
        if variable:
            yield heading, _named(plan, variable)
        elif design.columns:
            yield heading, "none named: the supplied replicate weights stand for the design"
        else:
            yield heading, otherwise
    if design.population_size:
        yield "Population size", _named(plan, design.population_size)
    if design.certainty:
        is_everyone = design.certainty.text.lower() == "true"
        yield (
            "Taken with certainty",
            "every unit" if is_everyone else f"where {_named(plan, design.certainty)}",
        )
    if design.ssu:
        yield "Second-stage units", _named(plan, design.ssu)
    if design.margins:
        yield "Calibration", "to " + ", and to ".join(_margins(plan))
    yield "Replicates", _replicates(design, manifest)
    for name, text in other_weights(plan):
        yield f"Weight “{name}”", text
    df = manifest["replicates"]["df"]
    if design.df is None:
        under = " under the main weight" if design.others else ""
        yield "Degrees of freedom", f"at most {df_text(df)}{under}, and each estimate has its own"
    else:
        yield "Degrees of freedom", f"{df:g}, as the spec sets them"


def other_weights(plan: Plan) -> Iterator[tuple[str, str]]:
    """Each name under `design.weights`, with its column, its replicates and the tables that use it."""
    for name, design in plan.design.others.items():
        parts = [_named(plan, design.weight)]
        if plan.design.margins:
            parts.append("not calibrated")
        parts.append(f"with replicate weights {_origin(design)}")
        tables = [table.name for table in plan.whole_tables if table.weights == name]
        yield name, f"{', '.join(parts)}, for {tables_in_words(tables) if tables else 'no table'}"


def _named(plan: Plan, variable: Expression) -> str:
    """A derived column's name means nothing without its definition."""
    definition = plan.spec.settings.definitions.get(variable.name or variable.text)
    return f"“{variable.text}” (derived as “{definition}”)" if definition else f"“{variable.text}”"


def _weight(plan: Plan) -> str:
    weight = plan.design.weight
    if weight.columns:
        return _named(plan, weight)
    if plan.design.margins:
        return f"{weight.text} for every record, before calibration"
    return f"{weight.text} for every record, so the estimates are unweighted"


def _margins(plan: Plan) -> Iterator[str]:
    for margin in plan.design.margins:
        variables = " × ".join(_named(plan, each) for each in margin.by)
        text = f"the totals by {variables}" if variables else "the overall total"
        if isinstance(margin.totals, Expression):
            text += f" from {_named(plan, margin.totals)}"
        yield text


def _replicates(design: DesignPlan, manifest: Manifest) -> str:
    replicates = manifest["replicates"]
    settings = design.replicates
    parts = [f"{replicates['count']:,} {_SCHEMES[replicates['method']]} replicate weights", _origin(design)]
    if design.sort:
        parts.append("in the order of " + ", ".join(f"“{each.text}”" for each in design.sort))
    multipliers = sorted({f"{each:.4g}" for each in replicates["multiplier"]}, key=float)
    if len(multipliers) == 1:
        parts.append(f"with the multiplier {multipliers[0]}")
    else:
        parts.append(f"with multipliers from {multipliers[0]} to {multipliers[-1]}")
    if settings.fay is not None:
        parts[-1] += f" (Fay's coefficient is {settings.fay:g})"
    if settings.includes_fpc:
        parts.append("and with a finite population correction built in")
    return ", ".join(parts)


def _origin(design: DesignPlan) -> str:
    if not design.columns:
        return "made by hotdeck from this design"
    form = " as factors of the weight" if design.replicates.factors else ""
    return f"supplied{form} in the columns {_columns(design)}"


def _columns(design: DesignPlan) -> str:
    names = [f"“{name}”" for name in design.columns]
    if len(design.replicates.columns or ()) == 1:
        return f"{names[0]} to {names[-1]}"
    if len(names) > _MOST_COLUMNS_LISTED:
        names = [*names[:2], "…", names[-1]]
    return ", ".join(names)
