"""The kinds of field that declare a setting, and what such a field knows."""

import dataclasses
import os
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from .._support import checks


@dataclasses.dataclass(frozen=True)
class Field:
    """All that the checks, the flags, Companion and the manual need to know of a setting."""

    default: Any  # None if it depends on other settings; the text then gives it
    kind: type  # of a flag's value
    check: Callable[[str, Any], Any]
    label: str | None  # in Companion, which does not offer a setting that has none
    text: str
    limits: tuple[float, float] | None = None
    choices: Collection[str] = ()
    is_file: bool = False
    live: bool = False  # may change while running
    # On the block's face in Companion: "always", "changed", "never", or when this expression holds.
    shown: str = "never"
    needs_waveform: bool = False
    per_antenna: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """None asks for a default that depends on other settings."""
        return None if value is None and self.default is None else self.check(name, value)

    @property
    def help(self) -> str:
        if self.default is None or self.kind is bool:
            return self.text
        return f"{self.text} ({self.default:{'g' if self.kind is float else ''}})"


def fields_of(group: type) -> dict[str, Field]:
    return {field.name: field.metadata["field"] for field in dataclasses.fields(group)}


def setting(default: Any, *described: Any, **options: Any) -> Any:
    """A dataclass field. The arguments are those of Field."""
    field = Field(default, *described, **options)
    return dataclasses.field(default=default, metadata={"field": field})


def whole(default: int | None, least: int, most: int, *words: str | None, **options: Any) -> Any:
    check = partial(checks.integer, least=least, most=most)
    return setting(default, int, check, *words, limits=(least, most), **options)


def number(
    default: float | None, least: float, most: float, *words: str | None, **options: Any
) -> Any:
    check = partial(checks.real, least=least, most=most)
    return setting(default, float, check, *words, limits=(least, most), **options)


def decibels(default: float | None, *words: str | None, **options: Any) -> Any:
    return number(default, -checks.MAX_SNR_DB, checks.MAX_SNR_DB, *words, **options)


def one_of(default: str | None, choices: Collection[str], *words: str, **options: Any) -> Any:
    check = partial(checks.choice, choices=choices)
    return setting(default, str, check, *words, choices=choices, **options)


def switch(*words: str, default: bool | None = False, **options: Any) -> Any:
    options.setdefault("shown", "never" if default is None else "changed")
    return setting(default, bool, _check_switch, *words, **options)


def text(check: Callable[[str, Any], Any], *words: str, **options: Any) -> Any:
    """A setting whose flag is text, and which has no default of its own."""
    return setting(None, str, check, *words, **options)


def parsed_by(parse: Callable[[str, Any], Any]) -> Callable[[str, Any], str]:
    """Text that `parse` accepts. It is kept as text."""

    def check(name: str, value: Any) -> str:
        parse(name, value)
        return str(value)

    return check


def each_user(least: float, most: float, *words: str, **options: Any) -> Any:
    """A number for each user, as a sequence or as text with commas. It is kept as text."""
    check = partial(_check_numbers, least=least, most=most, wanted="a number for each user")
    return text(check, *words, **options)


def each_antenna(least: float, most: float, *words: str, **options: Any) -> Any:
    """The same for the transmit antennas, where one number may stand for all."""
    wanted = "one number, or one for each antenna"
    check = partial(_check_numbers, least=least, most=most, wanted=wanted)
    return text(check, *words, per_antenna=True, **options)


def numbers_in(text: str) -> list[float]:
    return [float(each) for each in text.split(",")]


def _check_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {checks.shown(value)}")
    return bool(value)


def any_text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {checks.shown(value)}")
    return value


def names_or_numbers(name: str, value: Any) -> str:
    """As a sequence or as text with commas. It is kept as text."""
    items = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not all(isinstance(each, str | int | np.integer) for each in items):
        raise ValueError(f"{name} must be names or numbers, not {checks.shown(value)}")
    for each in items:
        if not isinstance(each, str):
            checks.integer(name, each, -checks.MAX_BLOCK, checks.MAX_BLOCK)
    return ",".join(map(str, items))


def _check_numbers(name: str, value: Any, least: float, most: float, wanted: str) -> str:
    try:
        numbers = numbers_in(value) if isinstance(value, str) else list(np.ravel(value))
    except ValueError:
        numbers = []
    if not numbers:
        raise ValueError(f"{name} must have {wanted}, such as 0,10,20, not {checks.shown(value)}")
    return ",".join(f"{checks.real(name, each, least, most):.15g}" for each in numbers)


def file_name(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must name a file, not {checks.shown(value)}")
    return str(os.fspath(value))


def source(name: str, value: Any) -> Any:
    """Text or a path, or in Python the object itself."""
    if np.isscalar(value) and not isinstance(value, str):
        raise ValueError(f"{name} must name a file, not {checks.shown(value)}")
    if isinstance(value, dict):  # of indices, which are recorded with the results
        return {
            key: checks.integer(f"{name} {key}", index, 0, checks.MAX_BLOCK)
            for key, index in value.items()
        }
    return os.fspath(value) if isinstance(value, os.PathLike) else value
