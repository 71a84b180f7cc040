"""Dropped flowgraphs and blocks, which need processes of their own, and capped buffers."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from helpers import wait_until
from links import SmallBlocks, figures, run_link, running

LIFETIMES = str(Path(__file__).parents[1] / "lifetimes.py")
SUMMARY = """
import json, sys
from links import run_link
print(json.dumps(run_link(**json.loads(sys.argv[1]))))
"""
LEFT_RUNNING = """
import json, sys
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from helpers import wait_until
link = EmulatedLink(pl.link_config(**json.loads(sys.argv[1])))
link.start()
wait_until(lambda: link.monitor.blocks > 50)
print(link.monitor.blocks)
"""


def output_of(*arguments, **environment):
    path = os.pathsep.join([str(Path(LIFETIMES).parent), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path} | environment
    lines = subprocess.check_output([sys.executable, *arguments], env=environment, timeout=120)
    return json.loads(lines.splitlines()[-1])


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/sysvipc/shm").exists(), reason="needs Linux's /proc")
@pytest.mark.parametrize(
    "kind", ["finished", "called_back", "never_run", "failed", "timed_out", "nested", "running"]
)
def test_dropped_flowgraphs_leave_nothing_that_grows(kind):
    """The garbage collector is off, unless a callback or a traceback holds the graph."""
    early, late = output_of(LIFETIMES, "drop", kind, "24")
    for name in ("segments", "threads", "files", "blocks"):
        assert late[name] - early[name] < 12, name  # under one for each later graph
    assert late["highest_block_number"] <= 4  # GNU Radio reuses the numbers of freed blocks


def test_blocks_that_python_no_longer_names_keep_working():
    ways = "before_import", "plain", "nested", "filled_later", "by_its_c_object", "unseen"
    assert output_of(LIFETIMES, "keep", *ways) == {way: [70, 70] for way in ways}


@pytest.mark.parametrize("settings", [{}, {"realtime": True, "waveform": True, "learn": True}])
def test_python_exits_cleanly_while_a_flowgraph_runs(settings):
    assert output_of("-c", LEFT_RUNNING, json.dumps(settings)) > 50


@pytest.mark.parametrize("block", ["transmitter", "emulator", "receiver"])
@pytest.mark.parametrize("waveform", [False, True])
def test_a_capped_buffer_changes_no_result(block, waveform):
    link = EmulatedLink(pl.link_config(blocks=30, waveform=waveform))
    getattr(link, block).set_max_output_buffer(512)
    expected = figures(run_link(blocks=30, waveform=waveform))
    pl.run(link, timeout=20)
    assert figures(link.monitor.summary()) == pytest.approx(expected, rel=1e-4)
    if capped := {"emulator": link.emulator, "receiver": link.receiver.deframer}.get(block):
        assert capped.max_output_buffer(0) * 8 <= max(4096, os.sysconf("SC_PAGESIZE"))
    pl.run(link, timeout=20)
    assert link.monitor.blocks == 30


@pytest.mark.parametrize("cap", [None, 512])
def test_a_restart_keeps_the_size_of_the_framers_buffer(cap):
    class Backlog(gr.sync_block):
        """Takes nothing, so the buffer in front of it fills."""

        def __init__(self):
            super().__init__("backlog", [(np.complex64, (16,))], None)
            self.seen = []

        def work(self, inputs, outputs):
            self.seen.append(len(inputs[0]))
            time.sleep(0.01)
            return 0

    link = SmallBlocks(pl.link_config(realtime=True, waveform=True))
    link.connect(link.framer, backlog := Backlog())
    if cap:
        link.framer.set_max_output_buffer(cap)
    for _ in range(2):
        with running(link):
            wait_until(lambda: len(backlog.seen) > 20 and (cap or backlog.seen[-1] > 4000))
        assert max(backlog.seen) <= (cap or 2**14)
        backlog.seen.clear()


def test_a_restart_keeps_the_size_of_the_deframers_buffer():
    link, sizes = EmulatedLink(pl.link_config(blocks=20, waveform=True, subcarriers=48)), []
    for _ in range(3):
        pl.run(link, timeout=20)
        deframer = link.receiver.deframer
        sizes.append((deframer.max_output_buffer(0), deframer.output_multiple()))
    assert sizes == [(sizes[0][0], 1)] * 3


def test_real_time_runs_with_every_buffer_capped():
    link = EmulatedLink(pl.link_config(blocks=100, realtime=True, waveform=True))
    for block in (link.transmitter, link.emulator, link.receiver):
        block.set_max_output_buffer(512)
    pl.run(link, timeout=20)
    assert link.monitor.blocks == 100


def test_small_default_buffers_change_no_result():
    settings = {"blocks": 60, "delay": 2, "feedback_loss": 0.1}
    summary = output_of("-c", SUMMARY, json.dumps(settings), GR_CONF_DEFAULT_BUFFER_SIZE="4096")
    assert figures(summary) == figures(run_link(**settings))
