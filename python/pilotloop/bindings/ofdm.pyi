from .._air.ofdm_layout import OfdmLayout
from .._checks import Array
from .air import Demodulator, LinkIdentity, Modulator

class OfdmFormat:
    def __init__(
        self, antennas: int, layout: OfdmLayout, scrambler: Array, identity: LinkIdentity, /
    ) -> None: ...

def ofdm_modulator(
    formats: list[OfdmFormat], hops: Array, scale: float, bursts: bool, /
) -> Modulator: ...
def ofdm_demodulator(
    format: OfdmFormat, receive_antennas: int, sample_rate: float, first_block: int | None, /
) -> Demodulator: ...
