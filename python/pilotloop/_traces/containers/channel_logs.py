"""The trace that figures_logger writes: a .npy of records. docs/recordings.md has its fields."""

from typing import Any

import numpy as np

from ..._support import checks
from ..._support.checks import Array
from ..._support.storage import complex_copy
from ..full_trace import Sizes
from ..request import Contents, Request, Stored

VERSION, VERSION_FIELD = 1, "pilotloop_version"
NO_REPORT = -1  # as a report_age
_LONGEST_COAST = 32  # blocks without a report, after which an estimate is no longer a measurement


def record_type(estimate: tuple[int, ...], weights: tuple[int, ...]) -> "np.dtype[Any]":
    """For arrays of these shapes, with the users first."""
    return np.dtype(
        [
            *((name, "<i8") for name in (VERSION_FIELD, "epoch", "block", "estimate_block")),
            *((name, "<f8") for name in ("row_seconds", "data_snr")),
            *((name, "<i4", estimate[:1]) for name in ("streams", "report_age")),
            ("estimate", "<c8", estimate),
            ("weights", "<c8", weights),
        ]
    )


def is_channel_log(array: Array) -> bool:
    return VERSION_FIELD in (array.dtype.names or ())


def read_channel_log(records: Array, request: Request) -> Contents:
    """The estimates, from when all the users that ever report have begun until the first stops."""
    records = records.ravel()
    if (version := records[VERSION_FIELD][0]) != VERSION:
        raise ValueError(f"it has format version {version}, and this release reads {VERSION}")
    seconds = checks.positive("its row_seconds", float(records["row_seconds"][0]))
    ages = np.array(records["report_age"])
    if not (has_report := ages != NO_REPORT).any():
        raise ValueError("no feedback reached the transmitter that logged it, so it has no channel")
    is_known = has_report & (ages <= ages[has_report].min() + _LONGEST_COAST)
    whole = np.flatnonzero(is_known[:, is_known.any(axis=0)].all(axis=1))
    rows = slice(whole[0], whole[-1] + 1) if len(whole) else slice(None)
    estimates, is_missing = records["estimate"][rows], ~is_known[rows]
    notes = []
    # A stall of the computer is enough to leave a few, and they should not bar a replay.
    if request.missing is None and (is_stale := is_missing & has_report[rows]).any():
        is_missing &= ~is_stale
        notes.append(
            f"kept {is_stale.any(axis=1).sum()} rows that are only forecasts, over "
            f"{_LONGEST_COAST} blocks after a report: set missing to fill or drop them"
        )

    def load() -> Array:
        if not is_missing.any():
            return estimates
        marked = complex_copy(estimates)
        marked[is_missing] = np.nan
        return marked

    axes = "blocks", *Sizes._fields, "antennas"
    return {
        "estimate": Stored(estimates.shape, True, load, axes, tuple(notes), row_seconds=seconds)
    }
