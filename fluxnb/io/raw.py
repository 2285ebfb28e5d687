"""What every reader of raw files provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from fluxnb.arrays import Floats
from fluxnb.errors import ReadError
from fluxnb.io import limits
from fluxnb.settings.sources import Time

MISSING_CODES = (-999.0, -6999.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)


@dataclass
class Table:
    """Columns of a file. `stamps` are text, numbers or datetimes, as the format holds them."""

    rows: int
    numbers: dict[str, Floats]
    stamps: dict[str, Any]
    losses: list[str] = field(default_factory=list)


class RawFile(ABC):
    """An opened raw file. Opening reads its header; `read` parses the columns that are asked for."""

    format: str
    header: dict[str, str]  # each column's name and unit, or ""
    text_columns: frozenset[str] = frozenset()
    time: Time = Time()  # where the format keeps its stamps
    utc_offset: float | None = None  # h, if the file says
    missing: tuple[float, ...] = MISSING_CODES

    @abstractmethod
    def read(self, numbers: Sequence[str], stamps: Sequence[str]) -> Table:
        """Read `numbers` as floats, and `stamps` unconverted."""


def unique_names(names: Iterable[str]) -> list[str]:
    """Column names without blanks or repeats: a blank takes its position, a repeat a number."""
    unique: dict[str, None] = {}
    for position, name in enumerate(names):
        if position >= limits.MAX_COLUMNS:
            raise ReadError(f"it has more than {limits.MAX_COLUMNS} columns")
        candidate = base = name.strip() or str(position)
        copy = 1
        while candidate in unique:
            copy += 1
            candidate = f"{base}#{copy}"
        unique[candidate] = None
    return list(unique)
