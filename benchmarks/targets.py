"""Prints each figure beside its target, and remembers whether any was missed."""

import math
import sys

_missed: list[str] = []


def check(name: str, value: float, least: float = -math.inf, most: float = math.inf) -> None:
    met = least <= value <= most
    target = f"at least {least:g}" if most == math.inf else f"at most {most:g}"
    print(f"{'ok' if met else 'MISS':<5}{name}: {value:.4g} ({target})", flush=True)
    if not met:
        _missed.append(name)


def finish() -> None:
    sys.exit(1 if _missed else 0)
