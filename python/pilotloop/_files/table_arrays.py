"""Which columns of a table are the channel, and the array that they make."""

import numpy as np

from .._checks import Array
from .columns import advice, chosen_columns, counts_upwards, may_be_antenna, rises
from .long_form import find_keys, on_grid
from .names import axis_called, paired, parts_in, words_in
from .request import NoNumbersError, Request, Stored, listed
from .tables import Column, Table

_MAGNITUDES, _PHASES = {"mag", "magnitude", "amp", "amplitude", "abs"}, {"phase", "angle", "arg"}
Antenna = tuple[Column, ...]  # one column, or a real and an imaginary part


def _letters(column: Column) -> list[str]:
    return [word for word in words_in(column.name) if not word.isdigit()]


def _is_label(column: Column) -> bool:
    """By its name: a time, a counter, or which antenna a row is for."""
    if column.is_written_complex and column.values.imag.any():
        return False
    if _letters(column) == ["unnamed"]:  # pandas' index, saved twice
        return rises(column.known)
    axis, known = axis_called(column.name), column.known.real
    repeats = 2 * len(np.unique(known)) <= len(known)
    return bool(axis) and (rises(known) or repeats or bool((known % 1 == 0).all()))


def _pairs(columns: list[Column]) -> list[Antenna]:
    real = [column for column in columns if not column.values.imag.any()]
    names = [column.name for column in real]
    pairs, lone = paired(names)
    parts = parts_in(names)
    has_both = {part.imaginary for part in parts if part} == {0, 1}
    for at in lone if has_both else ():
        if (part := parts[at]) and (part.spelled_out or (pairs and part.rest)):
            raise ValueError(
                f"column {names[at]} has no partner part: choose the others with columns"
            )
    return [(real[first], real[second]) for first, second in pairs]


def _require_cartesian(columns: list[Column]) -> None:
    words = {word for column in columns for word in words_in(column.name)}
    if words & _MAGNITUDES and words & _PHASES:
        raise ValueError(
            "its columns are magnitudes and phases, whose units are not known: save the channel "
            "as complex numbers, or as real and imaginary parts"
        )


def _likely_antennas(table: Table, request: Request) -> list[Antenna]:
    """Parts and complex columns, or else every column of numbers that is not a label."""
    numeric = [column for column in table.columns if not column.is_text]
    with_phase = [column for column in numeric if column.values.imag.any()]
    if pairs := _pairs(numeric):
        singles = [(column,) for column in with_phase]
        return sorted(pairs + singles, key=lambda antenna: antenna[0].place)
    if len(with_phase) == 1 and find_keys([c for c in table.columns if c not in with_phase], 1):
        return [(with_phase[0],)]
    # An empty column is an antenna that was never heard only if it is named like the others.
    stems = [_letters(column) for column in numeric if column.name and not column.is_blank]
    numeric = [each for each in numeric if not each.is_blank or _letters(each) in stems]
    numeric = [column for column in numeric if not _is_label(column)]
    if len(numeric) > 1 and numeric[0].place == 0 and not numeric[0].name:
        is_spare = request.square and len(numeric) > len(table.lines)
        if (numeric[1].name or is_spare) and rises(numeric[0].known):
            del numeric[0]  # pandas' index
    if not with_phase:
        words = [column for column in table.columns if column.is_text and not column.name]
        if len(words) >= len(numeric):  # prose or settings, with a number here and there
            return []
        _require_cartesian(numeric)
    if request.square:
        return [(column,) for column in numeric]
    if with_phase:
        numeric = [column for column in numeric if not counts_upwards(column.known)]
    return [(column,) for column in numeric]


def _doubtful(antennas: list[Antenna], table: Table) -> tuple[list[Column], str]:
    """The columns that may be something else, such as a gain or a frequency, and why."""
    columns = [antenna[0] for antenna in antennas if len(antenna) == 1]
    real = [each for each in columns if each.known.any() and not each.values.imag.any()]
    if len(table.lines) < 4:
        return [], ""
    if with_phase := [each.values for each in columns if each.values.imag.any()]:
        doubtful = [
            each
            for each in real
            if not (each.is_written_complex and may_be_antenna(each.known, np.array(with_phase)))
        ]
        return doubtful, "is real, beside complex ones"
    counters = [each for each in real if counts_upwards(each.known)]
    measured = any((each.known.real % 1).any() for each in real if each not in counters)
    evenly = [each for each in counters if len(set(np.diff(each.known.real).round(9)) - {0}) == 1]
    why = "only counts upwards. A table in long form needs a header such as block,antenna,re,im"
    return evenly if measured else [], why


def _values(antenna: Antenna) -> Array:
    values = antenna[0].values.copy()
    if len(antenna) == 2:
        values.imag = antenna[1].values.real
    return values


def _require_present(table: Table, used: list[Column], request: Request) -> None:
    for column in used:
        table.require_numbers(column)
    flawed = np.isinf if request.missing else lambda values: ~np.isfinite(values)
    places = [(row, each) for each in used for row in np.flatnonzero(flawed(each.values))[:1]]
    if places:
        row, column = min(places, key=lambda place: place[0])
        where = f"line {table.lines[row]}, column {column.place + 1}"
        if np.isinf(column.values[row]):
            raise ValueError(f"{where} is infinite")
        cure = "" if request.square else ": set missing to fill, drop or keep such samples"
        raise ValueError(f"{where} is NaN or empty{cure}")


def _left_out(table: Table, spare: list[Column]) -> list[str]:
    """A first column that only numbers the rows under such a name is not worth a warning."""
    notes, named = [], []
    for column in spare:
        steps = np.diff(column.known.real)
        is_counter = axis_called(column.name) == "blocks" and not column.is_text
        if is_counter or counts_upwards(column.known):
            table.require_numbers(column)  # or a row of totals would pass for data
        if is_counter and len(steps) and np.median(steps) == 1 and (steps > 1).any():
            line = table.lines[int(np.argmax(steps > 1)) + 1]
            notes.append(f"{column} skips at line {line}, so the rows may not keep time")
        if is_counter and len(steps) and (steps < 0).mean() > 0.25:
            notes.append(f"{column} is not in order, and the rows are taken as they stand")
        elif is_counter and steps.any() and np.mean(steps == 0) > 0.4:
            notes.append(f"{column} repeats, but each row is taken for a block of its own")
        has_header = any(each.name for each in table.columns)
        is_index = column.place == 0 and has_header and (is_counter or not column.name)
        if not (is_index and (steps == 1).all() and not column.words) and not (
            column.is_blank and not column.name
        ):
            named.append(str(column))
    return [f"left out {listed(named)}"] * bool(named) + notes


def _order(names: list[str]) -> list[str]:
    """Names can show that the antennas are not what the order of the columns makes them."""
    numbers = [[int(word) for word in words_in(name) if word.isdecimal()] for name in names]
    axes = {axis_called(word) for name in names for word in words_in(name)}
    if all(numbers) and {"subcarriers", "antennas"} <= axes:
        return ["took every column for an antenna: columns can choose those of one subcarrier"]
    if all(len(each) == 1 for each in numbers) and numbers != sorted(numbers):
        return [f"took the antennas in the file's order, {listed(names)}: columns can give another"]
    return []


def as_array(table: Table, request: Request) -> Stored:
    if request.columns is None:
        antennas = _likely_antennas(table, request)
    else:
        places = chosen_columns(request.columns, [column.name for column in table.columns])
        chosen = [table.columns[place] for place in places]
        antennas = _pairs(chosen)
        taken = {column for antenna in antennas for column in antenna}
        antennas += [(each,) for each in chosen if each not in taken and not _is_label(each)]
        antennas = antennas or [(each,) for each in chosen]
        antennas.sort(key=lambda antenna: chosen.index(antenna[0]))
    if not antennas:
        raise NoNumbersError("it holds no rows of numbers but words, times and counters")
    used = [column for antenna in antennas for column in antenna]
    _require_present(table, used, request)
    if request.columns is None and not request.square:
        doubtful, why = _doubtful(antennas, table)
        if doubtful:
            others = advice(column.place for column in used if column not in doubtful)
            name = f" It is named {doubtful[0].name}." * bool(doubtful[0].name)
            raise ValueError(
                f"column {doubtful[0].place + 1} {why}.{name} To take it or leave it out, {others}"
            )
    values = np.column_stack([_values(antenna) for antenna in antennas])
    is_complex = values.imag.any() or any(len(antenna) == 2 for antenna in antennas)
    values = values if is_complex else values.real
    spare = [column for column in table.columns if column not in used]
    notes, axes = list(table.notes), tuple[str, ...]()
    if keys := find_keys(spare, len(antennas)):
        values, axes = on_grid(keys, values, table, request)
        labels = [column for column, _ in keys.values() if column]
        spare = [column for column in spare if column not in labels]
        notes.append(f"arranged its rows by {listed(map(str, labels))}")
    if request.columns is None:
        notes += _left_out(table, spare) + _order([antenna[0].name for antenna in antennas])
    return Stored.of(values, axes=axes, notes=tuple(notes), is_table=True)
