"""Runs radio programs in the only place where they may run: confined, and on the virtual radio."""

import json
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from gnuradio.pilotloop._rehearsal import confinement, programs
from gnuradio.pilotloop._rehearsal.virtual_radio import Air
from helpers import ROOT

MODULES = os.environ.get("VIRTUAL_RADIO", f"{sys.prefix}/virtual-radio/modules")  # scripts/setup's
EXAMPLES = [ROOT / f"examples/5_radio_{end}.grc" for end in ("transmitter", "receiver")]


def _obstacle():
    try:
        confinement.confined([])
    except confinement.Unconfined as error:
        return str(error)
    return None if Path(MODULES).is_dir() else "the virtual radio is not built"


_OBSTACLE = _obstacle()
needs_virtual_radio = pytest.mark.skipif(bool(_OBSTACLE), reason=str(_OBSTACLE))


def launch(folder, *arguments, **environment):
    command = [sys.executable, "-m", "gnuradio.pilotloop._rehearsal", "--modules", MODULES]
    return subprocess.run(
        [*command, *map(str, arguments)],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=170,
    )


def rehearse(folder, flowgraphs, options, code=0):
    """Returns the results, with what the flowgraphs wrote as `output`."""
    result = launch(folder, *flowgraphs, *options.split(), "--json", "--verbose")
    assert result.returncode == code, result.stdout + result.stderr
    return json.loads(result.stdout) | {"output": result.stderr}


def play(folder, script, slowdown=1, snr_db=60, doppler_hz=0, echoes=False):
    """Runs a script that has both ends. Returns its variable `result`."""
    path = folder / "script.py"
    imports = """
        import json, time
        import numpy as np, pmt
        from gnuradio import blocks, gr, pilotloop as pl, soapy, uhd
        from gnuradio.pilotloop._rehearsal.virtual_radio import counts
        def times(sink, key):
            found = [tag for tag in sink.tags() if str(tag.key) == key]
            return [(tag.offset, sum(pmt.to_python(tag.value))) for tag in found]
    """
    saving = "json.dump(result, open('result.json', 'w'))"
    path.write_text("\n".join(map(textwrap.dedent, (imports, script, saving))))
    air = Air(MODULES, time.monotonic(), slowdown, snr_db, doppler_hz, echoes)
    command = confinement.confined(programs.played("transmitter", air, path))
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((folder / "result.json").read_text())
