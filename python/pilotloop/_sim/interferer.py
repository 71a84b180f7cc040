"""One source of interference, which every receive antenna hears."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._config.parts import ChannelConfig, FrameConfig
from .._support.checks import Array
from .._support.randomness import Stream, generator


class Interferer:
    """`chunks` have unit power and never end. Each port gets them with a phase of its own."""

    def __init__(self, chunks: Iterator[Array], frame: FrameConfig, config: ChannelConfig) -> None:
        self._chunks, self._left = chunks, np.zeros(0, np.complex64)
        ports = frame.users * frame.receive_antennas
        phases = 2 * np.pi * generator(config.seed, Stream.INTERFERENCE).random(ports)
        size = config.received_scale * frame.sample_scale * 10 ** (config.interference_db / 20)
        self._gains = (size * np.exp(1j * phases)).astype(np.complex64)

    def add_to(self, outputs: Sequence[Array], count: int) -> None:
        done = 0
        while done < count:
            if not len(self._left):
                self._left = next(self._chunks)
            some, self._left = self._left[: count - done], self._left[count - done :]
            for output, gain in zip(outputs, self._gains, strict=True):
                output[done : done + len(some)] += gain * some
            done += len(some)
