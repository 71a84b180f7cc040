from collections.abc import Sequence
from typing import Any

from .._checks import Array

HeaderFields = tuple[int, int, int, int, int, int]  # version, epoch, block, key, fill, word
Finding = tuple[str, int, int, list[int]]  # kind, version, key, words
PilotReport = tuple[Any, ...]  # the fields of _air.demodulator.PilotReport
BlockStart = tuple[int, int, int, Array | complex]  # position, epoch, block, gain or gains

class FrameLayout:
    def __init__(self, antennas: int, pilots: int, references: Array, data: int, /) -> None: ...

class HeaderFormat:
    def __init__(self, preamble: Array, branches: Array, scrambler: Array, /) -> None: ...
    def length(self, version: int, /) -> int: ...
    def encode(self, header: HeaderFields, /) -> Array: ...  # the preamble comes first
    def decode(self, heard: Array, gains: Array, version: int, /) -> HeaderFields | None: ...

class LinkIdentity:
    def __init__(
        self, version: int, words: Sequence[int], version_1_keys: Sequence[int], /
    ) -> None: ...

class CarrierFormat:
    def __init__(
        self, layout: FrameLayout, header: HeaderFormat, rate: int, identity: LinkIdentity, /
    ) -> None: ...

class Modulator:
    @property
    def antennas(self) -> int: ...
    @property
    def data_symbols(self) -> int: ...
    @property
    def frame_items(self) -> int: ...
    @property
    def pilot_items(self) -> int: ...
    @property
    def flush_items(self) -> int: ...
    def open(self, epoch: int, block: int, pilots: Array, /) -> Array: ...  # as they are sent
    def close(
        self, beam: Array, data_snr: float, predicted_snr: float, data: Array, /
    ) -> float: ...
    def render(self, first: int, items: Array, /) -> None: ...

def symbol_modulator(layout: FrameLayout, /) -> Modulator: ...
def carrier_modulator(
    format: CarrierFormat, hops: Array, scale: float, bursts: bool, /
) -> Modulator: ...

class Demodulator:
    def receive(
        self,
        items: Array,
        frame_tags: Sequence[tuple[int, int, int]],
        data_tags: Sequence[tuple[int, int, Array | float]],
        out: Array,
        /,
    ) -> tuple[int, list[PilotReport], list[BlockStart]]: ...
    def has_data(self) -> bool: ...
    def findings(self, first: int, /) -> list[Finding]: ...
    def status(self) -> list[tuple[str, Any]]: ...

def symbol_demodulator(
    layout: FrameLayout, subcarriers: int, measure_gain: bool, /
) -> Demodulator: ...
def carrier_demodulator(
    format: CarrierFormat, symbol_rate: float, first_block: int | None, /
) -> Demodulator: ...
