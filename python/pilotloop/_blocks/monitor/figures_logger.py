"""Logs a link's figures and its channel to files."""

import json
import time
from typing import Any

from ..._link.link import LinkConfig, resolved
from ..._recordings.growing_trace import ChannelLog
from ..._results.block_log import BlockLog
from ..._sim.figures import FORMAT_VERSION
from ..._support.checks import MAX_BLOCK, integer
from ..._support.own_files import OwnFiles
from ..._support.storage import PathLike, atomic_write
from ..._version import __version__
from ..runtime.messages import Malformed
from ..runtime.troubles import log
from ..transmit import channel_port
from . import block_figures
from .block_figures import FiguresSink


class figures_logger(FiguresSink):
    """Writes a link's figures to a CSV file, and its channel estimates and weights to a trace.

    The CSV file has one row for each block and user, and the settings are saved beside it in
    FILE.json. The trace has a row for one block in `channel_every`, and suits pilotloop fit and
    replay. It writes whole rows, so a crash loses little. Each start makes new files. If it cannot
    write, or a file goes, the flowgraph ends.

    Input: the message port figures comes from link_monitor, and channel from the transmitter.

    Args:
        config: the link's settings, from link_config().
        path: the CSV file, or empty for none. No file is overwritten: if link.csv exists, the block
            takes link-1.csv, and so on.
        every: keeps one block in so many in the CSV file. A row takes about 200 bytes.
        trace: the .npy file for what comes on the port channel, or empty for none. It is numbered
            in the same way.
    """

    def __init__(
        self,
        config: LinkConfig,
        path: PathLike | None = None,
        *,
        every: int = 1,
        trace: PathLike | None = None,
    ) -> None:
        super().__init__("figures_logger", config)
        if not (path or trace):
            raise ValueError("figures_logger has no file to write: give path, trace or both")
        self._link = link = resolved(config)
        self._every = integer("every", every, 1, MAX_BLOCK)
        self._columns = "time", "epoch", *block_figures.names(link.frame)
        self._files = OwnFiles(path, lambda name: [name, f"{name}.json"]) if path else None
        self._log: BlockLog | None = None
        self._channels: ChannelLog | None = None
        if trace:
            timing = link.run.channel_every, link.frame.block_duration
            self._channels = ChannelLog(trace, channel_port.shapes(link.frame), *timing)
        self._listen("channel", self._on_channel)

    @property
    def path(self) -> str | None:
        """The CSV file in use, if any."""
        return self._files.paths[0] if self._files else None

    @property
    def trace(self) -> str | None:
        """The trace in use, if any."""
        return self._channels.trace.path if self._channels else None

    def begin(self) -> None:
        self._rows = 0
        if self._channels:
            self._channels.trace.start_anew()
        if self._files:
            path, *beside = self._files.create()
            self._log = BlockLog(path, self._columns)
            about: dict[str, Any] = {"format_version": FORMAT_VERSION, "version": __version__}
            about["settings"] = self._link.record()
            for each in beside:
                with atomic_write(each) as file:
                    file.write(json.dumps(about).encode())

    def _on_figures(self, figures: dict[str, Any]) -> None:
        if not self._files:
            raise Malformed("it has been given no CSV file")
        if self._log and figures["block"] % self._every == 0:
            self._log.write({"time": f"{time.time():.3f}", **figures})
            self._rows += 1

    def _on_channel(self, message: Any) -> None:
        if not self._channels:
            raise Malformed("it has been given no trace file")
        fields = channel_port.decode(message, self._link.frame)
        if fault := self._channels.misfit(fields["epoch"], fields["block"]):
            raise Malformed(fault)
        self._channels.write(fields)

    def end(self) -> None:
        super().end()
        if self._log:
            rows, self._log = self._log, None
            rows.close()
            if not self._rows and self.failure is None:
                log.warning("%s got no figures, so %s has no rows", self.name(), self.path)
        if self._channels and self.failure is None:
            self._channels.trace.finish()
            if not self._channels.trace.rows:
                log.warning("%s got nothing on its port channel, so wrote no trace", self.name())
