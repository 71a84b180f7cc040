"""Which axis of a user's array is which. A full trace has all five."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._model.traces import MOST, Sizes, as_array, compact, require_trace_shape
from .assembly import joined
from .names import axis_called

_KEPT_AXES = Sizes._fields  # unless select names them
_AXIS_NAMES = {
    "block": "blocks",
    "time": "blocks",
    "antenna": "antennas",
    "subcarrier": "subcarriers",
    "user": "users",
    "receive_antenna": "receive_antennas",
    **dict.fromkeys(("part", "complex", "iq", "re_im", "reim"), "parts"),
}


def _axis_name(word: Any) -> str:
    name = str(word).lower().replace("-", "_")
    return _AXIS_NAMES.get(name, name)


def _axis_names(axes: str | Sequence[str]) -> list[str]:
    words = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    names = list(map(_axis_name, words))
    if len(set(names)) != len(names) or not {"blocks", "antennas"} <= set(names):
        raise ValueError(
            f"axes must name each axis once, blocks and antennas too, not {checks.shown(axes)}"
        )
    return names


def _indices(select: Any, others: list[str]) -> dict[str, int]:
    try:
        if isinstance(select, str):
            pairs = [part.rpartition("=") for part in select.split(",")]
            select = {
                name.strip() or others[at]: int(index) for at, (name, _, index) in enumerate(pairs)
            }
        elif select is not None and not isinstance(select, Mapping):
            select = dict(zip(others, np.atleast_1d(select), strict=True))
        chosen = {_axis_name(name): operator.index(index) for name, index in (select or {}).items()}
    except (ValueError, IndexError, TypeError, AttributeError):
        raise ValueError(f"select must be like subcarrier=15, not {checks.shown(select)}") from None
    if unknown := chosen.keys() - set(others):
        raise ValueError(f"select names {unknown.pop()}, which is not a spare axis in axes")
    return chosen


def _full(trace: Array, kept: Sequence[str]) -> Array:
    """With all five axes, from one that has only `kept` between its blocks and its antennas."""
    return np.expand_dims(trace, [at for at, name in enumerate(_KEPT_AXES, 1) if name not in kept])


def _with_parts_joined(array: Array, names: list[str]) -> tuple[Array, list[str]]:
    """A table's columns may be two axes: blocks,antennas,parts is re0,im0,re1,im1."""
    at = names.index("parts")
    if array.ndim == len(names) - 1 and at >= array.ndim - 1 and array.shape[-1] % 2 == 0:
        array = array.reshape(*array.shape[:-1], *((-1, 2) if at == array.ndim else (2, -1)))
    array = array if array.ndim == len(names) else array.squeeze()
    if array.ndim != len(names) or array.shape[at] != 2 or array.dtype.kind == "c":
        raise ValueError(
            "the axis named parts must hold a real and an imaginary part, but the array is "
            f"{array.dtype} of shape {array.shape}"
        )
    return joined(*np.moveaxis(array, at, 0)), names[:at] + names[at + 1 :]


def _by_names(array: Array, names: list[str], select: Any) -> Array:
    if "parts" in names:
        array, names = _with_parts_joined(array, names)
    if len(names) != array.ndim:
        array = array.squeeze()
    if len(names) != array.ndim:
        raise ValueError(f"axes has {len(names)} names, but the array has shape {array.shape}")
    others = [name for name in names if name not in ("blocks", "antennas")]
    chosen = _indices(select, others)
    sizes = dict(zip(names, array.shape, strict=True))
    kept = [name for name in _KEPT_AXES if name not in chosen and sizes.get(name, 1) > 1]
    others = [name for name in others if name not in kept]
    array = array.transpose([names.index(name) for name in (*others, "blocks", *kept, "antennas")])
    for name in others:
        if name not in chosen and len(array) > 1:
            raise ValueError(f"axis {name} has {len(array)} entries: pick one, as select {name}=0")
        array = array[checks.integer(f"select {name}", chosen.get(name, 0), 0, len(array) - 1)]
    return _full(array, kept)


def _in_order(array: Array, asked: dict[str, int]) -> Array | None:
    """An array whose axes are in our own order. One whose count was not asked is the last kind."""
    sizes = [size for size in array.shape[1:-1] if size > 1]
    spare = [name for name in _KEPT_AXES if name not in asked][::-1]
    wanted = [name for name, count in asked.items() if count > 1]
    unasked = spare[:1] if len(sizes) > len(wanted) else []
    kept = [name for name in _KEPT_AXES if name in wanted + unasked]
    if len(kept) != len(sizes) or any(
        asked.get(n, s) != s for n, s in zip(kept, sizes, strict=True)
    ):
        return None
    return _full(compact(array), kept)


def _by_counts(array: Array, counts: dict[str, int], antennas: int | None) -> Array | None:
    """If the counts of the kept axes leave no doubt which axis is which."""
    array = array if array.ndim == len(counts) + 2 else array.squeeze()
    if array.ndim != len(counts) + 2:
        return None
    places = [array.shape.index(n) for n in counts.values() if array.shape.count(n) == 1]
    if len(set(places)) == len(counts):
        array = np.moveaxis(array, places, range(1, len(counts) + 1))
    elif array.shape[1:-1] != tuple(counts.values()) or list(counts) == ["subcarriers"]:
        return None
    blocks, *_, last = array.shape
    return _full(array, list(counts)) if blocks > last or last == antennas != blocks else None


def _by_shape(array: Array, antennas: int | None, select: Any, asked: dict[str, int]) -> Array:
    counts = {name: count for name, count in asked.items() if count > 1 and select is None}
    if counts and (trace := _by_counts(array, counts, antennas)) is not None:
        return trace
    array = array.squeeze()
    if array.ndim > 2 and array.dtype.kind != "c" and 2 in array.shape:
        raise ValueError(
            f"the array is real and has shape {array.shape}, so one axis perhaps holds the real "
            "and imaginary parts: name them all with axes (such as parts,blocks,antennas)"
        )
    if array.ndim > 2:
        raise ValueError(
            f"the array has shape {array.shape}, so one axis is perhaps the subcarriers, the users "
            "or the receive_antennas: name them all with axes (such as "
            "blocks,subcarriers,antennas). To keep only one, pick it with select (subcarriers=0)"
        )
    if select is not None:
        raise ValueError(f"select needs a spare axis, but the array has shape {array.shape}")
    if array.ndim < 2:
        return _full(array.reshape(-1, 1), ())
    blocks, last = array.shape
    if blocks < last != antennas:
        raise ValueError(
            f"the array has shape {array.shape}, more antennas than blocks, so it is probably "
            "transposed: set axes to antennas,blocks if it is, or to blocks,antennas if not"
        )
    return _full(array, ())


def asked_sizes(counts: Sequence[int | None]) -> dict[str, int]:
    given = zip(_KEPT_AXES, counts, MOST, strict=True)
    return {name: checks.integer(name, n, 1, most) for name, n, most in given if n is not None}


def _from_file(stored: Sequence[str], array: Array, select: Any) -> list[str] | None:
    """Our names for the axes that a file has named, if they show the blocks and the antennas."""
    shape, is_real = array.shape, array.dtype.kind != "c"
    meanings = [axis_called(name) for name in stored]
    names = [
        meaning if meaning and meanings.count(meaning) == 1 else _axis_name(name)
        for name, meaning in zip(stored, meanings, strict=True)
    ]
    picked = _picked_names(select)
    names = [
        own if own in picked else n for own, n in zip(map(_axis_name, stored), names, strict=True)
    ]
    free = [n for n, size in zip(names, shape, strict=True) if size > 1 and n not in picked]
    unknown = [name for name in free if name not in _AXIS_NAMES.values()]
    lacking = [name for name in ("blocks", "antennas") if name not in names]
    if not lacking and unknown == names[-1:] and shape[-1] == 2 and is_real:
        return [*names[:-1], "parts"]
    if lacking == ["antennas"] and not unknown and "receive_antennas" in free:
        unknown = ["receive_antennas"]  # an array that listens
    if len(set(names)) < len(names) or (lacking and len(unknown) != len(lacking)):
        return None
    if len(lacking) == 2 and shape[names.index(unknown[0])] < shape[names.index(unknown[1])]:
        return None  # perhaps transposed
    roles = dict(zip(unknown, lacking, strict=False))
    return [roles.get(name, name) for name in names]


def _picked_names(select: Any) -> set[str]:
    if isinstance(select, str):
        return {_axis_name(part.rpartition("=")[0].strip()) for part in select.split(",")}
    return set(map(_axis_name, select)) if isinstance(select, Mapping) else set()


def _ends_in_parts(array: Array, named: int | None, antennas: int | None, sizes: int) -> bool:
    """Whether a last axis of two real numbers is one more than the other axes account for."""
    if array.dtype.kind == "c" or array.ndim < 3 or array.shape[-1] != 2:
        return False
    long_axes = array.squeeze().ndim
    if named is not None:
        return named not in (array.ndim, long_axes) and named in (array.ndim - 1, long_axes - 1)
    return long_axes > 2 + sizes or antennas not in (None, 2)


def arranged(
    array: Array,
    stored_axes: Sequence[str],
    axes: str | Sequence[str] | None,
    select: Any,
    antennas: int | None,
    asked: dict[str, int],
    notes: list[str],
) -> Array:
    """A file's array as a full trace: by `axes`, or else the file's own names, or its shape."""
    names = None if axes is None else _axis_names(axes)
    if stored_axes and axes is None:
        names = _from_file(stored_axes, array, select)
        if names is None or (len(names) > 2 and list(stored_axes) != names):
            notes.append(f"the file calls its axes {', '.join(stored_axes)}")
    sizes = sum(count > 1 for count in asked.values())
    named = len(names) if names else None
    if "parts" not in (names or ()) and _ends_in_parts(array, named, antennas, sizes):
        array = joined(array[..., 0], array[..., 1])
        notes.append("took its last axis for the real and imaginary parts (axes can say otherwise)")
    if names is None:
        return _by_shape(array, antennas, select, asked)
    trace = _by_names(array, names, select)
    if names[0] == "antennas" and axes is not None and len(trace) < trace.shape[-1] != antennas:
        notes.append("that is more antennas than blocks, so axes may be in the wrong order")
    return trace


def as_full_trace(
    trace: Any, axes: str | Sequence[str] | None, select: Any, counts: Sequence[int | None]
) -> Array:
    """An array in memory with all five axes. `counts` are those of Sizes, or None if not known."""
    array = as_array(trace)
    if array.ndim > 2 and axes is not None:
        return _by_names(array, _axis_names(axes), select)
    if array.ndim in (3, 4) and (full := _in_order(array, asked_sizes(counts))) is not None:
        return full
    if array.ndim == 4:
        raise ValueError(
            f"the trace has shape {array.shape}: name its axes with axes, or give users, "
            "receive_antennas and subcarriers, which stand in that order after the blocks"
        )
    require_trace_shape(array)  # if the counts differ, the caller says how
    return array if array.ndim == 5 else _full(array, ["subcarriers"] * (array.ndim == 3))
