"""What every reader of raw files provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from fluxnb.arrays import Floats
from fluxnb.errors import ReadError
from fluxnb.io import limits
from fluxnb.settings.sources import Time

MISSING_CODES = (-999.0, -6999.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
SIMULATED_MARK = "# Simulated data"  # the first line of the simulator's files


@dataclass
class Table:
    """Columns of a file. `stamps` are text, numbers or datetimes, as the format holds them."""

    rows: int
    numbers: dict[str, Floats]
    stamps: dict[str, Any]
    losses: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Matrix:
    """A variable with a second dimension, which is read as one column for each of its labels."""

    dimension: str
    labels: Any
    columns: list[str]


class RawFile(ABC):
    """An opened raw file. Opening reads its header; `read` parses the columns that are asked for."""

    format: str
    header: dict[str, str]  # each column's name and unit, or ""
    text_columns: frozenset[str] = frozenset()
    time: Time = Time()  # where the format keeps its stamps
    utc_offset: float | None = None  # h, if the file says
    simulated: bool = False  # if the file says
    missing: tuple[float, ...] = MISSING_CODES
    matrices: Mapping[str, Matrix] = MappingProxyType({})
    doubts: Mapping[str, str] = MappingProxyType({})  # why a column that could be read may yet be wrong

    @abstractmethod
    def read(self, numbers: Sequence[str], stamps: Sequence[str]) -> Table:
        """Read `numbers` as floats, and `stamps` unconverted."""

    def refuse_text(self, numbers: Iterable[str]) -> None:
        if wrong := self.text_columns.intersection(numbers):
            raise ReadError(f"its column {min(wrong)!r} holds text or times, not numbers")


def unique_names(names: Iterable[str]) -> list[str]:
    """Column names without blanks or repeats: a blank takes its position, a repeat a number."""
    unique: dict[str, None] = {}
    copies: dict[str, int] = {}
    for position, name in enumerate(names):
        check_width(position + 1)
        candidate = base = name.strip() or str(position)
        while candidate in unique:
            copies[base] = copies.get(base, 1) + 1
            candidate = f"{base}#{copies[base]}"
        unique[candidate] = None
    return list(unique)


def check_width(columns: int) -> None:
    if columns > limits.MAX_COLUMNS:
        raise ReadError(f"it has more than {limits.MAX_COLUMNS} columns")
