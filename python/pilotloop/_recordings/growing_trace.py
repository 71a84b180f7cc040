"""Traces that grow while a link runs. Each is valid at every moment, so a kill loses nothing."""

import struct
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._support.checks import Array
from .._support.own_files import GrowingFile, OwnFiles
from .._support.storage import PathLike, require_suffix
from .._traces.containers import channel_logs

_MOST_ROWS = 10**19  # that a header has room for
_LONGEST_GAP = 10_000  # rows; more would only fill the disk


class GrowingTrace:
    """A .npy whose header is brought up to date after each row. The first row makes the file."""

    def __init__(self, path: PathLike, row_shape: tuple[int, ...], dtype: Any = "<c8") -> None:
        require_suffix("a trace", path, [".npy"])
        self._files, self._row_shape, self._dtype = OwnFiles(path), row_shape, np.dtype(dtype)
        self._file: GrowingFile | None = None
        self._descriptor = repr(npy.dtype_to_descr(self._dtype))
        self.rows = 0

    @property
    def path(self) -> str:
        return self._files.paths[0]

    def start(self) -> None:
        """After a restart the trace goes on, unless its user has taken it away."""
        if self._file and not self._file.is_in_place():
            self.start_anew()

    def start_anew(self) -> None:
        """The next row makes another file."""
        self._file, self.rows = None, 0

    def finish(self) -> None:
        """Raises OSError if the file has gone."""
        if self._file:
            self._file.require_in_place()

    def append(self, row: Array, copies: int = 1) -> None:
        if not self._file:
            self._file = GrowingFile(*self._files.create())
            self._file.append(self._header())
        data = np.broadcast_to(row, self._row_shape).astype(self._dtype).tobytes()
        for _ in range(copies):
            self._file.append(data)
        self.rows += copies
        self._file.rewrite_start(self._header())

    def _header(self) -> bytes:
        """NumPy's own would grow with the count of rows, before its release 1.24."""

        def text(rows: int) -> str:
            shape = rows, *self._row_shape
            return f"{{'descr': {self._descriptor}, 'fortran_order': False, 'shape': {shape}}}"

        magic, longest = npy.magic(1, 0), len(text(_MOST_ROWS)) + 1
        size = longest + -(len(magic) + 2 + longest) % npy.ARRAY_ALIGN
        return magic + struct.pack("<H", size) + f"{text(self.rows):{size - 1}}\n".encode()


class ChannelLog:
    """A transmitter's estimates and weights. Rows keep time, so each epoch has its own file."""

    def __init__(
        self, path: PathLike, shapes: dict[str, tuple[int, ...]], every: int, block_duration: float
    ) -> None:
        self._blank = blank = np.zeros((), channel_logs.record_type(**shapes))
        blank[channel_logs.VERSION_FIELD] = channel_logs.VERSION
        blank["row_seconds"], blank["report_age"] = every * block_duration, channel_logs.NO_REPORT
        blank["estimate"] = blank["weights"] = blank["data_snr"] = np.nan
        self.trace, self._every = GrowingTrace(path, (), blank.dtype), every
        self._epoch = self._block = -1  # of the last row
        self._left_epoch = -1  # two transmitters in turn would otherwise make a file for each row

    def misfit(self, epoch: int, block: int) -> str | None:
        """Why this block cannot be written next, if it cannot."""
        if block % self._every:
            return f"block {block} is not one in channel_every {self._every}"
        if epoch == self._left_epoch != self._epoch and block > 0:
            return f"epoch {epoch} is over, or is another transmitter's"
        if block <= self._block and self._continues(epoch, block):
            return f"block {block} is repeated or out of order"
        return None

    def write(self, fields: dict[str, Any]) -> None:
        """Takes what a `channel` message holds."""
        epoch, block = fields["epoch"], fields["block"]
        if self._continues(epoch, block):
            for skipped in range(self._block + self._every, block, self._every):
                self._append({"epoch": epoch, "block": skipped, "estimate_block": skipped})
        else:
            self.trace.finish()
            self.trace.start_anew()
            self._left_epoch = self._epoch
        self._append(fields)
        self._epoch, self._block = epoch, block

    def _continues(self, epoch: int, block: int) -> bool:
        """A transmitter in another process may start again with the same epoch."""
        is_restart = epoch != self._epoch or block == 0 < self._block
        is_near = block <= self._block + _LONGEST_GAP * self._every
        return self.trace.rows > 0 and is_near and not is_restart

    def _append(self, fields: dict[str, Any]) -> None:
        row = self._blank.copy()
        for name, value in fields.items():
            row[name] = value
        self.trace.append(row)
