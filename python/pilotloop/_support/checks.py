"""The module's limits, and checks that raise ValueError with the name of what is wrong."""

import contextlib
import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _native

Array: TypeAlias = NDArray[Any]

MAX_ANTENNAS = 1024
MAX_SUBCARRIERS = 1024
MAX_PILOTS = 1024
MAX_USERS = 16
MAX_RECEIVE_ANTENNAS = 8
MAX_BLOCK_LENGTH = 65536
MAX_DELAY = 64
MAX_ORDER = 4
MAX_BLOCK = 2**53
MAX_SEED = 2**63 - 1
MAX_SNR_DB = 200
MAX_DRAWS = 10_000
LEAST_BITS, MOST_BITS = 8, 1 << 18  # of a quantised report
UNSTEERED = "off", "sweep"  # two names of one beam
BEAMS = ("snr", "gain", *UNSTEERED)
RANKS = ("auto", "full")
_SINGLE_PRECISION = 1e-5  # what storing a matrix in it may change, as a share of its size


def describe(error: BaseException) -> str:
    return str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    try:
        text = repr(value.item() if isinstance(value, np.generic) else value)
    except ValueError:  # Python refuses to spell it out
        return "a number of thousands of digits"
    if len(text) > 40 and isinstance(value, int):
        return f"a number of {len(text.lstrip('-'))} digits"
    return " ".join((text if len(text) <= 80 else f"{text[:60]}...").split("\n"))


def printable(name: str) -> str:
    """A user's name for something, with control characters spelled out."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in name)


def number(text: str) -> int | float:
    """What was typed. A whole number stays exact."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def _is_finite(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def integer(name: str, value: Any, least: int, most: int) -> int:
    """Also takes 3.0, and what a slider's steps have added up to in its place."""
    if type(value) is not int:
        if isinstance(value, numbers.Integral) and not isinstance(value, bool):
            value = int(value)
        elif _is_finite(value) and abs(value - round(value)) < 1e-9:
            value = int(round(value))  # noqa: RUF046 (an old NumPy rounds to a float)
        else:
            raise ValueError(
                f"{name} must be a whole number from {least} to {most}, not {shown(value)}"
            )
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {shown(value)}")
    if value > most:
        raise ValueError(f"{name} is {shown(value)}, past the limit of {most}")
    return value


def real(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if not _is_finite(value):
        if type(value) is int:
            raise ValueError(f"{name} is {shown(value)}, which is out of range")
        raise ValueError(f"{name} must be a finite number, not {shown(value)}")
    if not least <= float(value) <= most:
        span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} must be {span}, not {shown(value)}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {shown(value)}")
    return float(value)


def power_ratio(name: str, decibels: Any) -> float:
    return 10 ** (real(name, decibels, -MAX_SNR_DB, MAX_SNR_DB) / 10)


def nearest(word: str, choices: Iterable[str]) -> str:
    return difflib.get_close_matches(word, list(choices), n=1, cutoff=0)[0]


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} must be one of {', '.join(known)}, not {shown(value)}")
    return value


def rank(name: str, value: Any) -> int | str:
    """One of RANKS, or how many directions the filter is to work in."""
    return _count_or_word(name, value, MAX_ANTENNAS, RANKS)


def streams(name: str, value: Any) -> int | str:
    return _count_or_word(name, value, MAX_RECEIVE_ANTENNAS, ("auto",))


def _count_or_word(name: str, value: Any, most: int, words: Collection[str]) -> int | str:
    if isinstance(value, str):  # a flag gives its number as text
        with contextlib.suppress(ValueError):
            value = number(value)
    if _is_finite(value):
        return integer(name, value, 1, most)
    if not isinstance(value, str) or value not in words:
        raise ValueError(f"{name} must be {', '.join(words)} or a whole number, not {shown(value)}")
    return value


def complex_array(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """A finite complex128 copy of `value`."""
    try:
        array = np.array(value, dtype=complex, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None
    except OverflowError:
        raise ValueError(f"{name} holds a number that is out of range") from None
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    if not _native.is_finite(array):
        place = [int(index) for index in np.argwhere(~(np.abs(np.atleast_1d(array)) < 1e140))[0]]
        raise ValueError(f"{name} must be finite, but entry {place} is not")
    return array


def hermitian(name: str, value: Any) -> Array:
    """The Hermitian part of a square matrix that is Hermitian but for rounding."""
    if max(getattr(value, "shape", ()), default=0) > MAX_ANTENNAS:
        raise ValueError(
            f"{name} has shape {value.shape}, past the limit of {MAX_ANTENNAS} antennas"
        )
    matrix = complex_array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    integer(f"the antenna count of {name}", len(matrix), 1, MAX_ANTENNAS)
    skew = np.abs(matrix - matrix.conj().T)
    if skew.max() > _SINGLE_PRECISION * np.abs(matrix).max():
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"{name} is not Hermitian: entry [{row}, {column}] is {matrix[row, column]:.4g} "
            f"and entry [{column}, {row}] is {matrix[column, row]:.4g}"
        )
    return (matrix + matrix.conj().T) / 2


def semidefinite(name: str, value: Any) -> tuple[Array, Array, Array]:
    """The checked matrix, its eigenvalues (falling, none negative) and its eigenvectors."""
    matrix = hermitian(name, value)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_SINGLE_PRECISION * np.abs(values).max():
        raise ValueError(
            f"{name} is not positive semidefinite: it has the eigenvalue {values[0]:.4g}, "
            f"whose eigenvector peaks at row {np.abs(vectors[:, 0]).argmax()}"
        )
    order = np.argsort(-values, kind="stable")
    return matrix, np.maximum(values[order], 0), vectors[:, order]


def axis(size: int) -> tuple[int, ...]:
    """A part of a shape. Arrays have an axis of subcarriers, say, only if there are several."""
    return (size,) if size > 1 else ()


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array
