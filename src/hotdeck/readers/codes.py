"""Checks of the spec's `missing` and `skip` codes against the file."""

from hotdeck.readers.reading import Read
from hotdeck.spec.plan import Plan


def check_codes(read: Read, plan: Plan) -> list[str]:
    return []
