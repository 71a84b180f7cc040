"""Logs a link's figures to a file."""

import json
import time
from typing import Any

from ..._link.link import LinkConfig, resolved
from ..._results.block_log import BlockLog
from ..._sim.figures import FORMAT_VERSION
from ..._support.checks import MAX_BLOCK, integer
from ..._support.own_files import OwnFiles
from ..._support.storage import PathLike, atomic_write
from ..._version import __version__
from ..runtime.troubles import log
from . import block_figures
from .block_figures import FiguresSink


class figures_logger(FiguresSink):
    """Writes a link's figures to a CSV file, with one row for each block and user.

    It writes whole rows, so a crash loses little. Each start makes a new file, and saves the
    settings beside it in FILE.json. If it cannot write, or its file goes, the flowgraph ends.

    Input: the message port figures, from link_monitor.

    Args:
        config: the link's settings, from link_config().
        path: the CSV file. No file is overwritten: if link.csv exists, the block takes link-1.csv,
            and so on.
        every: keeps one block in so many. A row takes about 200 bytes.

    Attributes:
        path: the file in use.
    """

    def __init__(self, config: LinkConfig, path: PathLike, *, every: int = 1) -> None:
        super().__init__("figures_logger", config)
        self._every = integer("every", every, 1, MAX_BLOCK)
        self._columns = "time", "epoch", *block_figures.names(resolved(config).frame)
        self._files = OwnFiles(path, lambda name: [name, f"{name}.json"])
        self.path = self._files.paths[0]
        self._log: BlockLog | None = None

    def begin(self) -> None:
        self._rows = 0
        self.path, *beside = self._files.create()
        self._log = BlockLog(self.path, self._columns)
        about: dict[str, Any] = {"format_version": FORMAT_VERSION, "version": __version__}
        about["settings"] = resolved(self._config).record()
        for path in beside:
            with atomic_write(path) as file:
                file.write(json.dumps(about).encode())

    def _on_figures(self, figures: dict[str, Any]) -> None:
        if self._log and figures["block"] % self._every == 0:
            self._log.write({"time": f"{time.time():.3f}", **figures})
            self._rows += 1

    def end(self) -> None:
        super().end()
        if self._log:
            rows, self._log = self._log, None
            rows.close()
            if not self._rows and self.failure is None:
                log.warning("%s got no figures, so %s has no rows", self.name(), self.path)
