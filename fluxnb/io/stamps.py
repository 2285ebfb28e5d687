"""From time stamps as files hold them to nanoseconds since 1970."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from fluxnb.arrays import Floats, Ints
from fluxnb.errors import ReadError
from fluxnb.settings.fields import seconds
from fluxnb.settings.sources import Epoch, Time

SECOND = 10**9
NO_TIME = np.iinfo(np.int64).min

# Seconds in one unit, and the value on 1 January 1970.
_EPOCHS: dict[Epoch, tuple[int, float]] = {
    "unix": (1, 0),
    "1904": (1, 2_082_844_800),
    "1990": (1, -631_152_000),
    "matlab": (86400, 719_529),
    "excel": (86400, 25_569),
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE = r"(Z|[+-]\d\d:?\d\d|[+-]\d\d| ?UTC)$"


def nanoseconds(moment: dt.datetime) -> int:
    return int(np.datetime64(moment, "ns").astype(np.int64))


def clock_text(time: int) -> str:
    return str(np.datetime64(int(time) // SECOND, "s")).replace("T", " ")


def zone_between(ahead: float) -> float | None:
    """The time zone, in hours, of a local clock that is some seconds ahead of UTC; None if none fits."""
    quarters = round(ahead / 900)
    return quarters / 4 if abs(ahead - 900 * quarters) < 60 and -48 <= quarters <= 56 else None


def parse_stamps(columns: Sequence[Any], time: Time) -> tuple[Ints, bool]:
    """The times in one or more stamp columns, and whether they are known to be in UTC.

    A stamp that cannot be read becomes `NO_TIME`.
    """
    first = columns[0]
    if isinstance(first, np.ndarray) and first.dtype.kind == "M":
        return first.astype("datetime64[ns]").view(np.int64), False
    if time.epoch is not None:
        return from_epoch(_as_numbers(first), time.epoch), time.epoch == "unix"
    text = _joined(
        [pc.cast(pa.array(c), pa.string()) if isinstance(c, np.ndarray) else c for c in columns], time
    )
    if time.format is not None:
        return _from_format(text, time.format)
    try:
        return np.asarray(pc.cast(text, pa.timestamp("ns")).to_numpy()).view(np.int64), False
    except pa.ArrowInvalid:
        return _from_loose_text(pc.utf8_trim_whitespace(text))


def from_epoch(values: Floats, epoch: Epoch) -> Ints:
    unit, origin = _EPOCHS[epoch]
    with np.errstate(over="ignore", invalid="ignore"):
        elapsed = (values - origin) * unit
        valid = np.abs(elapsed) < 7e9
    # A float of days resolves only 10 µs, which could put a sample in the wrong period.
    steps = 1000 if unit > 1 else 1_000_000
    return np.where(
        valid, np.rint(np.where(valid, elapsed, 0) * steps).astype(np.int64) * (SECOND // steps), NO_TIME
    )


def likely_epochs(value: float) -> list[Epoch]:
    """The epochs under which a number is a time between 1995 and 2040."""
    return [
        name for name, (unit, origin) in _EPOCHS.items() if 25 < (value - origin) * unit / 31_557_600 < 70
    ]


def from_filename(name: str, time: Time, rate: float, rows: int) -> Ints:
    """The times of a file's rows, from the time in its name."""
    length = seconds(time.duration) if time.duration else rows / rate
    if rows > 1.1 * length * rate:
        raise ReadError(
            f"{rows} rows in {time.duration} are {rows / length:.3g} Hz, but the rate is set to {rate:g}"
        )
    start = filename_time(name, time) - (round(length * SECOND) if time.marks == "end" else 0)
    return start + np.rint(np.arange(rows) * (SECOND / rate)).astype(np.int64)


def filename_time(name: str, time: Time) -> int:
    pattern = str(time.filename)
    digits = {"Y": 4, "y": 2, "j": 3, "m": 2, "d": 2, "H": 2, "M": 2, "S": 2}
    codes = re.findall("%(.)", pattern)
    if unknown := [code for code in codes if code not in digits]:
        raise ReadError(f"the pattern {pattern!r} has %{unknown[0]}; use %{' %'.join(digits)} and *")
    # Fixed widths: strptime alone would read G104130 as 13:00 or 01:30 as it pleased.
    expression = re.sub(
        "%(.)", lambda code: rf"(\d{{{digits[code[1]]}}})", re.escape(pattern).replace(r"\*", ".*")
    )
    match = re.fullmatch(expression, name) or re.fullmatch(
        expression, name.removesuffix(".gz").removesuffix(".zip")
    )
    if match is None:
        raise ReadError(f"its name does not fit the pattern {pattern!r}")
    parts = {"Y": str(time.year)} if time.year and not {"Y", "y"} & set(codes) else {}
    parts |= dict(zip(codes, match.groups(), strict=True))
    midnight = parts.get("H") == "24"
    try:
        moment = dt.datetime.strptime(
            " ".join((parts | {"H": "00"} if midnight else parts).values()),
            " ".join(f"%{code}" for code in parts),
        )
    except ValueError:
        moment = None
    if moment is None or not 1900 < moment.year < 2200:
        raise ReadError(f"its name gives no real time under the pattern {pattern!r}")
    return nanoseconds(moment + dt.timedelta(days=midnight))


def _as_numbers(column: Any) -> Floats:
    if isinstance(column, np.ndarray):
        if column.dtype.kind != "O":
            return column.astype(float)
        column = pa.array(column, pa.string())
    try:
        return np.asarray(pc.cast(column, pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        cells = pc.replace_substring(column, ",", ".").to_pandas()
        return np.asarray(pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan))


def _joined(columns: list[pa.Array], time: Time) -> pa.Array:
    if len(columns) == 1:
        return columns[0]
    formats = (time.format or "").split()
    if len(formats) == len(columns):  # loggers write 01:30 as 130
        widths = [2 * part.count("%") if part in ("%H%M", "%H%M%S") else 0 for part in formats]
        columns = [pc.utf8_lpad(column, width, "0") for column, width in zip(columns, widths, strict=True)]
    return pc.binary_join_element_wise(*columns, " ")


def _from_format(text: pa.Array, pattern: str) -> tuple[Ints, bool]:
    # Whole seconds are often written without their fraction, so the fraction is read apart.
    pattern = re.sub(r"[.,:]?%f", "", pattern)
    cells = text.to_pandas().str.strip()
    fraction = np.zeros(len(cells), dtype=np.int64)
    if "%S" in pattern:
        fractional = r"(?:[.,]|(?<=\d\d:\d\d:\d\d):)(\d{1,9})\d*(?=\s*(?:[AaPp][Mm]|Z|[+-]\d\d:?\d\d)?$)"
        cells = cells.astype(object)
        digits = cells.str.extract(fractional)[0].fillna("0").astype(str)
        fraction = digits.str.ljust(9, "0").astype(np.int64).to_numpy()
        cells = cells.str.replace(fractional, "", regex=True)
    try:
        times = _to_nanoseconds(pd.to_datetime(cells, format=pattern, errors="coerce", utc=True))
    except (ValueError, re.error) as error:
        raise ReadError(f"the time format {pattern!r} cannot be used ({error})") from None
    if np.mean(times == NO_TIME) > 0.5:
        raise ReadError(f"its stamps, such as {_example(text)!r}, do not fit the format {pattern!r}")
    return np.where(times == NO_TIME, NO_TIME, times + fraction), "%z" in pattern


def _from_loose_text(text: pa.Array) -> tuple[Ints, bool]:
    example = _example(text)
    if re.match(r"\d{1,2}([/-])\d{1,2}\1\d{2,4}\b", example):
        raise ReadError(
            f"the date in {example!r} is ambiguous. Give its order, such as "
            'time = { format = "%d/%m/%Y %H:%M:%S" } or "%m/%d/%Y %H:%M:%S"'
        )
    if re.fullmatch(r"[\d.,eE+]+", example):
        likely = likely_epochs(float(_as_numbers(pa.array([example]))[0]))
        hint = " or ".join(f'epoch = "{epoch}"' for epoch in likely) or "their 'epoch' or 'format'"
        raise ReadError(f"its stamps are numbers, such as {example}. In the source's time, give {hint}")
    for number, month in enumerate(_MONTHS if re.search("[A-Za-z]{3}", example[:12]) else (), 1):
        for pattern in (
            rf"(?i)^(\d\d?)[ -]{month}[a-z]*[ -](\d{{4}})",
            rf"(?i)^{month}[a-z]* (\d\d?),? (\d{{4}})",
        ):
            text = pc.replace_substring_regex(text, pattern, rf"\2-{number}-\1")
    for pattern, replacement in (
        (r"^(\d{4})[/.](\d{1,2})[/.](\d{1,2})", r"\1-\2-\3"),
        (r"^(\d{1,2})\.(\d{1,2})\.(\d{4})", r"\3-\2-\1"),  # dotted dates put the day first everywhere
        (r"(\d:\d\d:\d\d)[:,](\d+)", r"\1.\2"),
        (r" ?UTC$", "Z"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    midnight = np.asarray(pc.match_substring_regex(text, r"[ T]24:00").to_numpy(zero_copy_only=False))
    text = pc.replace_substring_regex(text, r"([ T])24:00", r"\100:00")
    # A stamp that was cut short would read as midnight.
    text = pc.if_else(pc.match_substring_regex(text, r"^\d{4}.*(\d:\d\d|\d{4})"), text, "")
    times = _to_nanoseconds(pd.to_datetime(text.to_pandas(), format="ISO8601", errors="coerce", utc=True))
    if (
        np.mean(times == NO_TIME) > 0.5
        and np.sum(times != NO_TIME) < pc.sum(pc.not_equal(text, "")).as_py() / 2
    ):
        raise ReadError(
            f"its stamps, such as {example!r}, cannot be read. Give their 'format' in the source's time"
        )
    if not np.any(times != NO_TIME):
        raise ReadError(
            f"its stamps, such as {example!r}, hold no date and time. A spreadsheet may have cut them"
        )
    zoned = re.search(r":\d\d(\.\d+)?\s*" + _ZONE, example) is not None
    return np.where(times == NO_TIME, NO_TIME, times + midnight * 86400 * SECOND), zoned


def _to_nanoseconds(times: pd.Series) -> Ints:
    times = times.dt.tz_localize(None)
    return np.asarray(times.where(times.dt.year.between(1900, 2200)).to_numpy("datetime64[ns]")).view(
        np.int64
    )


def _example(text: pa.Array) -> str:
    present = text.filter(pc.not_equal(text, ""))
    return str(present[len(present) // 2].as_py())[:60] if len(present) else ""
