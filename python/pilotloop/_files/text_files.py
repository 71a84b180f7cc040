"""Tables of numbers as MATLAB, NumPy, pandas and spreadsheets write them."""

import array
import codecs
import csv
import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .request import Request
from .text_headers import apply_header, names_parts, only_antennas

_log = logging.getLogger("pilotloop")
_SPACED_IMAGINARY = re.compile(r"(?<=[\d.])\s*([+-])\s+(?=[\d.,]+(?:[eE][+-]?\d+)?[ijIJ])")
_BRACKETED_PAIR = re.compile(r"\(\s*([-+.\deE]+)\s*,\s*([-+.\deE]+)\s*\)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_LONGEST_PREAMBLE = 200  # lines
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class _Line(NamedTuple):
    number: int
    text: str
    ended: bool


def looks_like_text(head: bytes) -> bool:
    return head.startswith(_WIDE_MARKS) or not re.search(rb"[\x00-\x08\x0e-\x19]", head)


def _lines(path: Path) -> Iterator[_Line]:
    with path.open("rb") as file:
        head = file.read(512)
    if not looks_like_text(head):
        raise ValueError("it is not text; name raw complex64 samples .c64")
    encoding = "utf-16" if head.startswith(_WIDE_MARKS) else "utf-8-sig"
    empty_row = 0
    after_numbers: bool | None = False  # None once the warning is given
    with path.open(encoding=encoding, errors="replace") as lines:
        for number, text in enumerate(lines, 1):
            if text.strip(' \t\r\n,;|"\x1a\ufeff'):
                if empty_row and after_numbers:
                    _log.warning(
                        "%s: skipped line %d, whose cells are empty. If they stand for NaN, the "
                        "rows no longer keep time",
                        path,
                        empty_row,
                    )
                    after_numbers = None
                elif after_numbers is not None:
                    after_numbers = sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))
                empty_row = 0
                plain = text.strip(" \r\n\ufeff").replace("\u2212", "-")
                yield _Line(number, plain, text.endswith("\n"))
            elif text.strip(" \r\n\x1a"):
                empty_row = empty_row or number


def _cells(text: str, separator: str | None) -> list[str]:
    text = _SPACED_IMAGINARY.sub(r"\1", _BRACKETED_PAIR.sub(r"\1+\2j", text))
    if separator is None:
        return [cell.strip('"') for cell in text.rstrip(";").split()]
    cells = [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    plain = cell.replace(",", ".").replace("+-", "-").replace(" ", "").lower()
    # Python would take these too. To a spreadsheet, (0.5) is negative.
    if "_" in plain or plain in ("i", "j") or re.search(r"[^ij]\)$", plain):
        return None
    try:
        return complex(re.sub(r"\*?i(\)?)$", r"j\1", plain))
    except ValueError:
        return None


def _numbers_in(text: str, separator: str | None) -> int:
    return sum(_number(cell) is not None for cell in _cells(text, separator))


def _separator(lines: list[_Line]) -> str | None:
    """A comma separates only where nothing else does, since it may be a decimal mark."""
    rows = [line.text for line in lines if not _is_comment(line)][-9:]
    for separator in (";", "\t", "|", None, ","):
        tables = [_cells(row, separator) for row in rows]
        if separator is None and any(cell.endswith(",") for cells in tables[-1:] for cell in cells):
            continue
        fitting = [
            cells for cells in tables if len(cells) > 1 and None not in map(_number, cells[1:])
        ]
        if fitting and (2 * len(fitting) >= len(rows) or tables[-1] in fitting):
            return separator
    # No row is all numbers, so take the separator that lets the error name the bad cell.
    return max((None, ";", ",", "|"), key=lambda each: sum(_numbers_in(row, each) for row in rows))


def _is_comment(line: _Line) -> bool:
    text = line.text.lstrip()
    return text.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(text)


def _numbers_its_columns(line: _Line, following: _Line, separator: str | None) -> bool:
    """Whether this is a header of 0, 1, 2 or 1, 2, 3, as pandas writes, perhaps after a label."""
    cells = _cells(line.text, separator)
    numbered = cells[1:] if _number(cells[0]) is None else cells
    counts = [[str(start + at) for at in range(len(numbered))] for start in (0, 1)]
    marks = ".ij" if len(numbered) > 1 else "ij"
    return numbered in counts and any(mark in following.text for mark in marks)


def _is_data(line: _Line, separator: str | None) -> bool:
    """A damaged first row must count as data, or it would pass for a header and be lost."""
    cells = _cells(line.text, separator)
    if _is_comment(line) or not cells:
        return False
    numbers = _numbers_in(line.text, separator)
    return 2 * numbers > len(cells) or (2 * numbers == len(cells) and _number(cells[0]) is not None)


def read_text(path: Path, request: Request) -> Array:
    lines = _lines(path)
    opening = list(itertools.islice(lines, _LONGEST_PREAMBLE))
    separator = _separator(opening)
    first = next((at for at, line in enumerate(opening) if _is_data(line, separator)), None)
    if first is None:
        raise ValueError("it holds no rows of numbers")
    if opening[first + 1 :] and _numbers_its_columns(opening[first], opening[first + 1], separator):
        first += 1
    top = _cells(opening[first].text, separator)
    width, values, last_lengths = len(top), array.array("d"), array.array("I")
    for line in itertools.chain(opening[first:], lines):
        if not _is_comment(line):
            last, cells = line, _cells(line.text, separator)
            values.extend(_row(line, cells, width))
            last_lengths.append(len(cells[-1].lstrip("+-")))
    if not last.ended and last_lengths.pop() < min(last_lengths, default=0):
        _log.warning(
            "%s: line %d has no line end, and its last value is shorter than any above it. "
            "Is the file cut off?",
            path,
            last.number,
        )
    table = np.frombuffer(values, dtype=complex).reshape(-1, width)
    table = apply_header(_header(opening[:first], separator, width), table)
    table = table if request.square else only_antennas(table, top, path)
    return table if table.imag.any() else table.real


def _row(line: _Line, cells: list[str], width: int) -> Iterator[float]:
    if len(cells) != width:
        cause = ": are cells empty, or is the file cut off?" if len(cells) < width else ""
        raise ValueError(f"line {line.number} has {len(cells)} values, not {width}{cause}")
    for column, cell in enumerate(cells, 1):
        value = _number(cell)
        if value is None:
            raise ValueError(f"line {line.number}, column {column}: {cell[:40]!r} is not a number")
        if not np.isfinite(value):
            raise ValueError(f"line {line.number}, column {column} is NaN or infinite: {cell}")
        yield from (value.real, value.imag)


def _header(preamble: list[_Line], separator: str | None, width: int) -> list[str]:
    """The column names. A title may stand above them, and a row of units below."""
    # NumPy writes a header as it is given, which may be with another separator than the rows have.
    rows = [
        (line.number, _cells(line.text.lstrip("#%/ "), each))
        for line in reversed(preamble)
        for each in (separator, ",", None)
    ]
    fitting = [names for _, names in rows if len(names) == width]
    if with_parts := [names for names in fitting if names_parts(names)]:
        return with_parts[0]
    for number, names in rows:
        if names_parts(names):
            raise ValueError(f"line {number} names {len(names)} columns, but the rows have {width}")
    return fitting[0] if fitting else []
