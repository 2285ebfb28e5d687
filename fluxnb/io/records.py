"""A raw file as timed samples: the one path from any format to the calculation."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fluxnb.arrays import Floats, Ints
from fluxnb.errors import ReadError, SettingsError, counted
from fluxnb.io.clock import check_rate, repair_times, to_campaign_time
from fluxnb.io.formats import open_raw
from fluxnb.io.raw import RawFile, Table
from fluxnb.io.stamps import NO_TIME, from_filename, parse_stamps
from fluxnb.settings.sources import Source, Time
from fluxnb.settings.species import column_name


@dataclass
class Records:
    """Samples in order of time. `values` has a row for each column that was asked for."""

    times: Ints
    values: Floats
    header: dict[str, str]
    losses: list[str]

    def between(self, first: int, end: int) -> Floats:
        """The values of samples `first` to `end` − 1."""
        return self.values[:, first:end]


def read_records(
    path: Path, source: Source, columns: Sequence[str | int], *, site_zone: float | None, regular: bool
) -> Records:
    """Read the columns of one of a source's files. A column that this file lacks is all NaN.

    `regular` says that the samples must come at the source's rate.
    """
    raw = open_raw(path)
    names = [_name_in(raw, column) for column in columns]
    wanted = list(dict.fromkeys(name for name in names if name is not None))
    if source.time.filename is not None:
        table = raw.read(wanted or [name for name in raw.header if name not in raw.text_columns][:1], [])
        times, zone = from_filename(path.name, source.time, source.rate, table.rows), None
    else:
        table, times, zone = read_timed(raw, source.time, wanted, source.rate if regular else None)
        if regular:
            check_rate(times, source.rate)
    times = to_campaign_time(times, source, zone, site_zone)
    values = np.full((len(names), table.rows), np.nan)
    for row, name in zip(values, names, strict=True):
        if name is not None:
            row[:] = table.numbers[name]
    mask_missing(values, (*raw.missing, *source.missing))
    if len(times) and (times[0] == NO_TIME or np.any(times[1:] < times[:-1])):
        order = np.argsort(times, kind="stable")[np.count_nonzero(times == NO_TIME) :]
        times, values = times[order], values[:, order]
    if not len(times):
        raise ReadError("it has no samples")
    return Records(times, values, raw.header, table.losses)


def read_timed(
    raw: RawFile, time: Time, numbers: Sequence[str], rate: float | None
) -> tuple[Table, Ints, float | None]:
    """A file's columns, its repaired times in the file's order, and its time zone if it gives one."""
    if not time.column:
        time = raw.time.model_copy(update={key: getattr(time, key) for key in time.model_fields_set})
    if not time.column:
        raise ReadError(
            "it has no time stamps that fluxnb recognises. Give the source a time = { column = … } "
            "or, if the file's name holds the time, time = { filename = … }"
        )
    try:
        stamp_names = [column_name(column, raw.header, "time.column") for column in time.column]
    except SettingsError as error:
        raise ReadError(str(error).removesuffix(".")) from None
    table = raw.read(numbers, stamp_names)
    if not table.rows:
        raise ReadError("it has no samples")
    times, in_utc = parse_stamps([table.stamps[name] for name in stamp_names], time)
    # Spreadsheets write a blank row as a row of commas, which is no loss.
    if untimed := sum(not _is_blank(table, row) for row in np.flatnonzero(times == NO_TIME).tolist()):
        table.losses.append(f"{counted(untimed, 'row')} without a readable time stamp dropped")
    return table, repair_times(times, rate, table.losses), 0.0 if in_utc else raw.utc_offset


def _is_blank(table: Table, row: int) -> bool:
    no_stamp = all(str(stamps[row]) in ("", "nan", "NaT") for stamps in table.stamps.values())
    return no_stamp and all(np.isnan(values[row]) for values in table.numbers.values())


def mask_missing(values: Floats, codes: Sequence[float]) -> None:
    """Put NaN in place of infinities and missing-value codes."""
    with np.errstate(over="ignore"):
        # Codes are few and far from zero, so most samples need no second look.
        suspect = np.nonzero(np.abs(values) >= min(map(abs, codes), default=np.inf) * (1 - 1e-6))
        found = values[suspect]
        hit = np.isinf(found) | np.isin(found, [*codes, *np.asarray(codes, np.float32).tolist()])
    values[tuple(index[hit] for index in suspect)] = np.nan


def _name_in(raw: RawFile, column: str | int) -> str | None:
    if isinstance(column, int):
        return list(raw.header)[column] if column < len(raw.header) else None
    return column if column in raw.header else None
