"""The base model and the kinds of value that settings hold."""

import datetime as dt
import re
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    Strict,
    model_validator,
)

from fluxnb.errors import nearest_match

_SECONDS = {"s": 1, "sec": 1, "min": 60, "h": 3600, "d": 86400}
T = TypeVar("T", float, dt.datetime)


class Model(BaseModel):
    """A table of settings. It refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def from_short_form(cls, value: object) -> object:
        """The table that a bare value stands for."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: object) -> object:
        value = cls.from_short_form(value)
        for key in value if isinstance(value, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {nearest_match(key, cls.model_fields)}")
        return value


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < float("inf")


def _seconds(value: object) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([a-z]+)\s*", value) if isinstance(value, str) else None
    if not match or match[2] not in _SECONDS or float(match[1]) == 0:
        raise ValueError(f'{value!r} is no duration. Write it like "90s", "30min", "1h" or "7d".')
    return float(match[1]) * _SECONDS[match[2]]


def _duration_text(value: object) -> str:
    _seconds(value)
    return str(value)


def seconds(duration: str) -> float:
    """The length of a duration such as "30min"."""
    return _seconds(duration)


def _column_key(value: object) -> str | int:
    if isinstance(value, str) or (isinstance(value, int) and not isinstance(value, bool) and value >= 0):
        return value
    raise ValueError(f"{value!r} is no column. Give its name, or its position counted from 0.")


def _local_time(value: object) -> dt.datetime:
    try:
        moment = dt.datetime.fromisoformat(str(value)) if isinstance(value, str | dt.date) else None
    except ValueError:
        moment = None
    if moment is None or not 1900 < moment.year < 2200:
        raise ValueError(f"{value!r} is no time. Write it like 2024-07-01T12:00:00.")
    if moment.tzinfo is not None:
        raise ValueError(f"{value} has a time zone. Give it without one, in the time of the results.")
    return moment


def _ascending(values: tuple[T, ...]) -> tuple[T, ...]:
    if list(values) != sorted(set(values)):
        raise ValueError(f"the values must rise, but are {', '.join(map(str, values))}.")
    return values


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _two_values(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"give two numbers, [from, to], not {value!r}.")
    return value


def _sector(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(
            f"give each sector as a pair in brackets of its own, such as [[200, 260]], not {value!r}."
        )
    return value


# Strict, so that `true` or "1,5" is never taken for a number.
Number = Annotated[float, Strict()]
Count = Annotated[int, Strict(), Field(ge=0)]
Switch = Annotated[bool, Strict()]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(gt=0, le=1)]
Degrees = Annotated[Number, Field(ge=0, le=360)]
UtcOffset = Annotated[Number, Field(ge=-12, le=14)]
Duration = Annotated[str, PlainValidator(_duration_text)]
ColumnKey = Annotated[str | int, PlainValidator(_column_key)]
LocalTime = Annotated[dt.datetime, BeforeValidator(_local_time)]
Times = Annotated[tuple[LocalTime, ...], BeforeValidator(as_list), AfterValidator(_ascending)]
Range = Annotated[tuple[Number, Number], BeforeValidator(_two_values), AfterValidator(_ascending)]
Sector = Annotated[tuple[Degrees, Degrees], BeforeValidator(_sector)]
