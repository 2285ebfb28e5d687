"""Finding the time in files' names, where the user has not said how it is written."""

import itertools
import re
from collections.abc import Sequence

from fluxnb.errors import ReadError
from fluxnb.io.stamps import filename_time
from fluxnb.settings.sources import Time

STAND_IN_YEAR = 2000  # for names without one; a leap year, so that every day fits

_DATES = ("%Y%m%d", "%Y%j", "%y%m%d", "%j")
_CLOCKS = ("%H%M%S", "%H%M", "%H", "")
_DIGITS = {"Y": 4, "j": 3}


def name_times(names: Sequence[str]) -> tuple[str, list[int]] | None:
    """A pattern that gives each name a time of its own, and those times. The year comes first in a date."""
    some = [*names[:3], *names[-3:]]
    for codes in [date + clock for clock in _CLOCKS for date in _DATES if clock or date != "%j"]:
        for pattern in _placements(some, codes.split("%")[1:]):
            time = Time(filename=pattern, year=None if codes[1] in "Yy" else STAND_IN_YEAR)
            try:
                times = [filename_time(name, time) for name in names]
            except ReadError:
                continue
            if len(set(times)) == len(set(names)) and 6e17 < min(times) <= max(times) < 3e18:
                return pattern, times
    return None


def common_start(names: Sequence[str]) -> str:
    same = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in same)


def _placements(names: Sequence[str], codes: list[str]) -> list[str]:
    """Each way in which the codes fit whole runs of digits in the first name."""
    fields = "([-_.T ]?)".join(rf"\d{{{_DIGITS.get(code, 2)}}}" for code in codes)
    patterns = []
    for match in re.finditer(rf"(?<!\d)(?=({fields})(?!\d))", names[0]):
        start, end = match.span(1)
        marks = match.groups()[1:]
        if codes[1] == "m" and marks[0] != marks[1]:  # or 2012_06_07 would be the 6th of December 2020
            continue
        middle = "".join(f"%{code}{mark}" for code, mark in zip(codes, (*marks, ""), strict=True))
        before, after = names[0][:start], names[0][end:]
        if not all(name.startswith(before) for name in names):
            before = common_start(names).rstrip("0123456789") + "*" + before[-1:].strip("0123456789")
        if not all(name.endswith(after) for name in names):
            after = after[:1] + "*"
        if "%" not in before + after:
            patterns.append(before + middle + after)
    return patterns
