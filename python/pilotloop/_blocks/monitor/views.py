"""The private `view` message, which has a record for each user in turn."""

from typing import Any

import numpy as np

from ..._config.parts import FrameConfig
from ..._support.checks import Array
from . import traffic
from .monitor_totals import Row, rise

VIEW_INTERVAL = 0.05  # seconds
UNKNOWN = -1000  # in a trace, where it lies out of sight


def record_type(frame: FrameConfig) -> "np.dtype[Any]":
    """Linear means since the last view, and the newest block's vectors. What is unknown is 0."""
    band = frame.subcarriers, frame.antennas
    return np.dtype(
        [
            ("snrs", float, 3),  # predicted, of the beam, and perfect
            ("reported", float, 3),  # as in Reported
            ("rates", float, 2),  # as in Rates
            ("streams", float),
            ("feedback_age", float),
            ("shares", float, 3),  # of the blocks: with the lock, lost feedback and late feedback
            ("traffic", float, traffic.FIELDS),  # as traffic.counted() gives them
            ("channel", complex, (frame.receive_antennas, *band)),
            ("weights", complex, (frame.receive_antennas, *band)),  # 0 in streams not used
            ("pilots", complex, (frame.pilots, *band)),
            ("estimate", complex, (frame.receive_antennas, *band)),
        ]
    )


def record(rows: list[Row], before: Row | None, vectors: tuple[Array, ...]) -> bytes:
    """Of one user's blocks after `before`."""
    values = [
        (*r.score[:3], *r.reported, *r.rates, r.streams, r.feedback_age, r.locked) for r in rows
    ]
    means = np.nansum(values, axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    missing = [rise(f"{how}_feedback", before, rows[-1]) / len(rows) for how in ("lost", "late")]
    numbers = [*means, *missing, *traffic.counted(rows, before)]
    return np.nan_to_num(numbers).tobytes() + np.concatenate(vectors).tobytes()
