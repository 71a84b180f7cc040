"""A virtual environment's own grcc and gnuradio-companion.

GNU Radio's start in the Python that it came with, which sees neither the module nor its blocks.
"""

import os
import shlex
import sys
from pathlib import Path

IN_VENV = sys.prefix != sys.base_prefix
FOLDER = Path(sys.prefix, "bin")
_PROGRAMS = "grcc", "gnuradio-companion"
_MARK = "# Written by pilotloop doctor --fix."
# Both shell and Python, since a #! line cannot hold a path with a space in it.
_LAUNCHER = """#!/bin/sh
'''exec' {python} "$0" "$@"
' '''
{mark}
import os
import runpy

os.environ["GRC_BLOCKS_PATH"] = {blocks!r} + os.pathsep + os.environ.get("GRC_BLOCKS_PATH", "")
runpy.run_path({program!r}, run_name="__main__")
"""


def _is_ours(path: Path) -> bool:
    return path.is_file() and _MARK.encode() in path.read_bytes()


def find_original(name: str) -> Path | None:
    """GNU Radio's own program: the one beside this Python's base, or else the first on PATH."""
    paths = (Path(folder, name) for folder in (f"{sys.base_prefix}/bin", *os.get_exec_path()))
    return next((path.absolute() for path in paths if path.is_file() and not _is_ours(path)), None)


def python_of(program: Path) -> str:
    """The Python that a script's #! line names."""
    words = program.read_text(errors="replace").partition("\n")[0].removeprefix("#!").split()
    return next((word for word in words if "python" in Path(word).name), sys.executable)


def are_written() -> bool:
    return all(_is_ours(FOLDER / name) for name in _PROGRAMS)


def write(blocks: Path) -> None:
    for name in _PROGRAMS:
        launcher = FOLDER / name
        if os.path.lexists(launcher) and not _is_ours(launcher):
            raise FileExistsError(f"{launcher} is another program: move it away first")
        if program := find_original(name):
            paths = {"blocks": str(blocks), "program": str(program)}
            launcher.write_text(
                _LAUNCHER.format(python=shlex.quote(sys.executable), mark=_MARK, **paths)
            )
            launcher.chmod(0o755)
