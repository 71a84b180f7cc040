"""A model on disk: a versioned .npz with no pickle. docs/your-data.md describes the format."""

import math
import zipfile
from typing import NamedTuple

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._storage import PathLike, atomic_write

VERSION = 1
_LARGEST_MEMBER = 16 * checks.MAX_ANTENNAS**2 + 4096  # bytes


class Stored(NamedTuple):
    covariance: Array
    coefficients: Array
    block_duration: float | None
    description: str


def write(path: PathLike, model: Stored) -> None:
    with atomic_write(path) as file:
        np.savez(
            file,
            format_version=VERSION,
            covariance=model.covariance,
            coefficients=model.coefficients,
            block_duration=model.block_duration or math.nan,
            description=model.description,
        )


def read(path: PathLike) -> Stored:
    with open(path, "rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("this is not a model file, or it is cut off")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            if (
                max((part.file_size for part in archive.zip.infolist()), default=0)
                > _LARGEST_MEMBER
            ):
                raise ValueError(f"it is past the limit of {checks.MAX_ANTENNAS} antennas")
            if (
                "format_version" in archive
                and (version := archive["format_version"].item()) != VERSION
            ):
                raise ValueError(
                    f"it has format version {version}, and this release reads version {VERSION}: "
                    "upgrade gr-pilotloop"
                )
            for name in ("format_version", *Stored._fields):
                if name not in archive:
                    raise ValueError(f"this is not a model file: it has no {name}")
            duration = float(archive["block_duration"].item())
            return Stored(
                archive["covariance"],
                archive["coefficients"],
                None if math.isnan(duration) else duration,
                str(archive["description"]),
            )
