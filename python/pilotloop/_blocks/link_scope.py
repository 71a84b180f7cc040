"""The monitor's view as vectors for QT GUI Vector Sinks."""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._config.link import LinkConfig, resolved
from . import messages
from .base import LinkBlock

HISTORY, ANGLES = 256, 256
_FLOOR_DB = -60


def _in_db(power: Array) -> Array:
    return 10 * np.log10(np.fmax(power, 10 ** (_FLOOR_DB / 10)))


class link_scope(LinkBlock):
    """Messages in: view, from link_monitor. Six float vector streams out, all in dB.

    The first three are the last 256 views of the perfect, beam and predicted SNR. The others are
    the patterns of the true channel, the data beam and the pilots, from -90 to 90 degrees.
    On a panel they are along the horizon, with the powers of the polarisations added.
    """

    def __init__(self, config: LinkConfig) -> None:
        outputs = [(np.float32, (HISTORY,))] * 3 + [(np.float32, (ANGLES,))] * 3
        super().__init__("link_scope", config, out_sig=outputs)
        azimuths = np.radians(np.linspace(-90, 90, ANGLES))
        self._paths = np.exp(1j * resolved(config).panel.phases(azimuths, np.zeros(ANGLES)))
        sizes = config.antennas, config.antennas, resolved(config).frame.pilots * config.antennas
        self._listen_for("view", messages.VIEW, self._on_view, *sizes)

    def begin(self) -> None:
        self._history: Array | None = None
        self._newest: messages.View | None = None

    def _on_view(self, view: messages.View) -> None:
        self._newest = view
        snrs = _in_db(np.array(view[2:5]))[:, None]
        earlier = np.full((3, HISTORY), _FLOOR_DB) if self._history is None else self._history
        self._history = np.hstack([earlier[:, 1:], snrs])

    def _pattern(self, rows: Array) -> Array:
        """The gain over one antenna sending the same power."""
        rows = rows.reshape(-1, self._paths.shape[1])  # one for each polarisation
        power = np.sum(np.abs(np.einsum("pa,da->pd", rows, self._paths)) ** 2, axis=0)
        return _in_db(power / (np.vdot(rows, rows).real or 1))

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        view, self._newest = self._newest, None
        if view is None or self._history is None:
            return 0
        patterns = map(self._pattern, (view.channel.conj(), view.weights, view.pilots))
        for out, values in zip(outputs, [*self._history, *patterns], strict=True):
            out[0] = values
        return 1
