"""What the waves' names say about their order, and about waves that are missing."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import mode


def in_order(waves: Iterable[str]) -> list[str]:
    """Numbers count as numbers, so 9 comes before 10."""
    return sorted(set(waves), key=lambda wave: (place_of(wave), wave))


def place_of(wave: str) -> list[int | str]:
    """What a name sorts by. It is the same for `2027-3` and `2027-03`."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", wave))]


def show_order(waves: Sequence[str]) -> bool:
    """`april` would come before `march`, and `01-2027` before `12-2026`."""
    has_year_last = any(re.search(r"(?<!\d)\d{1,2}\D+\d{4}(?!\d)", wave) for wave in waves)
    return len(waves) < 2 or not (odd_names(waves) or has_year_last)


def odd_names(waves: Sequence[str]) -> list[str]:
    """Those whose form is not the commonest. On a tie the shortest counts as that, since a copy gets a longer name."""
    forms = {wave: re.sub(r"\d+", "0", wave) for wave in waves}
    usual = mode(sorted(forms.values(), key=len))
    return [wave for wave, form in forms.items() if form != usual]


def gaps(waves: Sequence[str]) -> list[tuple[str, str]]:
    """The neighbours that lie further apart than most do, if the names are numbers, or years with periods."""
    if len(waves) < 3 or not show_order(waves) or not (times := _times(waves)):
        return []
    steps = [after - before for before, after in pairwise(times)]
    usual = mode(sorted(steps))
    return [pair for pair, step in zip(pairwise(waves), steps, strict=True) if step > usual > 0]


def _times(waves: Sequence[str]) -> list[int]:
    parts = [re.findall(r"(?<!\d)(?:19|20)\d\d(?=\d\d(?!\d))|\d+", wave) for wave in waves]
    if len(parts[0]) == 1 and all(len(each[0]) <= 4 for each in parts):
        return [int(each[0]) for each in parts]
    if any(len(each) != 2 or len(each[0]) != 4 or int(each[1]) > 12 for each in parts):
        return []
    is_monthly = all(len(period) == 2 for _, period in parts)
    periods = 4 if re.search(r"\d\W?q", waves[0].lower()) else 12 if is_monthly else 0
    periods = periods or max(int(period) for _, period in parts)
    return [int(year) * periods + int(period) for year, period in parts]
