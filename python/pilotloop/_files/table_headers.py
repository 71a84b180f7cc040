"""Where a table's numbers begin, and what the rows above them call its columns."""

import itertools
import re
import statistics
from typing import NamedTuple

from .cells import Row, has_unit, is_number, is_spoilt_number, number_in, padded, split, trimmed
from .names import axis_called, paired, parts_in
from .request import NoNumbersError

_TYPICAL_ROWS = 25


class Header(NamedTuple):
    first: int  # the place of the first row of data
    names: list[str]  # empty where a column has none
    titles: list[int]  # the lines above the data that have numbers, and are no part of the header


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{1,9}", cell))


def _is_complex(cell: str) -> bool:
    return has_unit(cell) and is_number(cell)


def _names_parts(names: list[str]) -> bool:
    """Whether these are the names of real and imaginary parts, unlike a title with an I in it."""
    kinds = [part.imaginary for part in parts_in(names) if part]
    return set(kinds) == {0, 1} and (bool(paired(names)[0]) or 2 * len(kinds) >= len(names))


class _Typical:
    """What the rows of data look like, judged by the last of the opening rows."""

    def __init__(self, rows: list[Row]) -> None:
        numeric = [row.cells for row in rows if any(map(is_number, row.cells))]
        if not numeric:
            raise NoNumbersError("it holds no rows of numbers")
        sample = numeric[-min(_TYPICAL_ROWS, max(len(numeric) // 2 + 1, len(numeric) - 4)) :]
        self.width = statistics.median_high(map(len, sample))
        columns = list(itertools.zip_longest(*sample, fillvalue=""))[: self.width]
        self.numeric = [
            at for at, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) >= len(cells)
        ]
        self.is_complex = any(_is_complex(cell) for cells in sample for cell in cells)
        self._complex = [at for at in self.numeric if all(map(_is_complex, columns[at]))]
        self._whole = {
            at
            for at in self.numeric
            if all(re.fullmatch(r"[-+]?\d*", each) for each in columns[at])
        }
        self.all_whole = len(self._whole) == len(self.numeric)

    def is_filled_by(self, cells: list[str]) -> bool:
        return len(trimmed(cells)) > max(self.numeric, default=0)

    def is_labelled_by(self, cells: list[str]) -> bool:
        """Whether real numbers rise along the complex columns, as antennas' positions do."""
        mine = [cells[at] for at in self._complex if at < len(cells)]
        if len(mine) < 2 or not all(is_number(cell) and not has_unit(cell) for cell in mine):
            return False
        values = [complex(number_in(cell) or 0).real for cell in mine]
        return all(one < other for one, other in itertools.pairwise(values))

    def fits(self, cells: list[str]) -> bool:
        """A damaged first row must count as data, or it would pass for a title and be lost."""
        mine = [cells[at] for at in self.numeric if at < len(cells)]
        numbers = list(filter(is_number, mine))
        words = [cell for cell in mine if number_in(cell) is None and not is_spoilt_number(cell)]
        is_short = len(mine) < len(self.numeric) or (len(trimmed(cells)) > self.width)
        if words:
            counts = all(map(_is_whole, numbers)) and not self.all_whole
            counts = counts or (self.is_complex and not any(map(has_unit, numbers)))
            return not (counts or is_short) and len(numbers) >= len(words) + (mine[0] in words)
        starts_with_word = bool(re.fullmatch(r"\D+", cells[0])) and number_in(cells[0]) is None
        if starts_with_word and self._complex and numbers and not any(map(has_unit, numbers)):
            return False  # such as Rate: 1000
        # A row that has only its counters is a block whose samples are missing.
        filled = {at for at in self.numeric if at < len(cells) and cells[at]}
        ends_early = bool(numbers) and not mine[-1] and not filled <= self._whole
        if (is_short or ends_early) and not self.all_whole and all(map(_is_whole, numbers)):
            return False  # such as the table's size
        if numbers or any(map(is_spoilt_number, mine)):
            return True
        # Its samples are all missing, unless it names the index or has dashes for units.
        labels = [cell for cell in cells if cell and number_in(cell) is None]
        has_time = any(re.match(r"\S*\d", cell) for cell in labels)
        return has_time or (not labels and any(cell.strip("-") for cell in mine))


def _counts_columns(cells: list[str]) -> int:
    """How many columns it numbers as 0, 1, 2 or 1, 2, 3, as pandas does, perhaps after a label."""
    numbered = trimmed(cells if is_number(cells[0]) else cells[1:])
    counts = [[str(start + at) for at in range(len(numbered))] for start in (0, 1)]
    return len(numbered) if numbered in counts else 0


def _spread(names: list[str]) -> list[str]:
    """A merged cell has its text in the first of its columns."""
    spread = names[:1]
    for name in names[1:]:
        spread.append(name or spread[-1])
    return spread


def _with_labels(names: list[str], labels: list[str]) -> list[str] | None:
    """The names of parts with those of their antennas from another row, if that pairs them."""
    parts = parts_in(names)
    both = [
        f"{label} {name}".strip() if part else own or name
        for name, label, own, part in zip(names, _spread(labels), labels, parts, strict=True)
    ]
    pairs, lone = paired(both)
    distinct = {both[real] for real, _ in pairs}
    return both if pairs and not lone and len(distinct) == len(pairs) else None


def _pairs_all(names: list[str]) -> bool:
    """Whether the names tell the antennas apart by themselves."""
    return _with_labels(names, [""] * len(names)) is not None


def _labels_parts(above: Row, row: Row, typical: _Typical) -> bool:
    """Whether a row of whole numbers names the antennas, as 0,1,0,1 does under re,re,im,im."""
    names, labels = _spread(padded(above.cells, typical.width)), padded(row.cells, typical.width)
    mine = [label for label, part in zip(labels, parts_in(names), strict=True) if part and label]
    if not all(map(_is_whole, mine)) or _pairs_all(names) or not _with_labels(names, labels):
        return False
    numbers = sorted(set(map(int, mine)))
    in_a_row = numbers[0] < 2 and numbers[-1] - numbers[0] == len(numbers) - 1
    return len(numbers) > 1 and (in_a_row or not typical.all_whole)


def _first_data(rows: list[Row], typical: _Typical) -> int:
    for at, row in enumerate(rows):
        if row.is_comment or not any(row.cells) or not typical.fits(row.cells):
            continue
        following = rows[at + 1].cells if rows[at + 1 :] else []
        may_be_title = _names_parts(following) or not is_number(row.cells[0])
        counted = _counts_columns(row.cells) if typical.is_filled_by(row.cells) else 0
        marks = ".ij" if counted > 1 else "ij"  # of numbers that are not whole
        is_header = (
            (counted and any(mark in cell for mark in marks for cell in following))
            or typical.is_labelled_by(row.cells)
            or (at and _labels_parts(rows[at - 1], row, typical))
            or (may_be_title and any(following) and not typical.fits(following))
        )
        if not is_header:
            return at
    raise NoNumbersError("it holds no rows of numbers")


def _readings(row: Row, separator: str | None) -> list[list[str]]:
    """NumPy writes a header as it is given, which may be with another separator than the rows'."""
    if not row.text:
        return [row.cells]
    return [split(row.text.lstrip("#%/ "), each) for each in (separator, ",", None)]


def _fitted(names: list[str], top: list[str], width: int) -> list[str] | None:
    """The names, one a column, if there are as many."""
    if len(names) == width - 1 and (top[0] in ("0", "1") or not is_number(top[0])) and width > 2:
        return ["", *names]  # R gives its row labels no name
    # Rows may end before a column of remarks that is mostly empty.
    return names if len(names) >= width and not any(map(is_number, names[width:])) else None


def _names(preamble: list[Row], top: list[str], width: int, separator: str | None) -> list[str]:
    """A title may stand above the names, and a row of units or antennas above or below."""
    candidates: list[list[str]] = []
    own: list[list[str]] = []  # as the rows' separator splits them, unlike the words of a title
    for row in reversed(preamble):
        readings = [each[:width] + trimmed(each[width:]) for each in _readings(row, separator)]
        own.append(readings[0])
        exact = [names for names in readings if len(names) == width]
        fitting = exact + [f for names in readings[:1] if (f := _fitted(names, top, width))]
        with_parts = [names for names in readings if _names_parts(names)]
        if with_parts and not any(_names_parts(names) for names in fitting + candidates):
            raise ValueError(
                f"line {row.number} names {len(with_parts[0])} columns, but the rows have {width}"
            )
        candidates += sorted(fitting, key=_names_parts, reverse=True)[:1]

    def merit(names: list[str]) -> tuple[bool, int, bool, int]:
        full = list(filter(None, names))
        axes = sum(bool(axis_called(name)) for name in full)
        return _names_parts(names), len(set(full)), names in own, axes

    best = max(candidates, key=merit, default=[""] * width)
    others = [padded(names, len(best)) for names in candidates if names is not best]
    for labels in others if _names_parts(best) else ():
        both = _with_labels(_spread(best), labels)
        if both and (not _pairs_all(best) or len(paired(both)[0]) > len(paired(best)[0])):
            best = both
            break
    for names in others:  # pandas names its index on a row of its own
        best = [
            other if axis_called(other) and not any(names[1:]) else name
            for name, other in zip(best, names, strict=True)
        ]
    return best


def _is_title(cells: list[str], names: list[str]) -> bool:
    """Whether it has numbers that neither count the columns nor label their parts."""
    numbers = [(cell, name) for cell, name in zip(cells, names, strict=False) if is_number(cell)]
    labels_parts = _names_parts(names) and all(cell in name.split() for cell, name in numbers)
    return any(map(is_number, cells)) and not _counts_columns(cells) and not labels_parts


def find_header(opening: list[Row], separator: str | None) -> Header:
    typical = _Typical([row for row in opening if not row.is_comment])
    first = _first_data(opening, typical)
    preamble, top = opening[:first], opening[first].cells
    width = typical.width if len(trimmed(top)) <= typical.width <= len(top) else len(top)
    # Many programs end each row with a separator.
    width = min(
        width, max(len(trimmed(row.cells)) for row in opening[first:] if not row.is_comment)
    )
    names = _names([row for row in preamble if any(row.cells)], top, width, separator)
    titles = [row.number for row in preamble if not row.is_comment and _is_title(row.cells, names)]
    return Header(first, names, titles)
