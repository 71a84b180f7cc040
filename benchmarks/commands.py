"""Runs the pilotloop command, and measures its process."""

import json
import os
import shlex
import subprocess
import sys
import time
from typing import Any


def pilotloop(arguments: str) -> dict[str, Any]:
    """The command's figures, with its peak memory, its CPU time and its wall time."""
    command = [sys.executable, "-m", "gnuradio.pilotloop", *shlex.split(arguments), "--json"]
    start = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return json.loads(output) | {
        "peak_mb": usage.ru_maxrss / 1024,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "seconds": time.monotonic() - start,
    }
