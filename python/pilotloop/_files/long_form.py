"""Tables with a row for each block and antenna, and columns that say which."""

import itertools
import math
import re

import numpy as np

from .._checks import Array
from .names import axis_called, in_natural_order, paired
from .request import Request
from .tables import Column, Table

_MOST_UNNAMED = 8  # columns that are tried as keys


def _names_parts(column: Column) -> bool:
    """Whether it says of each row which part its value is, as re or im."""
    labels = list(set(column.words.values()))
    return len(labels) == 2 and bool(paired(labels)[0])


def _codes(column: Column) -> Array | None:
    """Each row's place along the axis that this column labels. None if a row has no label."""
    if len(column.words) == len(column.values):
        labels = list(dict.fromkeys(column.words.values()))
        # Dates sort by their spelling only if the year comes first.
        if not re.match(r"\d{1,2}[-/. ]", labels[0]):
            labels.sort(key=in_natural_order)
        if _names_parts(column):
            labels = [labels[at] for at in paired(labels)[0][0]]
        places = {label: place for place, label in enumerate(labels)}
        return np.array([places[label] for label in column.words.values()])
    if np.isnan(column.values).any():
        return None
    return np.unique(column.values.real, return_inverse=True)[1]


def _sizes(codes: list[Array]) -> list[int]:
    return [int(each.max()) + 1 for each in codes]


def _distinct(codes: list[Array]) -> int:
    return int(np.unique(codes, axis=1).shape[1])


def _turns(codes: list[Array]) -> Array:
    """How often each row's labels have come before: the block, where no column gives it."""
    labels = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    turns = np.empty_like(order)
    turns[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return turns


def _fills_grid(codes: list[Array]) -> bool:
    """Whether the rows are most of the combinations of these labels, and hardly any comes twice."""
    rows = len(codes[0])
    return math.prod(_sizes(codes)) <= 2 * rows and _distinct(codes) >= 0.9 * rows


def find_keys(spare: list[Column], values: int) -> dict[str, tuple[Column | None, Array]]:
    """The columns that label the rows, by their axes, blocks first. Empty for a wide table."""
    coded = {column: codes for column in spare if (codes := _codes(column)) is not None}
    varied = {column: codes for column, codes in coded.items() if codes.any()}
    keys: dict[str, tuple[Column | None, Array]] = {}
    for column, codes in varied.items():
        axis = axis_called(column.name)
        if _names_parts(column):
            keys["parts"] = column, codes
        elif axis not in (None, "blocks", "parts") and 2 * (codes.max() + 1) <= len(codes):
            keys.setdefault(str(axis), (column, codes))
    clocks = [column for column in varied if axis_called(column.name) == "blocks"]
    if keys:
        labels = [codes for _, codes in keys.values()]
        # A row number, or a time for each row, does not say which rows belong together.
        shared = [each for each in clocks if 3 * (varied[each].max() + 1) <= 2 * len(varied[each])]
        others = [each for each in varied if not axis_called(each.name)][:_MOST_UNNAMED]
        shared += [each for each in others if _fills_grid([varied[each], *labels])]
        if shared:
            clock = max(shared, key=lambda each: _distinct([varied[each], *labels]))
            return {"blocks": (clock, varied[clock]), **keys}
        turns = _turns(labels)
        if values > 1 and math.prod(_sizes([turns, *labels])) != len(turns):
            return {}  # a wide table, with a note such as the Wi-Fi channel in each row
        return {"blocks": (None, turns), **keys}
    pairs = itertools.combinations(list(varied)[:_MOST_UNNAMED], 2) if values == 1 else ()
    for pair in (pair for pair in pairs if not set(pair) <= set(clocks)):
        codes_of_pair = [varied[each] for each in pair]
        if _fills_grid(codes_of_pair) and max(_sizes(codes_of_pair)) < 0.9 * len(codes_of_pair[0]):
            slow, fast = sorted(pair, key=lambda each: (each not in clocks, -varied[each].max()))
            return {"blocks": (slow, varied[slow]), "antennas": (fast, varied[fast])}
    return {}


def on_grid(
    keys: dict[str, tuple[Column | None, Array]], values: Array, table: Table, request: Request
) -> tuple[Array, tuple[str, ...]]:
    """The array and its axes. A combination of labels that has no row is a missing sample."""
    axes, codes = list(keys), [codes for _, codes in keys.values()]
    shape = _sizes(codes)
    request.count_unpacked(16 * math.prod(shape) * values.shape[1])
    places = np.ravel_multi_index(codes, shape)
    order = np.argsort(places, kind="stable")
    if len(twice := np.flatnonzero(np.diff(places[order]) == 0)):
        one, other = (table.lines[row] for row in order[twice[0] :][:2])
        labels = " and ".join(column.name or str(column) for column, _ in keys.values() if column)
        raise ValueError(f"lines {one} and {other} have the same {labels}: keep one row for each")
    if keys["blocks"][0] is None and len(places) != math.prod(shape):
        raise ValueError(
            f"its {axes[1]} have different numbers of rows, and no column says which block a row "
            "belongs to: add one named block"
        )
    grid = np.full((math.prod(shape), values.shape[1]), np.nan, values.dtype)
    grid[places] = values
    if values.shape[1] > 1:
        last = "subcarriers" if "antennas" in axes else "antennas"
        return grid.reshape(*shape, -1), (*axes, "columns" if last in axes else last)
    if "antennas" not in axes and "receive_antennas" in axes:  # an array that listens
        axes[axes.index("receive_antennas")] = "antennas"
    if "antennas" not in axes:
        return grid.reshape(*shape, 1), (*axes, "antennas")
    return grid.reshape(shape), tuple(axes)
