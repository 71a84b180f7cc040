"""The monitor's view as vectors for QT GUI Vector Sinks."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _native
from ..._link.link import LinkConfig, resolved
from ..._support.checks import Array, integer
from ..runtime import messages
from ..runtime.base import LinkBlock
from .block_figures import has_rates
from .traffic import TRAFFIC, TrafficMeter
from .views import UNKNOWN, record_type

POINTS = 256  # of every trace: views in a history, angles, or frequencies
FLOOR_DB = -60
_SNRS = "perfect_snr", "beam_snr", "predicted_snr"
_PATTERNS = "channel", "weights", "pilots"
_REPORTED = "reported_snr", "array_gain", "level"
_MEASURED = *_REPORTED, "locked", "lost_feedback", "late_feedback", "feedback_age"
BAND = "perfect_band", "beam_band", "expected_band", "antenna_band"
SUMS = "perfect_sum_rate", "sum_rate"


def numbered(trace: str, count: int) -> tuple[str, ...]:
    return tuple(f"{trace}{at}" for at in range(count))


def in_db(power: Array, floor_db: float = FLOOR_DB) -> Array:
    return 10 * np.log10(np.fmax(power, 10 ** (floor_db / 10)))


class link_scope(LinkBlock):
    """Turns the view of link_monitor into vectors for QT GUI Vector Sinks.

    Use it for plots of your own: link_dashboard has the usual ones ready. A history holds the last
    256 views, which come 20 times a second. A pattern is the gain over one antenna in dB, at 256
    angles from -90 to 90 degrees along the horizon. It adds the powers of the polarisations, and is
    a mean over the subcarriers and the streams.

    Input: the message port view, from link_monitor.

    Output: six streams of vectors of 256 floats. The first three are histories of the SNR in dB:
    with perfect knowledge of the channel, with the beam in use, and as the transmitter predicts it.
    They are -60 when unknown.
    The next three are the patterns of the true channel, the data's beam and the pilots.

    Args:
        config: the link's settings, from link_config().
        measured: adds seven histories that need no emulator. Three are the receiver's SNR in dB,
            array gain in dB and level in dBFS, or -1000 when unknown. Three are the percentages of
            blocks that were locked, whose feedback was lost, and whose feedback came late. The last
            is the feedback's age in blocks.
        band: adds four outputs with the channel's gain in dB from the first subcarrier to the last:
            with perfect knowledge, with the beam, as predicted for the beam, and from the first
            antenna alone. The gains of several streams are added.
        user: whose link those outputs show, counted from 0.
        all_users: with several users, adds histories in bit/s/Hz of the perfect sum rate, the sum
            rate and each user's rate, and then the pattern of each user's beam.
        traffic: adds histories of acknowledged packets, which are -1000 on a link without them.
            First comes each user's goodput in kbit/s of air time, and then the percentage of each
            one's packets that were dropped or given up, both over the last ten views. Last comes
            each one's scheme: 0 to 2 are BPSK at code rates 1/2, 2/3 and 3/4, 3 to 5 are QPSK, and
            so on to 14 for 256-QAM at 3/4.

    Attributes:
        names: the outputs' names, in order.
        traces: the vectors that last went out, by those names.
        traced_at: when they did, by time.monotonic().
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        measured: bool = False,
        band: bool = False,
        user: int = 0,
        all_users: bool = False,
        traffic: bool = False,
    ) -> None:
        users = resolved(config).frame.users
        self._user = integer("user", user, 0, users - 1)
        self._rates = *SUMS, *numbered("rate", users)
        self._beams = numbered("beam", users) if all_users and users > 1 else ()
        self._traffic = [name for trace in TRAFFIC for name in numbered(trace, users)]
        self.names = [*_SNRS, *_PATTERNS]
        self.names += _MEASURED if measured else ()
        self.names += BAND if band else ()
        self.names += (*self._rates, *self._beams) if self._beams else ()
        self.names += self._traffic if traffic else ()
        super().__init__("link_scope", config, out_sig=[(np.float32, (POINTS,))] * len(self.names))
        azimuths = np.radians(np.linspace(-90, 90, POINTS))
        self._paths = np.exp(1j * resolved(config).panel.phases(azimuths, np.zeros(POINTS)))
        self._nearest = np.arange(POINTS) * config.subcarriers // POINTS
        self._has_streams = has_rates(resolved(config).frame)
        self._record = record_type(resolved(config).frame)
        self._histories = *_SNRS, *_MEASURED, *self._rates, "streams", *self._traffic
        self._listen("view", self._on_views)
        self.begin()

    def begin(self) -> None:
        unknown = [[FLOOR_DB if name in _SNRS else UNKNOWN] for name in self._histories]
        self._history = np.repeat(unknown, POINTS, axis=1)
        self._meter = TrafficMeter(self._config.users, self._timing.block_duration)
        self._newest: Array | None = None
        self.traces: dict[str, Array] = {}
        self.traced_at = time.monotonic()

    def _on_views(self, message: Any) -> None:
        views = messages.records("view", message, self._record)
        if len(views) != self._config.users:
            raise messages.Malformed("it is for a link with another count of users")
        self._newest, view = views, views[self._user]
        rates, perfect = views["rates"].T
        is_known = perfect.any() and len(views) * self._config.receive_antennas > 1
        newest = [
            *in_db(view["snrs"][::-1]),
            *in_db(view["reported"], UNKNOWN),
            *100 * np.fmin(view["shares"], 1),  # late reports may come in a burst
            view["feedback_age"],
            *np.where(is_known, [perfect.sum(), rates.sum(), *rates], UNKNOWN),
            view["streams"] if self._has_streams else UNKNOWN,
            *np.nan_to_num(self._meter.add(views["traffic"]), nan=UNKNOWN).flat,
        ]
        self._history = np.column_stack([self._history[:, 1:], newest])

    def _pattern(self, rows: Array) -> Array:
        """The gain over one antenna sending the same power."""
        rows = rows.reshape(-1, self._paths.shape[1])  # one for each polarisation and subcarrier
        power = np.sum(np.abs(_native.product(rows, self._paths.T)) ** 2, axis=0)
        return in_db(power / (np.vdot(rows, rows).real or 1))

    def _across_the_band(self, view: Array) -> Array:
        """In the order of BAND."""
        channel, weights, estimate = view["channel"], view["weights"], view["estimate"]
        one_antenna = np.sum(np.abs(channel[..., 0]) ** 2, axis=0)
        if len(channel) > 1:  # the best beams share their power among the top singular vectors
            streams = max(1, np.count_nonzero(weights.any(axis=(1, 2))))
            values = np.linalg.svd(channel.swapaxes(0, 1), compute_uv=False)
            perfect = np.mean(values[:, :streams] ** 2, axis=1)
        else:
            perfect = np.sum(np.abs(channel[0]) ** 2, axis=1)
        gains = np.einsum("skn,crkn->ckrs", weights, [channel, estimate])
        powers = np.array([perfect, *np.sum(np.abs(gains) ** 2, axis=(2, 3)), one_antenna])
        if not view["snrs"][0]:  # the prediction is withheld
            powers[BAND.index("expected_band")] = 0
        return in_db(powers[:, self._nearest])

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        views, self._newest = self._newest, None
        if views is None:
            return 0
        view = views[self._user]
        patterns = map(self._pattern, (view["channel"].conj(), view["weights"], view["pilots"]))
        names = *self._histories, *_PATTERNS, *BAND
        vectors = *self._history, *patterns, *self._across_the_band(view)
        traces = dict(zip(names, vectors, strict=True))
        traces.update(zip(self._beams, map(self._pattern, views["weights"]), strict=False))
        self.traced_at, self.traces = time.monotonic(), traces
        for out, name in zip(outputs, self.names, strict=True):
            out[0] = self.traces[name]
        return 1
