"""Logs a link's figures to a file."""

import contextlib
import itertools
import json
import os
import time
from pathlib import Path
from typing import Any

from .._checks import MAX_BLOCK, integer
from .._config.link import LinkConfig, resolved
from .._files.block_log import BlockLog
from .._sim.figures import FORMAT_VERSION
from .._storage import PathLike, is_device, require_writable
from .._version import __version__
from . import block_figures
from .base import log
from .block_figures import FiguresSink


class figures_logger(FiguresSink):
    """Writes a link's figures to a CSV file, with one row for each block and user.

    It writes whole rows, so a crash loses little. Each start makes a new file, and saves the
    settings beside it in FILE.json.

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
        self._columns = "time", "epoch", *block_figures.names(config.users)
        require_writable(path)
        self.path = self._wanted = os.fspath(path)
        self._log: BlockLog | None = None

    def begin(self) -> None:
        self._rows = 0
        if is_device(Path(self._wanted)):
            self._log = BlockLog(self._wanted, self._columns)
            return
        self._log = self._new_log()
        if self.path != self._wanted:
            log.warning(
                "%s writes %s, and leaves %s as it is", self.name(), self.path, self._wanted
            )
        about = {"format_version": FORMAT_VERSION, "version": __version__}
        with open(f"{self.path}.json", "x") as file:
            json.dump(about | {"settings": resolved(self._config).record()}, file)

    def _new_log(self) -> BlockLog:
        stem, suffix = os.path.splitext(self._wanted)
        for number in itertools.count():
            self.path = f"{stem}-{number}{suffix}" if number else self._wanted
            if not os.path.lexists(f"{self.path}.json"):
                with contextlib.suppress(FileExistsError):
                    return BlockLog(self.path, self._columns, overwrite=False)
        raise AssertionError("the numbers never end")

    def _on_figures(self, figures: dict[str, Any]) -> None:
        if self._log and figures["block"] % self._every == 0:
            self._log.write({"time": f"{time.time():.3f}", **figures})
            self._rows += 1

    def end(self) -> None:
        super().end()
        if self._log:
            self._log.close()
            self._log = None
            if not self._rows and self.failure is None:
                log.warning("%s got no figures, so %s has no rows", self.name(), self.path)
