"""The results of `pilotloop compare` as JSON, CSV or a MATLAB file."""

import csv
import json
import re
from collections.abc import Collection
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from .._storage import atomic_write

Result = dict[str, Any]

_FIRST_FIGURES = 8  # those of the first release, whose columns stay where they were
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LONGEST_FIELD = 63
_MATLAB_FIELD = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


def abscissa(result: Result) -> tuple[str, list[Any]]:
    """The name and the values of what each design's figures run along."""
    if "sweep" in result:
        return result["sweep"]["setting"], result["sweep"]["values"]
    return "block", list(range(len(next(iter(result["designs"].values()))["rate"])))


def _json(file: IO[bytes], result: Result) -> None:
    file.write(json.dumps(result, allow_nan=False).encode())


def _as_text(name: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe for text."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def _csv(file: IO[bytes], result: Result) -> None:
    def write_line(line: str) -> None:
        file.write(f"{line[:-2]}\n".encode(errors="backslashreplace"))

    def write_row(design: str, position: Any, figures: list[Any], origin: list[Any]) -> None:
        first, later = figures[:_FIRST_FIGURES], figures[_FIRST_FIGURES:]
        table.writerow([_as_text(design), position, *first, *origin, *later])

    # With its own line ending, the writer quotes a cell that holds either CR or LF.
    table = csv.writer(SimpleNamespace(write=write_line))
    label, positions = abscissa(result)
    origin = {name: result[name] for name in ("format_version", "version", "seed")}
    origin["settings"] = json.dumps(result["settings"])
    write_row("design", label, list(next(iter(result["designs"].values()))), list(origin))
    for design, curves in result["designs"].items():
        for position, *figures in zip(positions, *curves.values(), strict=True):
            write_row(design, position, figures, list(origin.values()))
            origin["settings"] = ""  # in the first row only


def _matlab_fields(names: Collection[str]) -> dict[str, str]:
    """A field for each name: a letter, then letters, digits and underscores, and no two alike."""
    plain = {name: re.sub(r"\W", "_", name).strip("_")[-_LONGEST_FIELD:] for name in names}
    owners: dict[str, str] = {}
    for name in sorted(names, key=lambda name: plain[name] != name):  # unchanged ones go first
        if _MATLAB_FIELD.fullmatch(plain[name]):
            owners.setdefault(plain[name], name)
    for name in [name for name in names if name not in owners.values()]:
        stem = re.sub(r"\W", "_", plain[name], flags=re.ASCII)[8 - _LONGEST_FIELD :]
        field = stem = stem if _MATLAB_FIELD.fullmatch(stem) else f"x{stem}"
        count = 1
        while field in owners:
            count += 1
            field = f"{stem}_{count}"
        owners[field] = name
    return {name: field for field, name in owners.items()}


def _for_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        fields = _matlab_fields(value)
        return {fields[key]: _for_matlab(each) for key, each in value.items()}
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    return value if isinstance(value, int) else np.array(value, dtype=float)


def _mat(file: IO[bytes], result: Result) -> None:
    from scipy.io import savemat

    true_names = {"design_names": {name: name for name in result["designs"]}}
    savemat(file, _for_matlab(result | true_names), long_field_names=True)


WRITERS = {".json": _json, ".csv": _csv, ".mat": _mat}


def write(path: str, result: Result) -> None:
    with atomic_write(path) as file:
        WRITERS[Path(path).suffix.lower()](file, result)
