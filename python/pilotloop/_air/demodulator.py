"""Frames from received samples, using nothing but the samples and the shared settings.

Nothing adapts within a frame, so the pilots keep their amplitudes and phases among themselves.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _native
from .._checks import Array
from .._config.settings import Settings
from . import frame, symbols

_log = logging.getLogger("pilotloop")
Place = tuple[float, float, float]  # the first symbol's sample, samples a symbol, cycles a sample

# Noise alone explains this much of a preamble once in 250 frames, and must then pass the CRC.
_LEAST_EXPLAINED = 0.45
_FREQUENCY_MEMORY, _TIMING_MEMORY, _CLOCK_MEMORY = 16, 4, 64  # frames
_WORST_CLOCK = 3e-4
_FRAMES_OF_TRUST = 8  # missed in a row, before the last frame's place is forgotten


class Heard(NamedTuple):
    epoch: int
    block: int
    pilots: Array
    noise_variance: float
    gain: complex
    data: Array  # equalised


class Missed(NamedTuple):
    """A frame's time has passed without one. Before the first frame, the epoch is 0."""

    epoch: int
    block: int


class _Found(NamedTuple):
    header: frame.Header
    place: Place
    noise: float


class Demodulator:
    """The result does not depend on how the samples are split among calls."""

    def __init__(self, settings: Settings, antennas: int) -> None:
        self._settings, self._hash = settings, settings.frame_hash(antennas)
        self._rate = settings.samples_per_symbol
        self._pulse = _native.Pulse(self._rate)
        self._references = symbols.chirp(settings.reference_symbols)
        self._samples = np.zeros(0, dtype=complex)
        self._tail = frame.GUARD // 2 * self._rate
        self._expected: Place = (self._tail, self._rate, 0.0)
        self._run = 0  # frames heard in a row
        self._unheard = _FRAMES_OF_TRUST
        self._epoch = 0
        # Before the first frame, a count of frame times. It keeps lock-step moving, and no more.
        self._next_block = -settings.start_delay // settings.frame_items
        self._pending: _Found | None = None
        self._strange_hash: int | None = None
        self.frames = self.missed_frames = self.mismatched_frames = 0

    def status(self) -> dict[str, float]:
        return {
            "frames": self.frames,
            "missed_frames": self.missed_frames,
            "mismatched_frames": self.mismatched_frames,
            "carrier_offset_hz": self._expected[2] * self._rate * self._settings.symbol_rate,
        }

    def feed(self, samples: Array) -> Iterator[Heard | Missed]:
        samples = samples.astype(complex)
        if not _native.is_finite(samples):
            samples[~np.isfinite(samples)] = 0
        self._samples = np.concatenate([self._samples, samples])
        while (outcome := self._next()) is not None:
            yield outcome

    def _window(self, start: float, symbols_after: float) -> Array | None:
        """The samples up to so many symbols after `start`, once they have all come."""
        end = int(start + symbols_after * self._expected[1]) + self._tail
        return self._samples[:end] if end <= len(self._samples) else None

    def _next(self) -> Heard | Missed | None:
        start, step, frequency = self._expected
        length = self._settings.block_length
        if self._pending is None and self._unheard < _FRAMES_OF_TRUST:
            if (window := self._window(start, len(frame.BRANCHES))) is None:
                return None
            self._pending = self._decode_header(window, self._expected, searched=False)
        if self._pending is None:
            if (window := self._window(start, length / 2 + len(frame.BRANCHES))) is None:
                return None
            self._pending = self._search(window, start - length * step / 2, length * step)
            if self._pending is None:
                self._unheard += 1
                # Erring early, since a lock-step transmitter waits for each verdict.
                early = 1 - _WORST_CLOCK * (self._unheard > _FRAMES_OF_TRUST)
                self._move_on((start + length * step * early, step, frequency))
                return self._miss()
        if (window := self._window(self._pending.place[0], length - frame.GUARD - 1)) is None:
            return None
        found, self._pending = self._pending, None
        place = self._follow(found.place)
        outcome = self._read(window, found, place) if self._is_ours(found.header) else self._miss()
        self._move_on((place[0] + length * place[1], *place[1:]))
        return outcome

    def _search(self, window: Array, start: float, length: float) -> _Found | None:
        preamble = frame.PREAMBLE, frame.PREAMBLE_BRANCHES
        for place in self._pulse.search(window, *preamble, start, length, _LEAST_EXPLAINED):
            if found := self._decode_header(window, place, searched=True):
                return found
        return None

    def _decode_header(self, window: Array, place: Place, searched: bool) -> _Found | None:
        place, explained, _, gains = self._pulse.refine(
            window, frame.PREAMBLE, frame.PREAMBLE_BRANCHES, place, 4 if searched else 0
        )
        if explained < _LEAST_EXPLAINED:
            return None
        heard = self._pulse.match(window, place, len(frame.BRANCHES))
        header = frame.read_header(heard[len(frame.PREAMBLE) :], gains)
        if header is None:
            return None
        known = frame.known_symbols(header)
        refined, _, noise, _ = self._pulse.refine(
            window, known, frame.BRANCHES, place, 1 + searched
        )
        if abs(refined[0] - place[0]) > 0.15 * self._rate:
            refined, _, noise, _ = self._pulse.refine(window, known, frame.BRANCHES, refined, 3)
        return _Found(header, refined, noise)

    def _follow(self, measured: Place) -> Place:
        """Averages timing, clock and carrier over frames, unless samples were lost in between."""
        start, step, frequency = self._expected
        late, length = measured[0] - start, self._settings.block_length
        in_step = not self._unheard and abs(late) < step * (0.2 + 2 * _WORST_CLOCK * length)
        run = self._run = self._run + 1 if in_step else 1
        self._unheard = 0
        # These gains fit a straight line to the frames so far, until they reach their floors.
        start += late * max((4 * run - 2) / (run * (run + 1)), 1 / _TIMING_MEMORY)
        if in_step:
            step += late / length * max(6 / (run * (run + 1)), 1 / _CLOCK_MEMORY)
            step = min(max(step, self._rate * (1 - _WORST_CLOCK)), self._rate * (1 + _WORST_CLOCK))
        return start, step, frequency + (measured[2] - frequency) / min(run, _FREQUENCY_MEMORY)

    def _move_on(self, expected: Place) -> None:
        spent = max(
            0, int(expected[0] - self._settings.block_length * expected[1] / 2) - 2 * self._tail
        )
        self._samples = self._samples[spent:]
        self._expected = (expected[0] - spent, *expected[1:])

    def _miss(self) -> Missed:
        self.missed_frames += self.frames > 0
        self._next_block += 1
        return Missed(self._epoch, self._next_block - 1)

    def _is_ours(self, header: frame.Header) -> bool:
        if header.settings_hash == self._hash:
            return True
        if header.settings_hash == self._strange_hash:  # once could be noise
            self.mismatched_frames += 1
            if self.mismatched_frames == 1:
                _log.warning(
                    "the transmitter has other settings than this receiver. Both ends need the "
                    "same antennas, pilots, block_length, reference_symbols, symbol_rate, "
                    "samples_per_symbol and frame version"
                )
        self._strange_hash = header.settings_hash
        return False

    def _read(self, window: Array, found: _Found, place: Place) -> Heard:
        header, settings = found.header, self._settings
        block = header.block
        if header.epoch == self._epoch:
            block = max(block, frame.unwrap_block(block, self._next_block))
            self.missed_frames += max(0, block - self._next_block)
        self._epoch, self._next_block = header.epoch, block + 1
        self.frames += 1

        known = settings.pilots + len(self._references)
        count = known + min(header.data_count, settings.data_symbols)
        start, step, frequency = place
        heard = self._pulse.match(
            window, (start + len(frame.BRANCHES) * step, step, frequency), count
        )
        gain = symbols.measured_gain(heard[settings.pilots : known], self._references)
        data = symbols.equalise(heard[known:], gain)
        return Heard(
            header.epoch, block, heard[: settings.pilots], max(found.noise, 1e-50), gain, data
        )
