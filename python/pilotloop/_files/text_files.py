"""Tables in text, as MATLAB, NumPy, pandas and spreadsheets write them."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from .archives import head_of
from .cells import SPREADSHEET_ERROR, Row, is_number, number_in, plain, split, trimmed
from .request import Contents, Request
from .table_arrays import as_array
from .tables import OPENING_ROWS, read_table

_LAST_ROWS = 9  # of the opening, which show the separator


def _encoding(head: bytes) -> str:
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "utf-16" if wide else "utf-8-sig"


def as_text(head: bytes) -> str | None:
    """The start of a file, if it is text."""
    text = head.decode(_encoding(head), errors="replace")
    return None if re.search(r"[\x00-\x08\x0e-\x19]", text[:512]) else text


def open_text(path: Path, request: Request) -> IO[str]:
    request.count_text(path.stat().st_size)
    return path.open(encoding=_encoding(head_of(path)), errors="replace")


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "%", "//")) and not SPREADSHEET_ERROR.match(text.lstrip())


def _holds_several(cell: str) -> bool:
    """Whether a cell still has a separator beside its numbers."""
    pieces = re.split(r",?\s+|,$", cell)
    return not is_number(cell) and len(pieces) > 1 and None not in map(number_in, pieces)


def _separator(lines: list[str]) -> str | None:
    """A comma separates only where nothing else does, since it may be a decimal mark."""

    def numbers(separator: str | None) -> int:
        """Their length, not their count: spaces would find two short ones in 1 May 2024."""
        rows = [split(line, separator) for line in lines]
        rows = list(map(trimmed, rows)) if separator == ";" else rows  # 1,2; is not 1.2
        return sum(
            len(cell) for cells in rows if len(cells) > 1 for cell in cells if is_number(cell)
        )

    for separator in ";\t|":
        is_usual = numbers(separator) and 2 * sum(separator in line for line in lines) >= len(lines)
        if is_usual and not any(map(_holds_several, split(lines[-1], separator))):
            return separator
    best = max((",", None, ";", "\t", "|"), key=numbers)
    return best if numbers(best) else None


class _Lines:
    """Those that are not blank, with their numbers. It notes signs that the last one is cut off."""

    def __init__(self, file: Iterable[str]) -> None:
        self._file = file
        self.last_is_ended = True

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(self._file, 1):
            if text := line.strip(" \r\n\x1a\ufeff"):
                self.last_is_ended = line.endswith("\n")
                yield number, plain(text)


def read_text(path: Path, request: Request) -> Contents:
    with open_text(path, request) as file:
        lines = _Lines(file)
        rest = iter(lines)
        opening = list(itertools.islice(rest, OPENING_ROWS))
        with_digits = [
            text for _, text in opening if not _is_comment(text) and re.search(r"\d", text)
        ]
        separator = _separator(with_digits[-_LAST_ROWS:])
        rows = (
            Row(number, split(text, separator), text, _is_comment(text))
            for number, text in itertools.chain(opening, rest)
        )
        table = read_table(rows, request, separator)
    if table.last_value_is_short and not lines.last_is_ended:
        table.notes.append(
            f"line {table.lines[-1]} has no line end, and its last value is shorter than any "
            "above it: is the file cut off?"
        )
    return {"": as_array(table, request)}
