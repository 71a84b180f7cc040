from .._support.checks import Array
from .air import Demodulator, LinkIdentity, Modulator

class OfdmLayout:
    most_data: int
    fft_size: int
    cyclic_prefix: int
    symbols: int
    common_symbols: int
    first_pilot: int
    overhead: int
    data_elements: int
    def __init__(self, *sizes: int) -> None: ...
    @staticmethod
    def default_fft_size(subcarriers: int, /) -> int: ...

class OfdmFormat:
    def __init__(
        self, layout: OfdmLayout, scrambler: Array, identity: LinkIdentity, user: int, /
    ) -> None: ...

class OfdmModulator(Modulator):
    burst_gap: int
    def __init__(
        self, users: list[OfdmFormat], hops: Array, scale: float, bursts: bool
    ) -> None: ...

class OfdmDemodulator(Demodulator):
    def __init__(
        self, format: OfdmFormat, antennas: int, rate: float, first: int | None
    ) -> None: ...
    def delay_profiles(self) -> tuple[Array, Array]: ...
