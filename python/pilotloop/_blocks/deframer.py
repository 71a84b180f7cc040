"""The receiver."""

from collections.abc import Sequence

import numpy as np

from .. import _native
from .._air import symbols
from .._checks import Array
from .._config.link import LinkConfig
from . import feedback, tags
from .base import LinkBlock, require_config
from .waveform_deframer import WaveformDeframer


def deframer(config: LinkConfig) -> "_SymbolDeframer | WaveformDeframer":
    """A block that returns each block's pilot samples as feedback, and equalises its data.

    Received samples in, data symbols out. Messages out: feedback. Its status() counts frames.
    """
    return (WaveformDeframer if require_config(config).settings.waveform else _SymbolDeframer)(
        config
    )


class _SymbolDeframer(LinkBlock):
    """One sample is one symbol, and tags mark the frames."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__("deframer", config, [np.complex64], [np.complex64])
        self._settings = config.settings
        self._publish = self._output("feedback", required=True)
        self._references = symbols.chirp(self._settings.reference_symbols)
        self._known = np.zeros(self._settings.pilots + len(self._references), dtype=complex)
        self._frames = 0

    def status(self) -> dict[str, float]:
        return {"frames": self._frames}

    def begin(self) -> None:
        self._frames = 0
        self._frame: tuple[int, int] | None = None
        self._position = self._count = 0
        self._gain = 1 + 0j

    def _hear_known_symbols(self, frame: tuple[int, int], heard: Array) -> None:
        pilots, start = self._settings.pilots, self._position
        self._known[start : start + len(heard)] = heard
        if start < pilots <= start + len(heard):
            samples = self._known[:pilots]
            usable = samples if _native.is_finite(samples) else None
            self._publish(feedback.encode(feedback.Feedback(*frame, usable)))

    def _pass_data(self, frame: tuple[int, int], heard: Array, out: Array, produced: int) -> int:
        done = self._position - len(self._known)
        heard = heard[: max(0, self._count - done)]
        if done == 0 and len(heard):
            if self._settings.gain == "reference":
                known = self._known[self._settings.pilots :]
                self._gain = symbols.measured_gain(known, self._references)
            value = tags.block_value(*frame, self._gain)
            self.add_item_tag(0, self.nitems_written(0) + produced, tags.BLOCK, value)
        out[produced : produced + len(heard)] = symbols.equalise(heard.astype(complex), self._gain)
        return len(heard)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count, produced = min(len(inputs[0]), len(outputs[0])), 0
        told = tags.positions(self, count, tags.DATA)
        for start, stop, value in tags.spans(self, count, tags.FRAME):
            if value is not None:
                self._frame, self._position = tags.read_frame(value), 0
                self._frames += 1
            if self._frame is None:
                self._position += stop - start
                tags.require_framed(self._position, self._settings.block_length)
                continue
            if (data_tag := told.get(start + self._settings.pilots - self._position)) is not None:
                self._count, self._gain = tags.read_data(data_tag)
            heard = inputs[0][start:stop]
            known = heard[: max(0, len(self._known) - self._position)]
            if len(known):
                self._hear_known_symbols(self._frame, known)
                self._position += len(known)
            if len(data := heard[len(known) :]):
                produced += self._pass_data(self._frame, data, outputs[0], produced)
                self._position += len(data)
        self.consume(0, count)
        return produced
