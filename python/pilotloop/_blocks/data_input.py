"""The framer's data input. It is a block of its own, so that the framer can run without data."""

from collections.abc import Sequence

import numpy as np

from .. import _native
from .._checks import Array
from . import tags
from .base import DONE, Block


class DataInput(Block):
    """Moves symbols into a bounded queue."""

    def __init__(self, queue: _native.SymbolQueue) -> None:
        super().__init__("framer_input", in_sig=[np.complex64])
        self._queue = queue

    def begin(self) -> None:
        self._queue.reopen()

    def end(self) -> None:
        self._queue.finish()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if (taken := self._queue.push(inputs[0])) < 0:
            return DONE
        end = self.nitems_read(0) + taken
        if taken and self.get_tags_in_range(0, end - 1, end, tags.PAUSE):
            _native.pause_queue(self._queue)
        self.consume(0, taken)
        return 0
