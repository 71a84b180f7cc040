"""From the text of --sweep to a setting and its values."""

import math
from decimal import Decimal
from typing import Any

from .._studies import sweeps
from .._support import checks

_SWITCHES = {"true": True, "false": False, "on": True, "off": False}


def parse_sweeps(flags: list[str]) -> sweeps.Sweep:
    return sweeps.checked_sweep(map(_parse, flags), "--sweep")


def _parse(text: str) -> tuple[str, list[Any]]:
    name, _, listed = text.partition("=")
    name = name.strip().replace("-", "_")
    field = sweeps.field_of(name)
    words = [word.strip() for word in listed.removesuffix(";").split(";" if ";" in listed else ",")]
    values: list[Any] = []
    for word in words:
        if not word:
            raise ValueError(f"--sweep must be like {name}=A,B,C, not {checks.shown(text)}")
        if word.lower() == "none":
            values.append(None)
        elif field.kind is bool:
            values.append(_SWITCHES.get(word.lower(), word))
        elif field.kind is str and (name not in ("rank", "streams") or word.isalpha()):
            values.append(word)
        else:
            values += _numbers(name, word)
    return name, values


def _numbers(name: str, word: str) -> list[float]:
    """One, or those of FIRST:LAST[:STEP]."""
    try:
        numbers = [checks.number(part) for part in word.split(":", 2)]
    except ValueError:
        raise ValueError(
            f"--sweep must be like {name}=2,4,8 or {name}=FIRST:LAST:STEP, not {checks.shown(word)}"
        ) from None
    if len(numbers) == 1:
        return numbers
    for number in numbers:
        checks.real(f"each number of a range of {name}", number)
    # In decimals, so that 0:0.3:0.1 reaches its end.
    first, last, step, *_ = (Decimal(str(number)) for number in (*numbers, 1))
    steps = math.floor((last - first) / step) if step else 0
    if steps < 1 and (first != last or not step):
        raise ValueError(
            f"--sweep {name}={word} takes no step from {first} towards {last}: a range is "
            "FIRST:LAST:STEP"
        )
    count = min(steps, sweeps.MOST_POINTS) + 1  # one too many is enough to be refused
    return [checks.number(str(first + at * step)) for at in range(count)]
