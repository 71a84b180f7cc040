"""What a table's header says about its columns: an index to drop, and parts to join."""

import logging
import re
from pathlib import Path

import numpy as np

from .._checks import Array

_log = logging.getLogger("pilotloop")
_INDEX_WORDS = {
    "",
    "block",
    "blocks",
    "index",
    "idx",
    "row",
    "time",
    "timestamp",
    "t",
    "n",
    "sample",
}
_INDEX_WORDS |= {"frame", "unnamed"}
_PARTS = {"re": 0, "real": 0, "i": 0, "im": 1, "imag": 1, "imaginary": 1, "q": 1}


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^[hH])(?=re|im|Re|Im)", " ", name)
    return re.findall(r"[a-z]+|\d+", spaced.lower())


def _is_index(name: str) -> bool:
    words = _words(name) or [""]
    numbered = any(word.isdigit() for word in words) and words[0] != "unnamed"
    return words[0] in _INDEX_WORDS and not numbered and _part(name) is None


def _part(name: str, meanings: dict[str, int] = _PARTS) -> tuple[int, tuple[str, ...]] | None:
    """0 for a real part or 1 for an imaginary one, and the rest of the name."""
    words = _words(name)
    for at, word in enumerate(words):
        if word in meanings:
            return meanings[word], (*words[:at], *words[at + 1 :])
    return None


def _parts(names: list[str]) -> list[tuple[int, tuple[str, ...]] | None]:
    """An i is the real part beside a q, and the imaginary one beside an r."""
    words = {word for name in names for word in _words(name)}
    meanings = _PARTS | {"r": 0, "i": 1} if "r" in words and "q" not in words else _PARTS
    return [_part(name, meanings) for name in names]


def names_parts(names: list[str]) -> bool:
    """Whether most of these names are those of real and imaginary parts, with some of each."""
    kinds = [part[0] for part in _parts(names) if part]
    return set(kinds) == {0, 1} and 2 * len(kinds) >= len(names)


def _rises(column: Array) -> bool:
    return not column.imag.any() and bool((np.diff(column.real) >= 0).all())


def only_antennas(table: Array, first_cells: list[str], path: Path) -> Array:
    """Beside complex columns, a real one that only rises is a row number or a time.

    Any other that is not even written as complex could be a gain or a frequency, and is refused.
    """
    if len(table) < 4 or not table.imag.any():
        return table
    counters, dropped = [], len(first_cells) - table.shape[1]
    for at, column in enumerate(table.T):
        if column.imag.any() or not column.any():
            continue
        if _rises(column) and column[0] != column[-1]:
            _log.warning(
                "%s: left out column %d, which only counts upwards", path, dropped + at + 1
            )
            counters.append(at)
        elif not re.search("[ijIJ]", first_cells[dropped + at]):
            raise ValueError(
                f"column {dropped + at + 1} is real, beside complex ones. Remove it, or if it is "
                "an antenna, write its values like 1+0i"
            )
    return np.delete(table, counters, axis=1)


def apply_header(names: list[str], table: Array) -> Array:
    while len(names) > 1 and _is_index(names[0]) and _rises(table[:, 0]):
        names, table = names[1:], table[:, 1:]
    parts = _parts(names)
    if not names_parts(names) or table.imag.any():
        return table
    columns: dict[tuple[str, ...], tuple[list[int], list[int]]] = {}
    for column, (name, part) in enumerate(zip(names, parts, strict=True)):
        if part is None:
            raise ValueError(f"column {name} is neither a real nor an imaginary part: remove it")
        columns.setdefault(part[1], ([], []))[part[0]].append(column)
    for real, imaginary in columns.values():
        if len(real) != len(imaginary):
            raise ValueError(f"column {names[(real + imaginary)[-1]]} has no partner part")
    real, imaginary = np.array(
        sorted(pair for both in columns.values() for pair in zip(*both, strict=True))
    ).T
    return table[:, real] + 1j * table[:, imaginary]
