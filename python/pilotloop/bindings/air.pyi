from .._checks import Array

Place = tuple[float, float, float]  # start, step, frequency

class Pulse:
    def __init__(self, samples_per_symbol: int, /) -> None: ...
    @property
    def peak_gain(self) -> float: ...
    def shape(self, symbols: Array, beams: Array, beam_of: Array, /) -> Array: ...
    def match(self, samples: Array, at: Place, count: int, /) -> Array: ...
    def search(
        self,
        samples: Array,
        symbols: Array,
        branches: Array,
        start: float,
        length: float,
        least_explained: float,
        /,
    ) -> list[Place]: ...
    def refine(
        self, samples: Array, symbols: Array, branches: Array, at: Place, iterations: int, /
    ) -> tuple[Place, float, float, Array]: ...  # the place, explained share, noise, gains

class HeaderCode:
    def __init__(self, scrambler: Array, /) -> None: ...
    def encode(self, header: bytes, preamble: Array, /) -> Array: ...  # the preamble comes first
    def decode(self, heard: Array, gains: Array, /) -> bytes: ...

def peak(symbols: Array, /) -> float: ...
