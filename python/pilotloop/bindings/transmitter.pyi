from collections.abc import Callable
from enum import Enum

from .._support.checks import Array
from .air import Modulator
from .controller import Controller
from .designs import PilotDesign

_Figures = tuple[float | None, ...]  # as in a Report

class Pacing:
    def observe(
        self, block: int, user: int, samples: Array, noise: float | None, figures: _Figures, /
    ) -> bool: ...  # whether it was accepted
    def give_up(self, block: int, user: int, /) -> None: ...
    def note_unusable(self, block: int | None, /, user: int = 0) -> None: ...
    def set_design(self, design: PilotDesign | None, /) -> None: ...
    def set_clock(self, clock: Callable[[], float] | None, /) -> None: ...
    def set_fallback(self, power: float, sounding: bool, /) -> None: ...
    def serve_filter(self) -> None: ...
    def serve_design(self) -> None: ...
    def stop(self) -> None: ...

class LockStep(Pacing):
    def __init__(self, controller: Controller, /) -> None: ...

class PacerSettings:
    def __init__(
        self, duration: float, lead: int, batch: int, timed: bool, continuous_delay: int | None, /
    ) -> None: ...

class RealTime(Pacing):
    def __init__(self, controller: Controller, settings: PacerSettings, /) -> None: ...

class Obstacle(Enum):
    no_lock = 0
    no_acknowledgements = 1
    no_decoding = 2

class DataSource:
    def reopen(self) -> None: ...
    def pause(self) -> None: ...
    def finish(self) -> None: ...

class Progress:
    taken: int
    settled: int
    blocks: int
    weak: int

class SymbolQueue(DataSource):
    def __init__(self, capacity: int, /) -> None: ...
    def open(self) -> None: ...
    def close(self) -> None: ...
    def carry_packets(self, needed_snr: float, capacity: int, /) -> None: ...
    def progress(self) -> Progress: ...
    def push(self, symbols: Array, /) -> int: ...

class ChannelState:
    @property
    def block(self) -> int: ...
    @property
    def estimate_block(self) -> int: ...
    @property
    def data_snr(self) -> float: ...
    @property
    def streams(self) -> list[int]: ...
    @property
    def report_age(self) -> list[int]: ...
    @property
    def estimate(self) -> Array: ...  # flat
    @property
    def weights(self) -> Array: ...  # flat

class Transmitter:
    blocks_to_end: int
    def __init__(
        self,
        pacing: Pacing,
        modulator: Modulator,
        data: list[DataSource],  # one for each user
        epoch: int,
        blocks: int | None,
        reports_frames: bool,
        reports_pilots: bool,
        tells_each_gain: bool,
        warmup: int,
        learns: bool,
        most_streams: int,
        channel_every: int,  # 0 for none
        /,
    ) -> None: ...
    def produce(
        self, items: Array, /
    ) -> tuple[
        int,  # the items made
        int,  # the late blocks among them
        int,  # the idle ones
        int,  # how many more the filter has shed work in
        list[tuple[int, int, float]],  # where frames start, their blocks and air times
        list[tuple[int, list[float]]],  # where payloads are told, and what a DATA tag holds
        bytes,  # the blocks' pilots
        memoryview | None,  # FrameReports, which the next call overwrites
        list[tuple[int, int]],  # users that have room, and for how many bytes
        list[tuple[int, Obstacle]],  # users whose packets have just stalled
        list[ChannelState],
    ]: ...
    @property
    def is_finished(self) -> bool: ...
    @property
    def awaits_feedback(self) -> bool: ...
    @property
    def block(self) -> int: ...
    @property
    def blocks_behind_clock(self) -> int: ...
