"""The monitor's view as vectors for QT GUI Vector Sinks."""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._config.link import LinkConfig, resolved
from . import messages
from .base import LinkBlock

HISTORY, ANGLES = 256, 256
FLOOR_DB, UNKNOWN = -60, -1000
_SNRS = "perfect_snr", "beam_snr", "predicted_snr"
_PATTERNS = "channel", "weights", "pilots"
_REPORTED = "reported_snr", "array_gain", "level"
_SHARES = "locked", "lost_feedback", "late_feedback"
_MEASURED = *_REPORTED, *_SHARES, "feedback_age"
OUTPUTS = *_SNRS, *_PATTERNS, *_MEASURED


def _in_db(power: Array) -> Array:
    return 10 * np.log10(np.fmax(power, 10 ** (FLOOR_DB / 10)))


class link_scope(LinkBlock):
    """Messages in: view, from link_monitor. Six float vector streams out, all in dB.

    The first three are the last 256 views of the perfect, beam and predicted SNR. The others are
    the patterns of the true channel, the data beam and the pilots, from -90 to 90 degrees.
    On a panel they are along the horizon, with the powers of the polarisations added.

    Args:
        measured: adds seven outputs that need no emulator, each of the last 256 views: the
            reported SNR, array gain and level in dB; the blocks that were locked, whose feedback
            was lost, and whose feedback came late, in percent; and the feedback's age in blocks.
            What is unknown is -1000.

    Attributes:
        traces: the vectors that last went out, by the names in OUTPUTS.
    """

    def __init__(self, config: LinkConfig, *, measured: bool = False) -> None:
        self._names = [name for name in OUTPUTS if measured or name not in _MEASURED]
        lengths = [ANGLES if name in _PATTERNS else HISTORY for name in self._names]
        super().__init__("link_scope", config, out_sig=[(np.float32, (each,)) for each in lengths])
        azimuths = np.radians(np.linspace(-90, 90, ANGLES))
        self._paths = np.exp(1j * resolved(config).panel.phases(azimuths, np.zeros(ANGLES)))
        sizes = config.antennas, config.antennas, resolved(config).frame.pilots * config.antennas
        self._listen_for("view", messages.VIEW, self._on_view, *sizes)
        self.begin()

    def begin(self) -> None:
        unknown = [[FLOOR_DB]] * len(_SNRS) + [[UNKNOWN]] * len(_MEASURED)
        self._history = np.repeat(unknown, HISTORY, axis=1)
        self._newest: messages.View | None = None
        self.traces: dict[str, Array] = {}

    def _on_view(self, view: messages.View) -> None:
        self._newest = view
        snrs, reported, shares = (
            np.array([getattr(view, name) for name in names])
            for names in (_SNRS, _REPORTED, _SHARES)
        )
        reported_db = 10 * np.log10(np.fmax(reported, 10 ** (UNKNOWN / 10)))
        percent = 100 * np.fmin(shares, 1)  # late reports may come in a burst
        newest = np.hstack([_in_db(snrs), reported_db, percent, view.feedback_age])
        self._history = np.column_stack([self._history[:, 1:], newest])

    def _pattern(self, rows: Array) -> Array:
        """The gain over one antenna sending the same power."""
        rows = rows.reshape(-1, self._paths.shape[1])  # one for each polarisation
        power = np.sum(np.abs(np.einsum("pa,da->pd", rows, self._paths)) ** 2, axis=0)
        return _in_db(power / (np.vdot(rows, rows).real or 1))

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        view, self._newest = self._newest, None
        if view is None:
            return 0
        patterns = map(self._pattern, (view.channel.conj(), view.weights, view.pilots))
        names = *_SNRS, *_MEASURED, *_PATTERNS
        self.traces = dict(zip(names, [*self._history, *patterns], strict=True))
        for out, name in zip(outputs, self._names, strict=True):
            out[0] = self.traces[name]
        return 1
