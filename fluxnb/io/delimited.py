"""Delimited text: pyarrow for a clean file, and a tolerant line-by-line reader for the rest."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc
from pyarrow import csv as arrow_csv

from fluxnb.arrays import Floats
from fluxnb.errors import counted
from fluxnb.io.layout import MISSING_WORDS, WHITESPACE, Layout, filled, is_data, sniff_layout, split_fields
from fluxnb.io.raw import SIMULATED_MARK, RawFile, Table
from fluxnb.io.unpack import decode_line
from fluxnb.settings.sources import Time

_PLAIN_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


class DelimitedFile(RawFile):
    format = "delimited text"

    def __init__(self, content: bytes, *, whole: bool = True, layout: Layout | None = None) -> None:
        """`content` comes from `plain_text`. `whole` is false if it is known to end early."""
        self._content, self._whole = content, whole
        self._layout = layout = layout or sniff_layout(content)
        self.simulated = SIMULATED_MARK.encode() in content[: layout.start]
        self.header = dict(zip(layout.names, layout.units, strict=True))
        kinds = dict(zip(layout.names, layout.kinds, strict=True))
        self.text_columns = frozenset(name for name, kind in kinds.items() if kind in ("text", "stamp"))
        self.time = Time.model_construct(
            column=self._stamp_columns([n for n, kind in kinds.items() if kind == "stamp"])
        )

    def _stamp_columns(self, candidates: list[str]) -> tuple[str, ...]:
        """The first column of stamps, with the next if the first holds only the date."""
        if len(candidates) < 2:
            return tuple(candidates)
        line = self._content[self._layout.start : self._layout.start + 2**16].split(b"\n")[0]
        row = dict(
            zip(self._layout.names, split_fields(decode_line(line), self._layout.delimiter), strict=False)
        )
        return tuple(candidates[:1] if ":" in row.get(candidates[0], "") else candidates[:2])

    def read(self, numbers: Sequence[str], stamps: Sequence[str]) -> Table:
        end, losses = self._end_of_data()
        table = None
        if not self._repeats_header(end):
            table = self._read_clean(end, numbers, stamps)
        table = table or self._read_tolerantly(end, numbers, stamps)
        table.losses += losses
        return table

    def _end_of_data(self) -> tuple[int, list[str]]:
        content, layout = self._content, self._layout
        if content.endswith((b"\n", b"\r")):
            return len(content), [] if self._whole else ["the file ends early"]
        last_start = max(content.rfind(b"\n") + 1, layout.start)
        if not any(split_fields(decode_line(content[last_start:]), layout.delimiter)):
            return last_start, []
        if self._whole and self._looks_complete(last_start):
            return len(content), []
        return last_start, ["1 half-written last line was dropped"]

    def _looks_complete(self, start: int) -> bool:
        """Editors drop the final line break, but a cut number reads as a wrong one: judge it by those above."""
        content, layout = self._content, self._layout
        line = decode_line(content[start:])
        last = split_fields(line, layout.delimiter)
        if len(last) < layout.width or line.count('"') % 2:
            return False
        if last[-1] and line.endswith(('"', " ")):
            return True
        above = []
        for earlier in content[max(layout.start, start - 2**20) : start].rsplit(b"\n", 50)[:0:-1]:
            fields = split_fields(decode_line(earlier), layout.delimiter)
            if self._is_header(fields):
                break  # the columns above it may be in another order
            if len(fields) == len(last) and any(fields) and not self._is_prose(fields):
                above.append(fields[-1])
        return bool(above) and not any(_could_be_cut_from(last[-1], whole) for whole in above)

    def _is_header(self, fields: list[str]) -> bool:
        return self._layout.has_header and 2 * len(self.header.keys() & fields) > len(self.header)

    def _repeats_header(self, end: int) -> bool:
        words = [name for name in self._layout.names if name.isascii() and re.search("[A-Za-z]", name)]
        if not words:
            return False
        word, start = max(words, key=len).encode(), self._layout.start
        # Looking for one letter is many times faster than looking for a word, and mostly settles it.
        rare = sorted(set(word) - set(self._content[start : start + 1000]))[-2:]
        parts = [*(bytes([letter]) for letter in rare), word]
        return all(self._content.find(part, start, end) >= 0 for part in parts)

    def _read_clean(self, end: int, numbers: Sequence[str], stamps: Sequence[str]) -> Table | None:
        layout = self._layout
        body: bytes | memoryview = memoryview(self._content)[layout.start : end]
        if layout.delimiter == WHITESPACE:
            body = _single_spaced(bytes(body))
        position = {name: str(index) for index, name in enumerate(layout.names)}
        types = {position[name]: pa.float64() for name in numbers} | {
            position[name]: pa.string() for name in stamps
        }
        if len(types) < len(numbers) + len(stamps):
            return None
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(pa.py_buffer(body)),
                arrow_csv.ReadOptions(
                    column_names=[str(index) for index in range(layout.width)],
                    use_threads=False,
                    block_size=2**24,
                ),
                arrow_csv.ParseOptions(delimiter=layout.delimiter),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=MISSING_WORDS,
                    decimal_point=layout.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        # A stray quote makes pyarrow swallow the following lines into one field.
        if self._content.find(b'"', layout.start, end) >= 0:
            lines = self._content.count(b"\n", layout.start, end)
            if table.num_rows < lines:
                return None
        return Table(
            table.num_rows,
            {name: table[position[name]].to_numpy() for name in numbers},
            {name: table[position[name]].combine_chunks() for name in stamps},
        )

    def _read_tolerantly(self, end: int, numbers: Sequence[str], stamps: Sequence[str]) -> Table:
        layout = self._layout
        wanted = list(dict.fromkeys([*numbers, *stamps]))
        names = layout.names
        places: list[int | None] = [names.index(name) for name in wanted]
        rows: list[list[str]] = []
        damaged = 0
        for line in self._content[layout.start : end].split(b"\n"):
            fields = split_fields(decode_line(line), layout.delimiter)
            if fields == [""]:
                continue
            if self._is_header(fields):
                names = [name or str(index) for index, name in enumerate(filled(fields))]
                places = [names.index(name) if name in names else None for name in wanted]
            elif len(fields) >= len(names) >= len(filled(fields)) and not self._is_prose(fields):
                rows.append(["" if place is None else fields[place] for place in places])
            elif is_data(fields) or not "".join(fields).isprintable() or "\ufffd" in "".join(fields):
                rows.append([""] * len(wanted))  # keeps its place, for files that are timed by row
                damaged += 1
        columns = {name: pa.array([row[i] for row in rows], pa.string()) for i, name in enumerate(wanted)}
        losses = (
            [f"{counted(damaged, 'row')} with the wrong number of fields counted as missing"]
            if damaged
            else []
        )
        values = {name: _to_numbers(columns[name], layout.decimal, name, losses) for name in numbers}
        return Table(len(rows), values, {name: columns[name] for name in stamps}, losses)

    def _is_prose(self, fields: list[str]) -> bool:
        """Whether a row of full width is a title, units or a comment. Most rows start with a digit."""
        return any(fields) and not fields[0].lstrip("+-")[:1].isdigit() and not is_data(fields)


def _single_spaced(body: bytes) -> bytes:
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    return body.replace(b" \r", b"\r").replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")


def _could_be_cut_from(field: str, whole: str) -> bool:
    """Whether `field` could be the start of a value that is written like `whole`."""
    if whole in MISSING_WORDS or (field in MISSING_WORDS and field not in ("", "-")):
        return False
    # Signs and the digits before the decimal mark vary from row to row; what follows the mark tells.
    ours, theirs = (
        re.sub(r"\d", "0", re.sub(r"^[+\-−]?(\d*(?=[.,]))?", "", text)) for text in (field, whole)
    )
    if not ours.startswith((".", ",")):
        return theirs.startswith((".", ",")) or len(ours) < len(theirs)
    return len(ours) < len(theirs) and theirs.startswith(ours)


def _to_numbers(cells: pa.Array, decimal: str, name: str, losses: list[str]) -> Floats:
    # Spreadsheets also write a negative number as (1.5) or 1.5-.
    text = pc.replace_substring_regex(
        pc.replace_substring(cells, "−", "-"), r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$", r"-\1\2"
    )
    if decimal == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    readable = pc.match_substring_regex(text, _PLAIN_NUMBER)
    blank = pc.or_(
        pc.is_in(cells, pa.array(MISSING_WORDS)), pc.match_substring_regex(cells, r"(?i)^[+-]?(inf|nan)")
    )
    if len(junk := cells.filter(pc.invert(pc.or_(readable, blank)))):
        example = junk[0].as_py()[:40]
        losses.append(
            f"{counted(len(junk), 'unreadable value')} in {name!r}, such as {example!r}, counted as missing"
        )
    return np.asarray(pc.cast(pc.if_else(readable, text, None), pa.float64()).to_numpy(zero_copy_only=False))
