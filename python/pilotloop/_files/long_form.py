"""Tables with a row for each block and antenna, and columns that say which."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .columns import first_skip
from .names import axis_called, in_natural_order, names_a_measure, paired, words_in
from .request import Request, listed
from .tables import Column, Table

_MOST_UNNAMED = 8  # columns that are tried as keys


class Key(NamedTuple):
    """What labels the rows along one axis. With no column, the order of the rows does."""

    columns: tuple[Column, ...]
    codes: Array  # each row's place along the axis


def _names_parts(column: Column) -> bool:
    """Whether it says of each row which part its value is, as re or im."""
    labels = list(set(column.words.values()))
    return len(labels) == 2 and bool(paired(labels)[0])


def _has_unsortable_dates(column: Column) -> bool:
    """Such as 1/5/2024, or a time of day, which may pass midnight."""
    is_date = re.search(r"\d:\d|^\d{1,2}[-/. ]", column.words.get(0, ""))
    return bool(is_date) and bool(np.isnan(column.positions).all())


def _codes(column: Column) -> Array | None:
    """Each row's place along the axis that this column labels. None if a row has no label."""
    labelled = ~np.isnan(column.values)
    labelled[list(column.words)] = True
    # A merged cell has its label in its first row only. pandas writes an outer index so.
    is_merged = axis_called(column.name) and labelled[0] and 3 * column.blanks >= len(labelled)
    if not (labelled.all() or is_merged) or (column.words and len(column.known)):
        return None
    positions = column.positions[labelled]
    if np.isnan(positions).any():
        return _word_codes(column)[np.cumsum(labelled) - 1]
    return np.unique(positions, return_inverse=True)[1][np.cumsum(labelled) - 1]


def _word_codes(column: Column) -> Array:
    labels = list(dict.fromkeys(column.words.values()))
    if _names_parts(column):
        labels = [labels[at] for at in paired(labels)[0][0]]
    elif not _has_unsortable_dates(column):
        labels.sort(key=in_natural_order)
    places = {label: place for place, label in enumerate(labels)}
    return np.array([places[label] for label in column.words.values()])


def _sizes(codes: list[Array]) -> list[int]:
    return [int(each.max()) + 1 for each in codes]


def _joint(codes: list[Array]) -> Array:
    """One code for each combination of labels, in order, with the first of them the slowest."""
    joint = codes[0]
    for each in codes[1:]:
        joint = np.unique(joint * (each.max() + 1) + each, return_inverse=True)[1]
    return joint


def _distinct(codes: list[Array]) -> int:
    return int(_joint(codes).max()) + 1


def _turns(labels: Array) -> Array:
    """How often each row's labels have come before: the block, where no column gives it."""
    order = np.argsort(labels, kind="stable")
    turns = np.empty_like(order)
    turns[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return turns


def _in_order(blocks: Array, labels: Array) -> bool:
    """Whether the rows of each antenna come in the order of these blocks."""
    order = np.argsort(labels, kind="stable")
    return bool(((np.diff(blocks[order]) >= 0) | (np.diff(labels[order]) > 0)).all())


def _fills_grid(codes: list[Array]) -> bool:
    """Whether the rows are most of the combinations of these labels, and hardly any comes twice."""
    rows = len(codes[0])
    return math.prod(_sizes(codes)) <= 2 * rows and _distinct(codes) >= 0.9 * rows


def _axis_labelled(column: Column) -> str | None:
    """Which of the axes besides the blocks its name stands for."""
    axis = None if names_a_measure(column.name) else axis_called(column.name)
    return None if axis in ("blocks", "parts") else axis


def _require_labels(unlabelled: list[Column]) -> None:
    """Without them, the rows of all the antennas would pass for one antenna's."""
    for column in filter(_axis_labelled, unlabelled):
        labels = [*column.known, *column.words.values()]
        if 1 < len(set(labels)) <= len(labels) // 2:
            raise ValueError(
                f"{column} labels only some of the rows: fill it in, and remove any row of totals"
            )


def _named_keys(varied: dict[Column, Array]) -> dict[str, Key]:
    """For each axis but the blocks."""
    keys: dict[str, Key] = {}
    for column, codes in varied.items():
        if _names_parts(column):
            keys["parts"] = Key((column,), codes)
        elif (axis := _axis_labelled(column)) and 2 * (codes.max() + 1) <= len(codes):
            keys.setdefault(axis, Key((column,), codes))
    return keys


def _is_clock(column: Column) -> bool:
    return axis_called(column.name) == "blocks"


def _block_key(varied: dict[Column, Array], labels: list[Array]) -> Key:
    # A row number, or a time for each row, does not say which rows belong together.
    clocks = {
        column: codes
        for column, codes in varied.items()
        if _is_clock(column) and 3 * (codes.max() + 1) <= 2 * len(codes)
    }
    keys = [Key((column,), codes) for column, codes in clocks.items()]
    if len(clocks) > 1:  # such as a frame and a slot, or seconds and microseconds
        keys.append(Key(tuple(clocks), _joint(list(clocks.values()))))
    others = [each for each in varied if not axis_called(each.name)][:_MOST_UNNAMED]
    series = _joint(labels)
    for column in others:
        # A signal strength may differ for each block too, but it neither rises nor counts.
        counts = len(set(np.diff(np.unique(column.known.real)).round(9))) < 2
        if _fills_grid([varied[column], *labels]) and (counts or _in_order(varied[column], series)):
            keys.append(Key((column,), varied[column]))
    return max(
        keys,
        key=lambda key: (_distinct([key.codes, series]), _in_order(key.codes, series)),
        default=Key((), _turns(series)),
    )


def _unnamed_keys(varied: dict[Column, Array], square: bool) -> dict[str, Key]:
    """Two columns whose labels make a grid. A covariance's row comes first unless it is named."""
    for pair in itertools.combinations(list(varied)[:_MOST_UNNAMED], 2):
        codes = [varied[each] for each in pair]
        if not _fills_grid(codes) or max(_sizes(codes)) >= 0.9 * len(codes[0]):
            continue
        if square:
            slow, fast = sorted(pair, key=lambda each: "row" not in words_in(each.name))
        elif all(map(_is_clock, pair)):
            continue
        else:
            slow, fast = sorted(pair, key=lambda each: (not _is_clock(each), -varied[each].max()))
        return {"blocks": Key((slow,), varied[slow]), "antennas": Key((fast,), varied[fast])}
    return {}


def find_keys(spare: list[Column], values: int, square: bool) -> dict[str, Key]:
    """The columns that label the rows, by their axes, blocks first. Empty for a wide table."""
    coded = {column: codes for column in spare if (codes := _codes(column)) is not None}
    varied = {column: codes for column, codes in coded.items() if codes.any()}
    if values == 1:
        _require_labels([column for column in spare if column not in coded])
    if square or not (keys := _named_keys(varied)):
        return _unnamed_keys(varied, square) if values == 1 else {}
    labels = [key.codes for key in keys.values()]
    blocks = _block_key(varied, labels)
    is_full = math.prod(_sizes([blocks.codes, *labels])) == len(blocks.codes)
    if values > 1 and not blocks.columns and not is_full:
        return {}  # a wide table, with a note such as the Wi-Fi channel in each row
    return {"blocks": blocks, **keys}


def label_columns(keys: dict[str, Key]) -> list[Column]:
    return [column for key in keys.values() for column in key.columns]


def arrangement(keys: dict[str, Key], square: bool) -> list[str]:
    """Notes on how the rows were arranged, and on what that may hide."""
    notes = [f"arranged its rows by {listed(map(str, label_columns(keys)))}"]
    for axis, (columns, codes) in keys.items():
        if len(columns) != 1 or axis == "parts":
            continue
        labels = np.unique(columns[0].known.real)
        if (at := first_skip(labels)) is not None:
            notes.append(f"{columns[0]} skips from {labels[at - 1]:.0f} to {labels[at]:.0f}")
            notes[-1] += ", so the rows may not keep time" * (axis == "blocks")
        elif axis == "antennas" and columns[0].words:
            firsts = np.unique(codes, return_index=True)[1]
            notes.append(f"its antennas are {listed(columns[0].words[row] for row in firsts)}")
    blocks, *others = keys.values()
    if not square and not _in_order(blocks.codes, _joint([key.codes for key in others])):
        clock = listed(map(str, blocks.columns))
        if any(map(_has_unsortable_dates, blocks.columns)):
            raise ValueError(
                f"its rows are not in the order of {clock}, whose times cannot be sorted: "
                "write them like 2024-05-01 10:00:00, or number the blocks"
            )
        notes.append(f"sorted them by {clock}, which is wrong if that wraps round")
    return notes


def on_grid(
    keys: dict[str, Key], values: Array, table: Table, request: Request
) -> tuple[Array, tuple[str, ...]]:
    """The array and its axes. A combination of labels that has no row is a missing sample."""
    axes, codes = list(keys), [key.codes for key in keys.values()]
    shape = _sizes(codes)
    request.count_unpacked(16 * math.prod(shape) * values.shape[1])
    places = np.ravel_multi_index(codes, shape)
    order = np.argsort(places, kind="stable")
    if len(twice := np.flatnonzero(np.diff(places[order]) == 0)):
        one, other = (table.lines[row] for row in order[twice[0] :][:2])
        labels = " and ".join(column.name or str(column) for column in label_columns(keys))
        raise ValueError(f"lines {one} and {other} have the same {labels}: keep one row for each")
    if not keys["blocks"].columns and len(places) != math.prod(shape):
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
