"""What a receiver measures, in one Qt widget."""

from gnuradio import blocks, gr

from ..._link.link import LinkConfig, resolved
from ..._support.checks import Array
from .dashboard import STALE, Dashboard, coloured, figures, in_a_line
from .link_scope import FLOOR_DB, POINTS
from .panels import OWN, Axis, Constellation, Line, Note, Plot, Tile
from .receiver_scope import DOTS, FLOOR_DBFS, PROFILES, ReceiverScope

_ANTENNA_COLOURS = OWN, "darkorange", "black", "gray", "purple", "olive", "teal", "sienna"
_SNR = Plot(
    "SNR and array gain",
    "dB",
    (Line("snr", "SNR", OWN, 3), Line("array_gain", "Array gain", "black", 1)),
    2,
    stays=True,
)
_LEVEL = Plot(
    "Received level",
    "dBFS",
    (Line("level", "Mean", OWN, 3), Line("peak", "Peak", "black", 1)),
    5,
    stays=True,
)
_OFFSET = Plot("Carrier offset", "kHz", (Line("carrier_offset"),), 0.1, stays=True)
_GOODPUT = Plot("Goodput", "kbit/s", (Line("goodput"),), 50, from_zero=True)
_STATUS = (
    ("snr", "SNR <b>{:.1f}</b> dB"),
    ("array_gain", "array gain <b>{:.1f}</b> dB"),
    ("level", "level <b>{:.1f}</b> dBFS"),
    ("carrier_offset", "carrier offset <b>{:+.2f}</b> kHz"),
    ("goodput", "goodput <b>{:.0f}</b> kbit/s"),
)
_COUNTS = ("missed_frames", "missed frames"), ("overflows", "overflows")


class receiver_dashboard(Dashboard):
    """Plots what a receiver measures in one Qt widget, with a radio or with an emulator.

    It shows whether the receiver is locked, the constellation, the spectrum at each antenna, the
    SNR, the array gain, the level and the carrier offset. With OFDM it shows the power of the
    impulse response, along the data's beam and without it. The spectrum and the level go on while
    no frames are found. It takes no stream, so it cannot hold up a radio. In Companion, the
    flowgraph's Options must say QT GUI.

    Input: the message port view, from the receiver. For the goodput, connect pdus to that port of a
    packet_decoder. It may stay unconnected.

    Args:
        config: the link's settings, from link_config(). They must have `waveform` on.
    """

    def __init__(self, config: LinkConfig) -> None:
        self._frame = resolved(config).frame
        if not self._frame.waveform:
            raise ValueError("receiver_dashboard needs waveform: no other receiver measures a link")
        super().__init__("receiver_dashboard", ReceiverScope(config), ["view", "pdus"])
        self._dots = blocks.vector_to_stream(gr.sizeof_gr_complex, DOTS)
        unseen = blocks.null_sink(gr.sizeof_gr_complex)
        self.connect((self._scope, len(self._scope.names)), self._dots, unseen)

    def _make_tiles(self) -> list[Tile]:
        constellation = Constellation(DOTS)
        self.connect(self._dots, constellation.sink)
        rate = self._frame.frame_items / self._frame.block_duration
        histories = map(self._panel, (_SNR, _LEVEL, _OFFSET, _GOODPUT))
        return [constellation, self._spectrum(rate), self._impulse_response(rate), *histories]

    def _spectrum(self, rate: float) -> Tile:
        names = self._scope.spectra
        lines = tuple(
            Line(name, f"Antenna {at}" if len(names) > 1 else "", _ANTENNA_COLOURS[at], 1)
            for at, name in enumerate(names)
        )
        unit, span = ("MHz", rate / 1e6) if rate >= 1e6 else ("kHz", rate / 1e3)
        across = Axis(-span / 2, span / POINTS, f"Frequency ({unit})")
        return self._panel(Plot("Spectrum", "dBFS", lines, 10, across, FLOOR_DBFS, stays=True))

    def _impulse_response(self, rate: float) -> Tile:
        title = "Impulse response"
        if not (layout := self._frame.ofdm_layout):
            return Note(
                title, "Only OFDM measures one.<br>A single carrier's echoes count as noise."
            )
        span = 1e6 * layout.fft_size / 2 / rate
        across = Axis(-span / 2, span / POINTS, "Delay (µs)")
        lines = Line(PROFILES[0], "No beam", "silver", 4), Line(PROFILES[1], "Beam")
        return self._panel(Plot(title, "dB", lines, 5, across, FLOOR_DB, depth=40, stays=True))

    def _describe(self, traces: dict[str, Array], age: float) -> str:
        if not traces:
            return "Waiting for samples"
        if age >= STALE:
            return f"{coloured('No samples')} for {age:.0f} s"
        view = self._scope.view
        self._user, is_locked = int(view["user"]), bool(view["locked"])
        parts = [f"User {self._user}"] if self._frame.users > 1 else []
        parts.append(coloured("Locked" if is_locked else "No lock", is_locked))
        if self._scope.hears_others:
            parts.append(coloured("frames with other settings: see the log"))
        counts = [f"{words} <b>{view[name]:.0f}</b>" for name, words in _COUNTS if view[name]]
        return in_a_line([*parts, *figures(traces, _STATUS), *counts])
