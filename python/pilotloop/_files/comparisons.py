"""The results of `pilotloop compare` as JSON, CSV or a MATLAB file."""

import csv
import io
import json
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._storage import atomic_write

Result = dict[str, Any]


def abscissa(result: Result) -> tuple[str, list[Any]]:
    """The name and the values of what each design's figures run along."""
    if "sweep" in result:
        return result["sweep"]["setting"], result["sweep"]["values"]
    return "block", list(range(len(next(iter(result["designs"].values()))["rate"])))


def _json(file: IO[bytes], result: Result) -> None:
    file.write(json.dumps(result, allow_nan=False).encode())


def _csv(file: IO[bytes], result: Result) -> None:
    label, positions = abscissa(result)
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    origin = {name: result[name] for name in ("format_version", "version", "seed")}
    table.writerow(["design", label, *next(iter(result["designs"].values())), *origin, "settings"])
    settings = json.dumps(result["settings"])  # in the first row only
    for design, curves in result["designs"].items():
        for row in zip(positions, *curves.values(), strict=True):
            table.writerow([design, *row, *origin.values(), settings])
            settings = ""
    file.write(text.getvalue().encode())


def _for_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            re.sub(r"\W", "_", key).strip("_")[-63:]: _for_matlab(each)
            for key, each in value.items()
        }
    return value if isinstance(value, str | int) else np.array(value, dtype=float)


def _mat(file: IO[bytes], result: Result) -> None:
    from scipy.io import savemat

    savemat(file, _for_matlab(result), long_field_names=True)


WRITERS = {".json": _json, ".csv": _csv, ".mat": _mat}


def write(path: str, result: Result) -> None:
    with atomic_write(path) as file:
        WRITERS[Path(path).suffix.lower()](file, result)
