"""Gathers a table's rows into columns of numbers and columns of words."""

import array
import contextlib
import itertools
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._checks import Array
from .cells import MISSING, Row, has_unit, is_number, is_spoilt_number, number_in, padded, trimmed
from .names import axis_called, words_in
from .request import Request, listed
from .table_headers import find_header

OPENING_ROWS = 200  # the numbers must begin within these
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_REMARKS = {"remark", "comment", "note", "label", "event", "status", "description", "flag", "mac"}


@dataclass(eq=False)
class Column:
    place: int  # from 0
    name: str
    values: Array = field(default_factory=lambda: np.empty(0))  # NaN where a cell is no number
    words: dict[int, str] = field(default_factory=dict)  # the cells that hold text, by row
    blanks: int = 0
    is_written_complex: bool = False

    def __str__(self) -> str:
        return f"column {self.place + 1}" + f" ({self.name[:40]})" * bool(self.name)

    @property
    def is_blank(self) -> bool:
        return self.blanks == len(self.values)

    @cached_property
    def has_phase(self) -> bool:
        return bool(self.known.imag.any())

    @property
    def is_text(self) -> bool:
        """Unlike a column of numbers in which some are spoilt."""
        named = _REMARKS.intersection(word.removesuffix("s") for word in words_in(self.name))
        if named and not self.has_phase:
            return True
        mostly_words = len(self.words) > np.count_nonzero(~np.isnan(self.values))
        is_sparse = 2 * self.blanks > len(self.values)
        if mostly_words and (is_sparse or axis_called(self.name) == "blocks"):  # such as 0.5 s
            return True
        return mostly_words and 2 * sum(map(is_spoilt_number, self.words.values())) < len(
            self.words
        )

    @property
    def known(self) -> Array:
        return self.values[~np.isnan(self.values)]

    @cached_property
    def positions(self) -> Array:
        """Its real numbers, or its ISO dates in nanoseconds from the first. Other text is NaN."""
        dates = list(self.words.values())
        if dates and not len(self.known) and all(map(_ISO_DATE.match, dates)):
            with contextlib.suppress(ValueError), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about time zones
                times = np.array([date.replace("/", "-") for date in dates], "datetime64[ns]")
                positions = np.full(len(self.values), np.nan)
                positions[list(self.words)] = (times - times[0]).astype(float)
                return positions
        return self.values.real


@dataclass
class Table:
    columns: list[Column]
    lines: "array.array[int]"  # of each row
    notes: list[str]
    last_value_is_short: bool

    def require_numbers(self, column: Column) -> None:
        for row, cell in column.words.items():
            raise ValueError(
                f"line {self.lines[row]}, column {column.place + 1}: {cell[:40]!r} is not a "
                "number. To leave that column out, choose the others with columns"
            )


class _DataRows:
    """The rows of data at their full width. What stands among them is refused or noted."""

    def __init__(self, header: list[Row], top: Row, width: int, keep_empty: bool) -> None:
        self._header = [row.cells for row in header if any(row.cells)]
        self._width, self._keep_empty = width, keep_empty
        self._numeric = [at for at, cell in enumerate(top.cells[:width]) if is_number(cell)]
        self._empty: list[int] = []
        self._remarks: list[int] = []
        self._prose: list[int] = []

    def filtered(self, rows: Iterator[Row], ragged: bool) -> Iterator[tuple[int, list[str]]]:
        empty: list[int] = []  # they count only if data follow
        prose: list[Row] = []
        for row in rows:
            cells = row.cells
            if row.is_comment:
                continue
            if not any(cells):
                empty.append(row.number)
            elif cells in self._header:
                self._prose.append(row.number)
            elif self._is_prose(cells):
                prose.append(row)
            else:
                if prose:
                    words = " ".join(prose[0].cells).strip()[:40]
                    raise ValueError(f"line {prose[0].number} is not a row of numbers: {words!r}")
                if self._keep_empty:
                    yield from ((number, [""] * self._width) for number in empty)
                else:
                    self._empty += empty
                empty.clear()
                yield row.number, self._at_full_width(row, ragged)
        self._prose += [row.number for row in prose]

    def _is_prose(self, cells: list[str]) -> bool:
        mine = (cells[at] for at in self._numeric if at < len(cells))
        if any(map(is_number, mine)) or any(map(is_spoilt_number, cells)):
            return False
        has_words = any(number_in(cells[at]) is None for at in self._numeric if at < len(cells))
        return has_words or (len(cells) < self._width and number_in(cells[0]) is None)

    def _at_full_width(self, row: Row, ragged: bool) -> list[str]:
        cells, width = row.cells, self._width
        if len(cells) == width:
            return cells
        spare = trimmed(cells[width:])
        if spare and not is_number(next(filter(None, spare))):
            self._remarks.append(row.number)
        elif spare or (not ragged and len(cells) <= max(self._numeric, default=0)):
            cause = "" if spare else ": are cells empty, or is the file cut off?"
            raise ValueError(
                f"line {row.number} has {len(trimmed(cells))} values, not {width}{cause}"
            )
        return padded(cells, width)

    def notes(self) -> Iterator[str]:
        if self._empty:
            yield (
                f"skipped line {listed(map(str, self._empty))}, whose cells are empty. If they "
                "stand for NaN, the rows no longer keep time: set missing to take them so"
            )
        if self._remarks:
            yield f"left out the remarks at the end of line {listed(map(str, self._remarks))}"
        if self._prose:
            yield f"left out line {listed(map(str, self._prose))}, which holds text"


def read_table(
    rows: Iterator[Row], request: Request, separator: str | None, ragged: bool = False
) -> Table:
    """In a `ragged` table, which is a sheet, a row ends at its last cell that is not empty."""
    opening = list(itertools.islice(rows, OPENING_ROWS))
    if ragged:
        widest = max((len(trimmed(row.cells)) for row in opening), default=0)
        opening = [row._replace(cells=padded(row.cells, widest)) for row in opening]
    first, names, titles = find_header(opening, separator)
    width = len(names)
    columns = [Column(place, name) for place, name in enumerate(names)]
    data = _DataRows(opening[:first], opening[first], width, request.missing is not None)
    values, lines = array.array("d"), array.array("q")
    shortest = last_length = math.inf
    for number, cells in data.filtered(itertools.chain(opening[first:], rows), ragged):
        request.count_unpacked(16 * width)
        for column, cell in zip(columns, cells, strict=True):
            if (value := number_in(cell)) is None:
                column.words[len(lines)], value = cell, MISSING
            elif not cell:
                column.blanks += 1
            elif has_unit(cell):
                column.is_written_complex = True
            values.append(value.real)
            values.append(value.imag)
        lines.append(number)
        shortest, last_length = min(shortest, last_length), len(cells[-1].lstrip("+-"))
    for column, own in zip(
        columns, np.frombuffer(values, complex).reshape(-1, width).T, strict=True
    ):
        column.values = own
    notes = [f"left out the title in line {listed(map(str, titles))}"] * bool(titles)
    return Table(columns, lines, [*notes, *data.notes()], last_length < shortest < math.inf)
