from collections.abc import Sequence

from .._support.checks import Array
from .tracking import Basis, Fading

class GaussMarkov:  # `amplitudes` may have a row for each echo, as a step's channel does
    def __init__(self, basis: Basis, amplitudes: Array, past: Array, /) -> None: ...
    def step(self, fading: Fading, drive: Array, /) -> Array: ...

class GaussianNoise:  # `gain` is on both the noise and what it is added to
    def __init__(self, seed: int, rms: float, /, gain: float = 1.0) -> None: ...

class TransmitFrontEnd:  # each argument has an entry for each antenna
    def __init__(
        self, image: Array, leakage: Array, saturation: Array, smoothness: Array, /
    ) -> None: ...
    def apply(self, sent: Array, /) -> Array: ...  # both are (items, antennas)

class BeamTrial:  # `sent` is (layers, symbols, subcarriers), and starts with the references
    def __init__(
        self, sent: Array, references: int, data_snr: float, measure_gain: bool, /, streams: int = 1
    ) -> None: ...
    # `channel` is (users, receive antennas, subcarriers, antennas), and `noise` (users, receive
    # antennas, symbols, subcarriers). A user's row: the beam's SNR, the perfect SNR, the NMSE,
    # signal, distortion, bit errors, bits, the bias, the rate and the perfect rate.
    def run(
        self, channel: Array, weights: Array, estimate: Array, noise: Array, any_phase: bool, /
    ) -> Array: ...

class Medium:
    # A frame is its first row, and a channel for each port. Fills the start of each port's output,
    # and returns how far. Samples that find no room are `ready` for the next call. The channels and
    # their echoes are kept from call to call too.
    def propagate(
        self,
        sent: Array,
        frames: Sequence[tuple[int, Sequence[Array]]],
        noises: Sequence[GaussianNoise | Array],
        outputs: Sequence[Array],
        /,
    ) -> int: ...
    @property
    def ready(self) -> int: ...

class SymbolMedium(Medium):  # a channel is (antennas,) or (subcarriers, antennas)
    def __init__(self, antennas: int, ports: int, /) -> None: ...

class EchoMedium(Medium):  # a channel is (lags, antennas), or has fewer lags
    def __init__(self, antennas: int, ports: int, lags: int, frame_items: int, /) -> None: ...

class EchoFilters:  # `shapes` is (lags, parts), and `skews` (lags, antennas)
    def __init__(
        self, shapes: Array, skews: Array, first_lag: int, subcarriers: int, fft_size: int, /
    ) -> None: ...
    @property
    def lags(self) -> int: ...
    def convert(self, parts: Array, /) -> tuple[Array, Array]: ...  # the response and the filters

def product(left: Array, right: Array, /) -> Array: ...  # NumPy's may start threads
