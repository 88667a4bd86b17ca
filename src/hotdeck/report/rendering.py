"""The templates, in which every value is escaped."""

import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from hotdeck.errors import counted, listing
from hotdeck.report import formatting, table_texts, two_way
from hotdeck.report.scales import Scale


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("hotdeck.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        each.__name__: each
        for each in (formatting.number, formatting.percent, formatting.row_label, counted, listing)
    }
    environment.filters["prose"] = _prose
    environment.globals |= {
        "Scale": Scale,
        "Footnotes": formatting.Footnotes,
        "cells_of": formatting.estimate_cells,
        "naive_interval": formatting.naive_interval,
        "chart_ends": formatting.chart_ends,
        "odds_cells": formatting.odds_cells,
        "two_way": two_way.two_way,
        "ABSENT": two_way.ABSENT,
        "ABSENT_MARK": two_way.ABSENT_MARK,
        "caption": table_texts.caption,
        "marks_in": table_texts.marks_in,
        "reference_texts": table_texts.reference_texts,
    }
    environment.tests["shown_in"] = lambda column, arranged: arranged.shows(column)
    return environment


def _prose(text: str) -> Markup:
    """A message as a sentence, with its `keys` as code."""
    parts = re.split(r"`([^`]+)`", formatting.sentence(text))
    return Markup().join(
        Markup("<code>{}</code>").format(part) if at % 2 else part for at, part in enumerate(parts)
    )
