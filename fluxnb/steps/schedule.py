"""Which periods a campaign has, and which files each needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fluxnb.errors import SettingsError, listed
from fluxnb.io import limits
from fluxnb.io.stamps import SECOND, nanoseconds
from fluxnb.settings.models import Processing
from fluxnb.steps.plan import Plan
from fluxnb.steps.survey import FileInfo, Survey


@dataclass(frozen=True)
class FileRef:
    path: str
    label: str
    version: tuple[int, int]


@dataclass(frozen=True)
class PeriodTask:
    start: int
    files: dict[str, tuple[FileRef, ...]]  # by source
    unreadable: str = ""  # the sonic's bad files that, going by their names, belong here
    extra: int | None = None  # what a later pass needs to know of the period, such as its lag

    def with_extra(self, extra: int | None) -> "PeriodTask":
        return replace(self, extra=extra)


def schedule(plan: Plan, processing: Processing, surveys: Mapping[str, Survey]) -> list[PeriodTask]:
    """A task for each period on the clock, from the sonic's first data to its last."""
    length = round(plan.period) * SECOND
    sonic = surveys[plan.sonic.source]
    first, last = _first_and_last(sonic, processing, length)
    files: list[dict[str, list[FileRef]]] = [
        {name: [] for name in plan.readers} for _ in range(first, last + 1)
    ]
    for name in plan.readers:
        margin = round(plan.margin(name) * SECOND)
        for file in surveys[name].readable:
            reference = FileRef(str(file.path), file.label, file.version)
            for period in _periods_of(file, margin, length, first, last):
                files[period - first][name].append(reference)
        if not any(by_source[name] for by_source in files):
            raise SettingsError(
                f"sources.{name}: its data, {surveys[name].span}, do not overlap the sonic's, {sonic.span}. "
                "Check its utc_offset and clock_offset."
            )
    suspects = _unreadable_by_period(sonic, length, first, last)
    return [
        PeriodTask(
            (first + index) * length,
            {name: tuple(references) for name, references in by_source.items()},
            listed(suspects.get(first + index, ())),
        )
        for index, by_source in enumerate(files)
    ]


def _first_and_last(sonic: Survey, processing: Processing, length: int) -> tuple[int, int]:
    # A logger that stamps the end of each scan leaves one sample in the next period: that makes no row.
    runs = [(a + SECOND, b - SECOND) for a, b in sonic.runs if b - a > 2 * SECOND] or sonic.runs
    first, last = min(a for a, _ in runs) // length, max(b for _, b in runs) // length
    if processing.start is not None:
        first = max(first, -(-nanoseconds(processing.start) // length))
    if processing.end is not None:
        last = min(last, nanoseconds(processing.end) // length - 1)
    if last < first:
        raise SettingsError(
            f"processing: no period between 'start' and 'end' has data. The sonic has {sonic.span}."
        )
    if (last - first) * (length / SECOND) > limits.MAX_CAMPAIGN_YEARS * 366 * 86400:
        raise SettingsError(
            f"The sonic's files span {sonic.span}, more than {limits.MAX_CAMPAIGN_YEARS} years. "
            "Set processing.start and processing.end."
        )
    return first, last


def _periods_of(file: FileInfo, margin: int, length: int, first: int, last: int) -> list[int]:
    ranges = (
        range(max(first, (a - margin) // length), min(last, (b + margin) // length) + 1) for a, b in file.runs
    )
    return sorted({period for periods in ranges for period in periods})


def _unreadable_by_period(sonic: Survey, length: int, first: int, last: int) -> dict[int, list[str]]:
    """A bad file has no times of its own, so it is placed between the good files next to it by name."""
    suspects: dict[int, list[str]] = {}
    pending: list[str] = []
    previous_end = np.iinfo(np.int64).max
    for file in sonic.files:
        if file.problem is not None:
            pending.append(file.label)
            continue
        if pending:
            for period in range(max(first, previous_end // length), min(last, file.runs[0][0] // length) + 1):
                suspects[period] = pending
        pending, previous_end = [], file.runs[-1][1]
    return suspects
