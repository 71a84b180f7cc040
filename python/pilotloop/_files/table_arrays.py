"""Which columns of a table are the channel, and the array that they make."""

import re
from collections import Counter

import numpy as np

from .._checks import Array
from .assembly import even_places
from .columns import chosen_columns, in_doubt
from .long_form import LONG_FORM, counts_upwards, covariance_keys, find_keys, on_grid
from .names import axis_called, names_a_measure, paired, parts_in, require_cartesian, words_in
from .request import NoNumbersError, Request, Stored, listed
from .tables import Column, Table

Antenna = tuple[Column, ...]  # one column, or a real and an imaginary part
_OF_ANTENNAS = "antennas", "receive_antennas"
_NUMBERED = re.compile(r"([^\W\d_]*)[\W_]*?(-?\d+(?:\.\d+)?)")


def _stem(column: Column) -> tuple[str, ...]:
    """What the names of like columns share, as h0 and h1 or ant_a and ant_b do."""
    words = words_in(column.name)
    letters = [word for word in words if not word.isdigit()]
    return tuple(letters if letters != words else words[:1])


def _is_label(column: Column) -> bool:
    """By its name: a time, a counter, or which antenna a row is for."""
    axis, known = axis_called(column.name), column.known.real
    if column.has_phase or not (axis or _stem(column) == ("unnamed",)):  # pandas' index
        return False
    count = len(np.unique(known))
    if column.is_written_complex and axis == "antennas" and count == 1:
        return False  # the reference of the others' phases
    return axis == "blocks" or 2 * count <= len(known) or not (known % 1).any()


def _pairs(columns: list[Column]) -> list[Antenna]:
    real = [column for column in columns if not column.has_phase]
    names = [column.name for column in real]
    (pairs, lone), parts = paired(names), parts_in(names)
    for at in lone if {part.imaginary for part in parts if part} == {0, 1} else ():
        if (part := parts[at]) and (part.spelled_out or (pairs and part.rest)):
            raise ValueError(
                f"column {names[at]} has no partner part: choose the others with columns"
            )
    return [(real[first], real[second]) for first, second in pairs]


def _antennas(chosen: list[Column], request: Request) -> list[Antenna]:
    """Parts and complex columns, or else every column of numbers that is not a label."""
    is_asked = request.columns is not None
    numeric = [
        each for each in chosen if not each.is_text or (is_asked and not axis_called(each.name))
    ]
    pairs = _pairs(numeric)
    singles = [each for each in numeric if not any(each in pair for pair in pairs)]
    singles = [each for each in singles if not _is_label(each)]
    if not is_asked:
        # An empty column is an antenna that was never heard only if it is named like the others.
        stems = [_stem(each) for each in singles if each.name and len(each.known)]
        singles = [
            each
            for each in singles
            if each.blanks < len(each.values) or (each.name and _stem(each) in stems)
        ]
        with_phase = [each for each in singles if each.has_phase]
        is_long = any(axis_called(e.name) in _OF_ANTENNAS for e in chosen if e not in singles)
        if pairs or (is_long and len(with_phase) == 1):
            singles = with_phase
        elif request.square:  # one column too many is an index
            singles = singles[
                len(singles) == len(chosen[0].values) + 1 and not singles[0].has_phase :
            ]
        elif with_phase:
            singles = [
                e
                for e in singles
                if not counts_upwards(e) or (e.name and stems.count(_stem(e)) > 1)
            ]
        elif sum(each.is_text and not each.name for each in chosen) >= len(singles):
            singles = []  # prose or settings, with a number here and there
        elif not singles[0].name and singles[-1].name:
            del singles[0]  # pandas' index
    if not pairs and not any(each.has_phase for each in singles):
        require_cartesian([each.name for each in singles], "columns")
    antennas = pairs + [(each,) for each in singles] or [(each,) for each in chosen * is_asked]
    return sorted(antennas, key=lambda antenna: chosen.index(antenna[0]))


def _require_no_doubt(antennas: list[Antenna]) -> None:
    """Refuses a column that may be something else, such as a gain or a noise sample."""
    firsts = [antenna[0] for antenna in antennas]
    usual, count = Counter(map(_stem, firsts)).most_common(1)[0]
    real = [one for one, *other in antennas if not other and not one.has_phase and len(one.known)]
    if len(firsts[0].values) > 1 and all((each.values == each.values[0]).all() for each in firsts):
        real = []  # in a channel that never changes, no column stands out
    are_a_series = count > 1 or any(_NUMBERED.search(each.name) for each in firsts)
    doubts = {
        f"is real, beside complex ones. {LONG_FORM}": [
            each for each in real if not (usual and count > 1 and _stem(each) == usual)
        ]
        * (len(real) < len(antennas)),
        f"only counts upwards. {LONG_FORM}": [
            each for each in real if counts_upwards(each) and not each.name
        ],
        "is named unlike the others": [
            each
            for each in firsts
            if _stem(each) != usual and (are_a_series or names_a_measure(each.name))
        ],
    }
    for why, odd in doubts.items():
        if odd:
            places = {each.place: one[0] in odd for one in antennas for each in one}
            raise in_doubt(f"{odd[0]} {why}", places)


def _require_numbers(table: Table, used: list[Column], request: Request) -> None:
    for column in used:
        table.require_numbers(column)
    sizes = np.abs(np.concatenate([column.known for column in used]))
    marked, whole = sizes[sizes % 1 > 0], sizes[sizes % 1 == 0]
    if len(marked) and marked.min() > 1 and np.sum(whole > max(marked.max(), 99)) > 1:
        raise ValueError(
            f"it has {marked[0]:.3f} among larger whole numbers, so its marks may be of thousands: "
            "save the numbers without such marks"
        )
    flawed = np.isinf if request.missing else lambda values: ~np.isfinite(values)
    places = [(row, each) for each in used for row in np.flatnonzero(flawed(each.values))[:1]]
    if places:
        row, column = min(places, key=lambda place: place[0])
        where = f"line {table.lines[row]}, column {column.place + 1}"
        if np.isinf(column.values[row]):
            raise ValueError(f"{where} is infinite")
        cure = "" if request.square else ": set missing to fill, drop or keep such samples"
        raise ValueError(f"{where} is NaN or empty{cure}")


def _require_no_totals(values: Array, table: Table) -> None:
    rows, last = np.nan_to_num(values[:-1]), values[-1]
    if len(rows) < 4:
        return
    for name, total in {"sum": rows.sum(axis=0), "mean": rows.mean(axis=0)}.items():
        # No sample comes this near by chance, unless the rows are all alike.
        if np.linalg.norm(last - total) < 0.003 * np.linalg.norm((rows - rows[0]).std(axis=0)):
            raise ValueError(f"line {table.lines[-1]} is the {name} of the rows above: remove it")


def _across(antennas: list[Antenna], values: Array, is_asked: bool) -> tuple[Array, list[str]]:
    """The values with the axes that the columns' names give, as ant0_sc0 does, and those axes."""
    names = [antenna[0].name for antenna in antennas]
    axes: list[str] = []
    places = []
    for found in zip(*map(_NUMBERED.findall, names), strict=False):
        numbers = np.array([float(number) for _, number in found])
        numbers *= (
            -1 if all(number[0] == "-" for _, number in found) else 1
        )  # a hyphen, as in ant-1
        if np.ptp(numbers):
            axis = axis_called(" ".join(words_in(found[0][0])[-1:]))
            axes.append("antennas" if axis in (None, "blocks", "parts") else str(axis))
            places.append(
                even_places(numbers)
                if axis == "subcarriers"
                else np.unique(numbers, return_inverse=True)[1]
            )
    is_line = axes in ([], ["antennas"], ["receive_antennas"])
    is_grid = len(set(axes)) == len(axes) and len(set(zip(*places, strict=True))) == len(names)
    if is_grid and not is_line:
        grid = np.full((len(values), *(each.max() + 1 for each in places)), np.nan, values.dtype)
        grid[(slice(None), *places)] = values
        return grid, axes
    if axes and not is_asked:
        if not is_grid:
            raise ValueError(
                f"its columns' names ({listed(names)}) do not say what their numbers count. Name "
                "them like ant0_sc0, or choose the antennas with columns, such as "
                f"{antennas[0][0].place}:{antennas[-1][-1].place + 1}"
            )
        values = values[:, np.argsort(places[0])]
    return values, axes if is_line and axes else ["antennas"]


def as_array(table: Table, request: Request) -> Stored:
    chosen, is_asked = table.columns, request.columns is not None
    if is_asked:
        chosen = [chosen[at] for at in chosen_columns(request.columns, [c.name for c in chosen])]
    keys = covariance_keys(table.columns) if request.square else {}
    labels = [column for key in keys.values() for column in key.columns]
    if not (antennas := _antennas([each for each in chosen if each not in labels], request)):
        raise NoNumbersError("it holds no rows of numbers but words, times and counters")
    used = [column for antenna in antennas for column in antenna]
    _require_numbers(table, used, request)
    values = np.column_stack([antenna[0].values for antenna in antennas])
    for at, antenna in enumerate(antennas):
        if len(antenna) == 2:
            values.imag[:, at] = antenna[1].values.real
    if len(used) == len(antennas) and not any(column.is_written_complex for column in used):
        values = values.real
    spare, axes = [column for column in table.columns if column not in used], list[str]()
    if not request.square:
        if not is_asked:
            _require_no_doubt(antennas)
        _require_no_totals(values, table)
        # If columns names some of the labels, only those count.
        named = [each for each in spare if is_asked and each in chosen]
        keys = find_keys(named or spare, table, len(antennas), request)
        values, axes = _across(antennas, values, is_asked)
        axes = [*keys, *(f"column_{axis}" if axis in keys else axis for axis in axes)]
    if keys:
        values = on_grid(keys, values, table, request)
    if len(keys) > 1 and len(antennas) == 1:
        values, axes = values[..., 0], list(keys)
    notes = list(table.notes)
    for axis, (columns, places) in keys.items():
        if lost := places.max() + 1 - len(np.unique(places)):
            notes.append(f"{columns[0]} skips {lost} of the {axis}, which are missing")
    labels = [column for key in keys.values() for column in key.columns]
    left = [
        e for e in spare if e in chosen and e not in labels and (e.name or e.blanks < len(e.values))
    ]
    notes += [f"left out {listed(map(str, left))}"] * bool(left)
    is_plain = axes == ["blocks", "antennas"] and len(keys) == 1  # which may be transposed
    return Stored.of(
        values, axes=() if is_plain else tuple(axes), notes=tuple(notes), is_table=True
    )
