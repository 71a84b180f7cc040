"""The receiving half of an air interface, whatever its kind."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from .. import _native
from .._support.checks import Array
from .identity import LinkIdentity

_log = logging.getLogger("pilotloop")
# Position, symbols, gain or gains, streams, and the streams of the users before this one.
DataTag = tuple[int, int, Array | float, int, int]


class PilotReport(NamedTuple):
    """One block's feedback. Before a waveform's first frame, the epoch is 0."""

    epoch: int
    block: int
    pilots: Array | None  # at one receive antenna after another; None if they were not received
    # The rest are measured only on a waveform, and in a frame that was received.
    noise_variance: float | None
    # Averages up to this frame, as in status().
    snr_db: float | None
    array_gain_db: float | None
    level_dbfs: float | None
    # This frame's alone, less the noise, so any may be negative. Over any set of frames, the
    # ratio of the first two's sums is the array gain, and that of the last two's is the data's SNR.
    beam_power: float
    antenna_power: float
    signal: float
    distortion: float


class Reception(NamedTuple):
    produced: int  # equalised data symbols
    reports: list[PilotReport]
    # Of blocks' data: position, epoch, block, gain or gains, and (symbols, streams, missed frames).
    starts: list[tuple[int, int, int, Array | complex, tuple[int, int, int]]]


class Demodulator:
    """The result does not depend on how the items are split among calls.

    Attributes:
        has_data: some data did not fit in the last call's output, and waits for the next.
        warnings: what it has logged about the link, such as a setting that differs.
    """

    def __init__(self, core: _native.Demodulator, identity: LinkIdentity | None = None) -> None:
        self._core, self._identity = core, identity
        self.has_data = False
        self.warnings: list[str] = []

    def status(self) -> dict[str, Any]:
        return dict(self._core.status())

    def delay_profiles(self) -> tuple[Array, ...]:
        """As air/ofdm/demodulator.h describes them. No other air interface measures any."""
        core = self._core
        return core.delay_profiles() if isinstance(core, _native.OfdmDemodulator) else ()

    def receive(
        self,
        items: Array,
        out: Array,
        frame_tags: Sequence[tuple[int, int, int]] = (),
        data_tags: Sequence[DataTag] = (),
    ) -> Reception:
        """Takes all the items, and writes as much data to `out` as fits.

        With several receive antennas, `items` has a row for each.
        At symbol level there are tags, and those of the frames are (position, epoch, block).
        """
        produced, reports, starts = self._core.receive(items, frame_tags, data_tags, out)
        self.has_data = self._core.has_data()
        if self._identity:
            for finding in self._core.findings()[len(self.warnings) :]:
                self.warnings.append(self._identity.explain(finding))
                _log.warning("%s", self.warnings[-1])
        return Reception(produced, list(map(PilotReport._make, reports)), starts)
