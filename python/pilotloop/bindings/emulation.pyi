from .._support.checks import Array
from .tracking import Basis, Fading

class GaussMarkov:
    def __init__(self, basis: Basis, amplitudes: Array, past: Array, /) -> None: ...
    def step(self, fading: Fading, drive: Array, /) -> Array: ...

class GaussianNoise:
    def __init__(self, seed: int, rms: float, /) -> None: ...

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
    # Each channel holds from its row on. `received` is noise alone where there is no channel or no
    # row. The channel and its echoes are kept from call to call.
    def propagate(
        self,
        sent: Array,
        channels: list[tuple[int, Array]],
        noise: GaussianNoise | Array,
        received: Array,
        /,
    ) -> None: ...

class SymbolMedium(Medium):  # a channel is (antennas,) or (subcarriers, antennas)
    def __init__(self, antennas: int, /) -> None: ...

class EchoMedium(Medium):  # a channel is (lags, antennas)
    def __init__(self, antennas: int, /) -> None: ...

def product(left: Array, right: Array, /) -> Array: ...  # NumPy's may start threads
