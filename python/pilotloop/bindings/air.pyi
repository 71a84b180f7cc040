from collections.abc import Sequence
from typing import Any

from .._support.checks import Array

PilotReport = tuple[Any, ...]  # the fields of _air.demodulator.PilotReport
# Position, epoch, block, gain or gains, and its symbols, its streams and the frames just missed.
BlockStart = tuple[int, int, int, Array | complex, tuple[int, int, int]]

METER_WINDOW: int  # frames that a receiver's figures are averaged over

class FrameLayout:
    def __init__(self, antennas: int, pilots: int, references: Array, data: int, /) -> None: ...

class LinkIdentity:
    def __init__(self, words: Sequence[int], version_1_keys: Sequence[int], /) -> None: ...

class CarrierFormat:
    def __init__(
        self,
        layout: FrameLayout,
        preamble: Array,
        branches: Array,
        scrambler: Array,
        rate: int,
        identity: LinkIdentity,
        /,
    ) -> None: ...

class Modulator:
    frame_items: int
    def open(self, epoch: int, block: int, pilots: Array, /) -> Array: ...  # as they are sent
    def room(self, streams: Sequence[int], is_whole: bool = False) -> int: ...
    def close(
        self,
        payloads: Sequence[tuple[Array, float, float, Array]],
        /,
        streams: Sequence[int] | None = None,  # of each user; 1 by default
        is_whole: bool = False,
    ) -> float: ...
    def render(self, first: int, items: Array, /) -> None: ...

class SymbolModulator(Modulator):
    def __init__(self, layouts: Sequence[FrameLayout], users: int, /) -> None: ...

class CarrierModulator(Modulator):
    def __init__(self, format: CarrierFormat, hops: Array, scale: float, bursts: bool) -> None: ...

class Finding:
    kind: str
    version: int
    words: list[int]

class Demodulator:
    def receive(
        self,
        items: Array,  # with several receive antennas, a row for each
        frame_tags: Sequence[tuple[int, int, int]],
        data_tags: Sequence[tuple[int, int, Array | float, int, int]],
        out: Array,
        /,
    ) -> tuple[int, list[PilotReport], list[BlockStart]]: ...
    def has_data(self) -> bool: ...
    def findings(self) -> list[Finding]: ...
    def status(self) -> list[tuple[str, Any]]: ...

class SymbolDemodulator(Demodulator):
    def __init__(
        self, layouts: Sequence[FrameLayout], width: int, antennas: int, measures: bool
    ) -> None: ...

class CarrierDemodulator(Demodulator):
    def __init__(self, format: CarrierFormat, rate: float, first_block: int | None) -> None: ...
