"""A block-fading channel from many antennas to one, with noise."""

from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from .. import _native
from .._air.modulator import sample_scale
from .._checks import Array
from .._config.link import LinkConfig
from .._randomness import NormalSupply, Stream, generator
from . import messages, tags
from .base import LinkBlock, require_config


class channel_emulator(LinkBlock):
    """y = x @ h + noise, with a new h at every frame.

    Antenna vectors in, one stream out. Messages out: truth, which is for link_monitor alone.
    """

    def __init__(self, config: LinkConfig) -> None:
        vector = (np.complex64, (require_config(config).antennas,))
        super().__init__("channel_emulator", config, [vector], [np.complex64])
        settings = config.settings
        self._noise_amplitude = (
            sample_scale(settings, config.antennas) if settings.waveform else 1.0
        )
        if not settings.waveform:  # a waveform's receiver gets nothing but samples
            self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self._post_truth = self._post_to("truth", messages.TRUTH)
        self._reset()  # so that a channel that cannot be made is refused now

    def _reset(self) -> None:
        seed = self._config.settings.seed
        self._channel, self._tuned = self._config._make_channel(seed), self._config
        self._noise = NormalSupply(generator(seed, Stream.NOISE))
        self._gains = np.zeros(self._config.antennas, dtype=complex)

    def begin(self) -> None:
        self._config._announce()
        self._epoch, self._untagged = -1, 0
        self._silence_left = self._config.settings.start_delay
        self._reset()
        self._monitored = self._has_listeners("truth")

    def _next_block(self, epoch: int, block: int) -> None:
        if epoch != self._epoch:
            if self._epoch >= 0:
                self._reset()
            self._epoch = epoch
        if self._tuned is not self._live:
            self._tuned = self._live
            self._tuned._retune(self._channel)
        self._gains = self._channel.at(block)
        if self._monitored:
            self._post_truth(epoch, block, self._gains)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if count := min(self._silence_left, len(outputs[0])):
            outputs[0][:count] = self._noise_amplitude * self._noise.take(count)
            self._silence_left -= count
            return count
        count = min(len(inputs[0]), len(outputs[0]))
        for start, stop, frame in tags.spans(self, count, tags.FRAME):
            if frame is not None:
                self._next_block(*tags.read_frame(frame))
            elif self._epoch < 0:
                self._untagged += stop - start
                tags.require_framed(self._untagged, self._config.settings.frame_items)
            sent, heard = inputs[0][start:stop], outputs[0][start:stop]
            noise = self._noise.take(stop - start)
            _native.propagate(sent, self._gains, noise, self._noise_amplitude, heard)
        self.consume(0, count)
        return count
