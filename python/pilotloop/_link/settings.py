"""A link's settings as one object, and the sizes and times that follow from them."""

import dataclasses
from typing import Any

from .._air import frame
from .._config.emulation import Channel, Trace
from .._config.groups import General, Model, Packets, Rare
from .._config.settings import FIELDS, Waveform
from .._model import geometry
from .._native import OfdmLayout

WAVEFORM_BLOCK = 1e-3  # seconds, at a given sample rate
LEAST_WAVEFORM_DELAY = 2  # blocks: filters hold a frame's end back until the next one comes
_REPORTS_BEFORE_PACKETS = 8
_LONGEST_BATCH = 6.5e-3  # seconds


@dataclasses.dataclass(frozen=True, eq=False)
class Settings(Rare, Packets, Waveform, Trace, Channel, Model, General):
    """One whose default depends on others is None until defaults.py has chosen it."""

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Settings":
        """Each by itself. conflicts.py checks that they agree."""
        return cls(
            **{name: FIELDS[name].checked(name, given[name]) for name in FIELDS if name in given}
        )

    def filled(self, **defaults: Any) -> "Settings":
        """A copy in which those that are still None have these values."""
        still_open = {name: defaults[name] for name in defaults if getattr(self, name) is None}
        return dataclasses.replace(self, **still_open)

    @property
    def ofdm(self) -> bool:
        return self.waveform and self.subcarriers > 1

    @property
    def fixed_streams(self) -> int:
        """Of each user, unless the link chooses."""
        return self.streams if isinstance(self.streams, int) else 1

    @property
    def most_streams(self) -> int:
        return self.streams if isinstance(self.streams, int) else self.receive_antennas

    @property
    def usual_samples(self) -> int:
        """Of an OFDM frame whose length is not set."""
        return round((self.sample_rate or 0) * WAVEFORM_BLOCK)

    def layout_of(self, samples: int) -> OfdmLayout:
        sizes = self.subcarriers, self.fft_size, self.cyclic_prefix
        return OfdmLayout(*sizes, self.pilots, self.reference_symbols, samples, self.users)

    @property
    def ofdm_layout(self) -> OfdmLayout | None:
        return self.layout_of(self.frame_items) if self.ofdm else None

    @property
    def data_symbols(self) -> int:
        if self.ofdm_layout:
            return self.ofdm_layout.data_elements
        overhead = frame.OVERHEAD if self.waveform else 0
        symbols = self.block_length - self.pilots - self.reference_symbols - overhead
        return symbols * self.subcarriers

    @property
    def frame_items(self) -> int:
        """A block's length on the stream."""
        if self.ofdm:  # as many symbols as fit in the usual time are padded to it
            samples = self.fft_size + self.cyclic_prefix
            fits = self.block_length == self.usual_samples // samples
            return self.usual_samples if fits else self.block_length * samples
        return self.block_length * (self.samples_per_symbol if self.waveform else self.subcarriers)

    @property
    def lead_blocks(self) -> int:
        return max(self.warmup, self.delay + _REPORTS_BEFORE_PACKETS)

    @property
    def block_duration(self) -> float:
        if self.ofdm and self.sample_rate:
            return self.frame_items / self.sample_rate
        return self.block_length / self.symbol_rate

    @property
    def continuous(self) -> bool:
        return self.realtime and self.waveform and not self.timed_bursts

    @property
    def batch(self) -> int:
        """Blocks that leave together in real time. Waking a thread costs more than a block does."""
        slack = self.delay - self.lead - (LEAST_WAVEFORM_DELAY if self.waveform else 0)
        # A group uses up twice its length of the delay, and a long delay is often for a slow path.
        affordable = max(min(slack // 2, 4), slack // 3)
        return max(1, min(affordable, int(_LONGEST_BATCH / self.block_duration)))

    def correlation_at(self, speed_kmh: float) -> float:
        if self.time_correlation is not None:
            return self.time_correlation
        return geometry.jakes_correlation(speed_kmh, self.carrier_hz, self.block_duration)
