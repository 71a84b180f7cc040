"""The receiver for a waveform."""

from collections.abc import Sequence

import numpy as np
import pmt

from .._air.demodulator import Demodulator, Heard
from .._checks import Array
from .._config.link import LinkConfig
from . import feedback, tags
from .base import LinkBlock
from .outbox import Outbox, Piece

RX_TIME = pmt.intern("rx_time")


class WaveformDeframer(LinkBlock):
    def __init__(self, config: LinkConfig) -> None:
        super().__init__("deframer", config, [np.complex64], [np.complex64])
        self._publish = self._output("feedback", required=True)
        self.begin()

    def begin(self) -> None:
        self._demodulator = Demodulator(self._config.settings, self._config.antennas)
        self._outbox = Outbox(self)
        self._time_tags = 0

    def status(self) -> dict[str, float]:
        # A radio stamps the start of its stream, and every gap in it.
        return {**self._demodulator.status(), "overflows": max(0, self._time_tags - 1)}

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._outbox else 1]

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if not self._outbox:
            self._time_tags += len(tags.positions(self, len(inputs[0]), RX_TIME))
            for outcome in self._demodulator.feed(inputs[0]):
                if isinstance(outcome, Heard):
                    self._deliver(outcome)
                elif not self._config.settings.realtime and outcome.block >= 0:
                    self._publish(feedback.encode(feedback.Feedback(*outcome, None)))
            self.consume(0, len(inputs[0]))
        return self._outbox.pour(outputs[0], 0)

    def _deliver(self, heard: Heard) -> None:
        epoch, block, pilots, noise_variance, gain, data = heard
        self._publish(feedback.encode(feedback.Feedback(epoch, block, pilots, noise_variance)))
        if len(data):
            self._outbox.add(Piece(data, [(0, tags.BLOCK, tags.block_value(epoch, block, gain))]))
