"""Compiles, starts, stalls and stops the program at one end of a rehearsal."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._cli import launchers
from . import confinement, player, virtual_radio
from .virtual_radio import Air

_TO_COMPILE, _TO_STOP = 120, 15  # seconds
_LINES_SHOWN = 12


class ProgramFailed(RuntimeError):
    """With the last lines that the program wrote."""

    def __init__(self, what: str, output: str) -> None:
        lines = [f"    {line}" for line in output.splitlines()[-_LINES_SHOWN:]]
        super().__init__("\n".join([f"{what}. It wrote:" if lines else what, *lines]))


def played(end: str, air: Air, *program: object) -> list[str]:
    return [sys.executable, "-m", player.__name__, end, json.dumps(asdict(air)), *map(str, program)]


def compiled(flowgraphs: list[Path], air: Air) -> list[Path]:
    """Companion evaluates a flowgraph's expressions, so it too has only virtual radios."""
    programs = []
    for number, flowgraph in enumerate(flowgraphs):
        if flowgraph.suffix == ".py":
            programs.append(flowgraph)
            continue
        if not (grcc := launchers.find_original("grcc")):
            raise FileNotFoundError("grcc is missing: install GNU Radio Companion")
        (folder := confinement.SCRATCH / f"program{number}").mkdir()
        blocks = f"{sys.prefix}/share/gnuradio/grc/blocks", os.environ.get("GRC_BLOCKS_PATH")
        result = subprocess.run(
            played("compiler", air, grcc, "-o", folder, flowgraph),
            env=os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(filter(None, blocks))},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=_TO_COMPILE,
        )
        # Embedded blocks and modules lie beside it, and only it may be executed.
        made = [path for path in folder.glob("*.py") if os.stat(path).st_mode & 0o100]
        if result.returncode or len(made) != 1:
            raise ProgramFailed(f"{flowgraph} does not compile to a Python program", result.stdout)
        programs += made
    return programs


class Program:
    """The transmitter or the receiver, through all its runs."""

    def __init__(self, end: str, air: Air, path: Path, arguments: list[str]) -> None:
        self.end, self._command = end, played(end, air, path, *arguments)
        self._log = confinement.SCRATCH / f"{end}.log"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    @property
    def counts(self) -> dict[str, int]:
        return virtual_radio.counts(self.end)

    def start(self) -> None:
        player.state_file(self.end).unlink(missing_ok=True)
        with self._log.open("ab") as log:
            # Its input stays open, since a flowgraph may run until Enter is pressed.
            self._process = subprocess.Popen(
                self._command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            )

    def state(self) -> dict[str, Any]:
        """Empty until its link runs."""
        assert self._process
        if (code := self._process.poll()) == 2 and ": error: " in self.output:  # from argparse
            raise ValueError(
                f"the {self.end}'s parameters: {self.output.rpartition(': error: ')[2]}"
            )
        if code is not None:
            raise ProgramFailed(f"the {self.end} ended by itself, with code {code}", self.output)
        with contextlib.suppress(FileNotFoundError):
            return dict(json.loads(player.state_file(self.end).read_text()))
        return {}

    def stall(self, seconds: float) -> None:
        """As a busy computer would. The radio's clock runs on."""
        assert self._process
        self._process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        self._process.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        """As Ctrl-C does."""
        assert self._process
        self._process.send_signal(signal.SIGINT)
        try:
            code = self._process.wait(_TO_STOP)
        except subprocess.TimeoutExpired:
            raise ProgramFailed(
                f"the {self.end} did not stop in {_TO_STOP} s", self.output
            ) from None
        if code not in (0, -signal.SIGINT):
            raise ProgramFailed(f"the {self.end} stopped with code {code}", self.output)
