"""Runs the pilotloop command, and measures its process."""

import json
import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def pilotloop(
    arguments: str, site: Path | None = None, meanwhile: Callable[[int], None] | None = None
) -> dict[str, Any]:
    """The command's figures, with its peak memory, its CPU time and its wall time.

    `site` holds another build to run. `meanwhile` gets the process's id, in a thread of its own.
    """
    command = [sys.executable, "-m", "gnuradio.pilotloop", *shlex.split(arguments), "--json"]
    start = time.monotonic()
    environment = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        assert process.stdout
        if meanwhile:
            threading.Thread(target=meanwhile, args=[process.pid], daemon=True).start()
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return json.loads(output) | {
        "peak_mb": usage.ru_maxrss / 1024,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "seconds": time.monotonic() - start,
    }
