"""A model on disk: a versioned .npz with no pickle. docs/your-data.md describes the format."""

import math
import os
import zipfile
from typing import Any

import numpy as np

from .._support import checks
from .._support.storage import PathLike, atomic_write, require_modest
from .row_marks import checked_marks
from .taps import MAX_TAPS

# A flat model is still written as version 1, which every release reads.
_FLAT, _WITH_TAPS = 1, 2
_MEMBERS = ("format_version", "covariance", "coefficients", "block_duration", "description")
# Either version may hold these. A release that does not know one still has a whole model.
FINDINGS = ("row_marks", "antenna_phases", "doppler_correlations")
_LARGEST_COVARIANCE = 16 * checks.MAX_ANTENNAS**2  # bytes
_HEADER = 4096


def user_paths(path: PathLike | None, users: int) -> list[str]:
    """A file for each user's model: of several, site.npz gives site_user0.npz and so on."""
    if path is None:
        return []
    stem, suffix = os.path.splitext(path)
    return [f"{stem}_user{user}{suffix}" for user in range(users)] if users > 1 else [stem + suffix]


def save_models(models: Any, paths: list[str]) -> None:
    """One ChannelModel or a list of them, to user_paths()."""
    for model, path in zip(models if isinstance(models, list) else [models], paths, strict=False):
        model.save(path)


def write(path: PathLike, block_duration: float | None, **members: Any) -> None:
    """`taps` and the FINDINGS are left out if they are None."""
    with atomic_write(path) as file:
        np.savez(
            file,
            format_version=_FLAT if members["taps"] is None else _WITH_TAPS,
            block_duration=block_duration or math.nan,
            **{name: value for name, value in members.items() if value is not None},
        )


def _checked_version(archive: Any) -> int:
    members = archive.zip.infolist()
    sizes = {member.filename: member.file_size for member in members}
    by_tap = max(sizes.pop(f"{name}.npy", 0) for name in ("covariance", "doppler_correlations"))
    stacked = by_tap // (MAX_TAPS if "taps" in archive else 1)
    if max(stacked, *sizes.values(), 0) > _LARGEST_COVARIANCE + _HEADER:
        raise ValueError(f"it is past the limit of {checks.MAX_ANTENNAS} antennas")
    packed = sum(member.compress_size for member in members)
    require_modest(sum(member.file_size for member in members), packed)
    version = archive["format_version"].item() if "format_version" in archive else _FLAT
    if version not in (_FLAT, _WITH_TAPS):
        raise ValueError(
            f"it has format version {version}, and this release reads up to version {_WITH_TAPS}: "
            "upgrade gr-pilotloop"
        )
    for name in (*_MEMBERS, "taps") if version == _WITH_TAPS else _MEMBERS:
        if name not in archive:
            raise ValueError(f"this is not a model file: it has no {name}")
    return int(version)


def read(path: PathLike) -> dict[str, Any]:
    """What write() was given."""
    with open(path, "rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("this is not a model file, or it is cut off")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            version = _checked_version(archive)
            duration = float(archive["block_duration"].item())
            findings = {name: archive[name] for name in FINDINGS if name in archive}
            if "row_marks" in findings:
                findings["row_marks"] = checked_marks(findings["row_marks"])
            return {
                "covariance": archive["covariance"],
                "coefficients": archive["coefficients"],
                "block_duration": None if math.isnan(duration) else duration,
                "description": str(archive["description"]),
                "taps": archive["taps"] if version == _WITH_TAPS else None,
                **findings,
            }
