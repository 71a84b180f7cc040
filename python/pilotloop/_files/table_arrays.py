"""Which columns of a table are the channel, and the array that they make."""

import re
from collections import Counter

import numpy as np

from .._checks import Array
from .cells import is_date
from .columns import advice, chosen_columns, counts_upwards, first_skip, may_be_antenna, rises
from .long_form import arrangement, find_keys, label_columns, on_grid
from .names import axis_called, paired, parts_in, require_cartesian, words_in
from .request import NoNumbersError, Request, Stored, listed
from .tables import Column, Table

Antenna = tuple[Column, ...]  # one column, or a real and an imaginary part


def _letters(column: Column) -> list[str]:
    return [word for word in words_in(column.name) if not word.isdigit()]


def _is_label(column: Column) -> bool:
    """By its name: a time, a counter, or which antenna a row is for."""
    axis, known = axis_called(column.name), column.known.real
    is_reference = column.is_written_complex and axis == "antennas" and (known == 1).all()
    if column.has_phase or is_reference:
        return False
    if _letters(column) == ["unnamed"]:  # pandas' index, saved twice
        return rises(column.known)
    repeats = 2 * len(np.unique(known)) <= len(known)
    return bool(axis) and (rises(known) or repeats or bool((known % 1 == 0).all()))


def _pairs(columns: list[Column]) -> list[Antenna]:
    real = [column for column in columns if not column.has_phase]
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


def _likely_antennas(table: Table, request: Request) -> list[Antenna]:
    """Parts and complex columns, or else every column of numbers that is not a label."""
    numeric = [column for column in table.columns if not column.is_text]
    with_phase = [column for column in numeric if column.has_phase]
    if pairs := _pairs(numeric):
        singles = [(column,) for column in with_phase]
        return sorted(pairs + singles, key=lambda antenna: antenna[0].place)
    others = [column for column in table.columns if column not in with_phase]
    if len(with_phase) == 1 and find_keys(others, 1, request.square):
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
        require_cartesian([column.name for column in numeric], "columns")
    if request.square:
        return [(column,) for column in numeric]
    if with_phase:
        numeric = [column for column in numeric if not counts_upwards(column.known)]
    return [(column,) for column in numeric]


def _doubtful(antennas: list[Antenna], table: Table) -> tuple[list[Column], str]:
    """The columns that may be something else, such as a gain or a frequency, and why."""
    columns = [antenna[0] for antenna in antennas if len(antenna) == 1]
    real = [each for each in columns if each.known.any() and not each.has_phase]
    if len(table.lines) < 4:
        return [], ""
    if with_phase := [each.values for each in columns if each.has_phase]:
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


def _timing(table: Table, column: Column) -> list[str]:
    """What a column of times or counters, if it is one, shows to be amiss with the rows."""
    is_counter = axis_called(column.name) == "blocks" and not column.is_text
    has_dates = 2 * sum(map(is_date, column.words.values())) > len(column.values)
    if is_counter or counts_upwards(column.known):
        table.require_numbers(column)  # or a row of totals would pass for data
    if not (is_counter or has_dates):
        return []
    notes, last = [], len(column.values) - 1
    if np.isnan(column.values[last]) and not any(map(str.isdigit, column.words.get(last, ""))):
        if last in column.words:
            raise ValueError(
                f"line {table.lines[last]} has {column.words[last][:40]!r} where the others have "
                "a time: remove it, if it is a row of totals"
            )
        notes.append(f"line {table.lines[last]} has no time or count: is it a row of totals?")
    rows = np.flatnonzero(~np.isnan(column.positions))
    steps = np.diff(column.positions[rows])
    if (at := first_skip(column.positions[rows])) is not None:
        line = table.lines[rows[at]]
        notes.append(f"{column} skips at line {line}, so the rows may not keep time")
    if len(steps) and (steps < 0).mean() > 0.25:
        notes.append(f"{column} is not in order, and the rows are taken as they stand")
    elif steps.any() and np.mean(steps == 0) > 0.4:
        notes.append(f"{column} repeats, but each row is taken for a block of its own")
    return notes


def _left_out(table: Table, spare: list[Column]) -> list[str]:
    """A first column that only numbers the rows under such a name is not worth a warning."""
    has_header = any(column.name for column in table.columns)

    def is_index(column: Column) -> bool:
        is_named_so = not column.name or axis_called(column.name) == "blocks"
        counts = not column.words and bool((np.diff(column.known.real) == 1).all())
        return column.place == 0 and has_header and is_named_so and counts

    named = [str(each) for each in spare if not is_index(each) and (each.name or not each.is_blank)]
    return [f"left out {listed(named)}"] * bool(named)


def _unlike_the_others(antennas: list[Antenna], has_phase: bool) -> list[str]:
    """Notes on the columns that are taken for antennas, but stand out by their names or values."""
    firsts = [antenna[0] for antenna in antennas]
    stems = [tuple(_letters(column)) for column in firsts]
    usual, count = Counter(stems).most_common(1)[0]
    odd = [column for column, stem in zip(firsts, stems, strict=True) if stem != usual]
    odd, why = odd if usual and count > 1 else [], "is named unlike the others"
    if has_phase and not odd:
        odd = [
            one for one, *other in antennas if not other and not one.has_phase and len(one.known)
        ]
        why = "is all real"
    if not odd:
        return []
    others = advice(each.place for antenna in antennas if antenna[0] not in odd for each in antenna)
    return [f"{odd[0]} {why}, and is taken for an antenna. If it is none, {others}"]


def _order(names: list[str]) -> list[str]:
    """Names can show that the antennas are not what the order of the columns makes them."""
    numbers = [[float(each) for each in re.findall(r"\d+(?:\.\d+)?", name)] for name in names]
    axes = {axis_called(word) for name in names for word in words_in(name)}
    varied = sum(len(set(each)) > 1 for each in zip(*numbers, strict=False))
    if varied > 1 or (varied and "subcarriers" in axes):
        return ["took every column for an antenna: columns can choose those of one subcarrier"]
    if all(len(each) == 1 for each in numbers) and numbers != sorted(numbers):
        return [f"took the antennas in the file's order, {listed(names)}: columns can give another"]
    return []


def _chosen_antennas(chosen: list[Column]) -> list[Antenna]:
    """The labels of a table in long form may be chosen too."""
    antennas = _pairs(chosen)
    taken = {column for antenna in antennas for column in antenna}
    antennas += [(each,) for each in chosen if each not in taken and not _is_label(each)]
    antennas = antennas or [(each,) for each in chosen]
    return sorted(antennas, key=lambda antenna: chosen.index(antenna[0]))


def _require_no_doubt(antennas: list[Antenna], table: Table) -> None:
    doubtful, why = _doubtful(antennas, table)
    if doubtful:
        others = advice(
            each.place for antenna in antennas for each in antenna if each not in doubtful
        )
        name = f" It is named {doubtful[0].name}." * bool(doubtful[0].name)
        raise ValueError(
            f"column {doubtful[0].place + 1} {why}.{name} To take it or leave it out, {others}"
        )


def as_array(table: Table, request: Request) -> Stored:
    if is_guess := request.columns is None:
        chosen, antennas = table.columns, _likely_antennas(table, request)
    else:
        places = chosen_columns(request.columns, [column.name for column in table.columns])
        chosen = [table.columns[place] for place in places]
        antennas = _chosen_antennas(chosen)
    if not antennas:
        raise NoNumbersError("it holds no rows of numbers but words, times and counters")
    used = [column for antenna in antennas for column in antenna]
    _require_present(table, used, request)
    if is_guess and not request.square:
        _require_no_doubt(antennas, table)
    values = np.column_stack([_values(antenna) for antenna in antennas])
    is_complex = len(used) > len(antennas) or any(column.has_phase for column in used)
    values = values if is_complex else values.real
    spare = [column for column in table.columns if column not in used]
    notes, axes = list(table.notes), tuple[str, ...]()
    if keys := find_keys(spare, len(antennas), request.square):
        values, axes = on_grid(keys, values, table, request)
        spare = [column for column in spare if column not in label_columns(keys)]
        notes += arrangement(keys, request.square)
    notes += _left_out(table, [column for column in spare if column in chosen])
    if is_guess and not keys:
        notes += [note for column in spare for note in _timing(table, column)]
    if is_guess:
        notes += _unlike_the_others(antennas, is_complex and not request.square)
        notes += _order([antenna[0].name for antenna in antennas])
    return Stored.of(values, axes=axes, notes=tuple(notes), is_table=True)
