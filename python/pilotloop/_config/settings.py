"""Every setting of a link, once: the flags and the scenario file's keys come from here."""

import dataclasses
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as checks
from .._air import frame
from .._designs import DESIGNS
from .._designs.solvers import SOLVERS
from .._loop import MAX_DRAWS
from .._model import geometry

DEFAULT_ANTENNAS = 16
COVARIANCES = ("exponential", "one-ring", "identity")
# What the two ends of a waveform must agree on.
FRAME_SETTINGS = (
    "antennas",
    "pilots",
    "block_length",
    "reference_symbols",
    "symbol_rate",
    "samples_per_symbol",
)
_NEED_A_WAVEFORM = ("cfo_hz", "clock_ppm", "receiver_gain_db", "start_delay", "timed_bursts")
_LEAST_WAVEFORM_DELAY = 2
_LONGEST_BATCH = 6.5e-3  # seconds


def _setting(default: Any, kind: type, check: Callable[[str, Any], Any], text: str) -> Any:
    return dataclasses.field(default=default, metadata={"kind": kind, "check": check, "help": text})


def _whole(default: int | None, least: int, most: int, text: str) -> Any:
    return _setting(default, int, partial(checks.integer, least=least, most=most), text)


def _number(default: float | None, least: float, most: float, text: str) -> Any:
    return _setting(default, float, partial(checks.real, least=least, most=most), text)


def _decibels(default: float, text: str) -> Any:
    return _number(default, -checks.MAX_SNR_DB, checks.MAX_SNR_DB, text)


def _one_of(default: str | None, choices: Iterable[str], text: str) -> Any:
    check = partial(checks.choice, choices=choices)
    return _setting(default, str, check, f"{text}: {', '.join(choices)}")


def _check_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def _switch(text: str, default: bool | None = False) -> Any:
    return _setting(default, bool, _check_switch, text)


def _check_text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {value!r}")
    return value


def _check_source(name: str, value: Any) -> Any:
    if np.isscalar(value) and not isinstance(value, str):
        raise ValueError(f"{name} must name a file, not {value!r}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _check_design(name: str, value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and ".py:" in value):
        return value
    return checks.choice(name, value, DESIGNS)


@dataclass(frozen=True, eq=False)
class Settings:
    """None stands for a default that depends on other settings; each help text gives it."""

    antennas: int | None = _whole(
        None, 1, checks.MAX_ANTENNAS, "transmit antennas (16, or as many as a file has)"
    )
    pilots: int = _whole(3, 1, checks.MAX_PILOTS, "pilot symbols a block")
    block_length: int = _whole(
        None, 2, checks.MAX_BLOCK_LENGTH, "symbols a block (10; waveform 250)"
    )
    blocks: int | None = _whole(
        None, 1, checks.MAX_BLOCK, "blocks to run (the whole trace; else run 1000, compare 40)"
    )
    warmup: int = _whole(0, 0, checks.MAX_BLOCK, "first blocks to leave out of the figures")
    design: Any = _setting(
        "snr", str, _check_design, f"pilot design: {', '.join(DESIGNS)}, or FILE.py:FUNCTION"
    )
    solver: str = _one_of("native", SOLVERS, "back end of the sdr design")
    draws: int = _whole(1, 1, MAX_DRAWS, "sdr keeps the best of this many draws")
    pilot_snr_db: float = _decibels(10.0, "pilot power over the noise")
    data_snr_db: float = _decibels(10.0, "data power over the noise")
    symbol_rate: float = _number(None, 1e-3, 1e12, "symbols a second (10000; waveform 250000)")
    delay: int = _whole(
        None,
        0,
        checks.MAX_DELAY,
        "blocks before feedback steers the beam (0; real time 8; waveform 2; both 20)",
    )
    seed: int = _whole(1, 0, checks.MAX_SEED, "seed of everything random")
    gain: str = _one_of(
        None, ("told", "reference"), "how the receiver gets its gain (told; waveform reference)"
    )
    reference_symbols: int = _whole(
        None,
        0,
        checks.MAX_BLOCK_LENGTH,
        "known symbols along the beam (0; gain reference 4; waveform 8)",
    )
    realtime: bool = _switch("pace the blocks by the clock, and never wait")
    lead: int = _whole(0, 0, checks.MAX_DELAY, "blocks that real time runs ahead of its clock")
    cpu: int | None = _whole(
        None, -1, 4095, "core for the Python blocks (the present one; -1 for any)"
    )
    learn: bool = _switch("learn the model in the loop, from --model or an identity covariance")
    track_phase: bool = _switch("follow a common phase that jumps (off; waveform on)", default=None)
    model: Any = _setting(None, str, _check_source, "model file for the tracker")
    sounding: bool = _switch("record the channel: sets pilots and design to sweep all antennas")

    waveform: bool = _switch("send a waveform with a preamble, a header and pulse shaping")
    samples_per_symbol: int = _whole(2, 2, 16, "of the waveform")
    amplitude: float = _number(0.15, 1e-6, 1, "RMS of each antenna's samples, of full scale 1")
    timed_bursts: bool = _switch("tag each frame with its time and length, for a USRP Sink")

    covariance: Any = _setting(
        None, str, _check_source, f"{', '.join(COVARIANCES)} or a matrix file (exponential)"
    )
    antenna_correlation: float = _number(0.81, -1, 1, "between neighbours, for exponential")
    angle_deg: float = _number(0.0, -180, 180, "centre of the one-ring, from broadside")
    spread_deg: float = _number(10.0, 0, 180, "half the width of the one-ring")
    carrier_hz: float = _number(2e9, 1, 1e15, "carrier frequency")
    speed_kmh: float = _number(3.0, 0, 1e6, "speed of the receiver")
    time_correlation: float | None = _number(
        None, -1, 1, "correlation between blocks (from the speed, by Jakes' formula)"
    )
    channel: str = _one_of("gauss-markov", ("gauss-markov", "jakes"), "emulated fading")
    trace: Any = _setting(None, str, _check_source, "channel to replay, (blocks, antennas)")
    variable: str | None = _setting(None, str, _check_text, "which array of a file to read")
    axes: str | None = _setting(
        None, str, _check_text, "the trace's axes in order, such as antennas,blocks,subcarrier"
    )
    select: Any = _setting(None, str, _check_source, "an index for each other axis: subcarrier=15")
    fit_rows: str | None = _setting(
        None, str, _check_text, "START:STOP of the trace to fit a model on (its first third)"
    )
    common_phase: bool = _switch("emulate a random common phase in every block")
    antenna_phases: bool = _switch("emulate a fixed unknown phase on each antenna")
    feedback_loss: float = _number(0.0, 0, 1, "share of the feedback to lose")
    cfo_hz: float = _number(0.0, -1e12, 1e12, "emulated carrier offset of the waveform")
    clock_ppm: float = _number(0.0, -200, 200, "emulated sample clock offset of the waveform")
    receiver_gain_db: float = _decibels(0.0, "emulated gain on the waveform and its noise")
    start_delay: int = _whole(0, 0, 10**9, "emulated samples of noise before the waveform")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, field.metadata["check"](field.name, value))
        if self.sounding:
            self._fill(antennas=DEFAULT_ANTENNAS)
            object.__setattr__(self, "pilots", self.antennas)
            object.__setattr__(self, "design", "orthogonal")
            self._fill(
                block_length=max(250, 150 + self.pilots) if self.waveform else self.pilots + 7
            )
        if self.waveform:
            self._fill(block_length=250, symbol_rate=250_000.0, gain="reference", track_phase=True)
            self._fill(reference_symbols=8, delay=20 if self.realtime else _LEAST_WAVEFORM_DELAY)
        self._fill(track_phase=False)
        self._fill(block_length=10, symbol_rate=10_000.0, delay=8 if self.realtime else 0)
        self._fill(gain="reference" if self.reference_symbols else "told")
        self._fill(reference_symbols=4 if self.gain == "reference" else 0)
        self._check_relations()

    def _fill(self, **defaults: Any) -> None:
        for name, default in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)

    def _check_relations(self) -> None:
        if self.data_symbols < 1:
            raise ValueError(
                f"block_length {self.block_length} leaves no room for data: {self.pilots} pilots "
                f"and the rest of the frame take {self.block_length - self.data_symbols} symbols"
            )
        if self.gain == "reference" and not self.reference_symbols:
            raise ValueError("reference_symbols must be at least 1 when gain is reference")
        if self.realtime and self.delay <= self.lead:
            raise ValueError(
                f"delay must be at least {self.lead + 1} in real time, not {self.delay}: "
                "feedback cannot steer a block that has already left"
            )
        if self.timed_bursts and not self.realtime:
            raise ValueError("timed_bursts needs realtime")
        if self.waveform:
            self._check_waveform()
        for name in _NEED_A_WAVEFORM:
            if getattr(self, name) and not self.waveform:
                raise ValueError(f"{name} needs waveform: at symbol level both ends share a clock")

    def _check_waveform(self) -> None:
        if self.gain != "reference":
            raise ValueError("gain must be reference with a waveform, which carries no tags")
        if self.delay < _LEAST_WAVEFORM_DELAY + self.lead:
            raise ValueError(
                f"delay must be at least {_LEAST_WAVEFORM_DELAY + self.lead} with a waveform, not "
                f"{self.delay}: filters hold a frame's last symbols back until the next one comes"
            )

    def frame_hash(self, antennas: int) -> int:
        return frame.settings_hash(antennas, *(getattr(self, name) for name in FRAME_SETTINGS[1:]))

    @property
    def data_symbols(self) -> int:
        overhead = frame.OVERHEAD if self.waveform else 0
        return self.block_length - self.pilots - self.reference_symbols - overhead

    @property
    def frame_items(self) -> int:
        """A block's length on the stream."""
        return self.block_length * (self.samples_per_symbol if self.waveform else 1)

    @property
    def block_duration(self) -> float:
        return self.block_length / self.symbol_rate

    @property
    def batch(self) -> int:
        """Blocks that leave together in real time. Waking a thread costs more than a block does."""
        slack = self.delay - self.lead - (_LEAST_WAVEFORM_DELAY if self.waveform else 0)
        # A group uses up twice its length of the delay, and a long delay is often for a slow path.
        affordable = max(min(slack // 2, 4), slack // 3)
        return max(1, min(affordable, int(_LONGEST_BATCH / self.block_duration)))

    @property
    def data_snr(self) -> float:
        return checks.power_ratio("data_snr_db", self.data_snr_db)

    @property
    def fading_correlation(self) -> float:
        if self.time_correlation is not None:
            return self.time_correlation
        return geometry.jakes_correlation(self.speed_kmh, self.carrier_hz, self.block_duration)

    def as_record(self) -> dict[str, Any]:
        """The settings as JSON can hold them. An array or a function is only named."""

        def plain(value: Any) -> Any:
            if value is None or isinstance(value, str | int | float | dict):
                return value
            return f"<{getattr(value, '__name__', type(value).__name__)}>"

        return {name: plain(getattr(self, name)) for name in NAMES}


NAMES = tuple(field.name for field in dataclasses.fields(Settings))


def require_known(names: Iterable[str], known: Iterable[str] = NAMES) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"unknown setting {name}; did you mean {checks.nearest(name, known)}?")
