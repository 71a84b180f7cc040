"""The process is the user's: a link changes nothing in it, and pins only its own blocks."""

import gc
import json
import os
import subprocess
import sys
import time
import weakref

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from helpers import ROOT
from links import SmallBlocks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's scheduler calls")
DESIGN = """
import numpy as np
from beside import COUNT
def design(state):
    return np.eye(COUNT, 16)
"""


def placement(task=0):
    return os.sched_getaffinity(task), os.sched_getscheduler(task)


def placement_of_a_new_program():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as program:
        return placement(program.pid)


def test_a_link_changes_only_the_two_connect_methods(tmp_path):
    (tmp_path / "beside.py").write_text("COUNT = 3")
    (tmp_path / "own.py").write_text(DESIGN)
    program = [sys.executable, ROOT / "tests/host_process.py", f"{tmp_path}/own.py:design"]
    changed = json.loads(subprocess.check_output(program, timeout=120).splitlines()[-1])
    assert changed == ["connect", "msg_connect"]


@pytest.mark.parametrize("realtime", [False, True])
def test_the_blocks_are_pinned_but_not_the_users_code(realtime):
    own, core, seen = placement(), max(os.sched_getaffinity(0)), {}

    def note(caller):
        if caller not in seen:
            seen[caller] = placement(), placement_of_a_new_program()

    def design(state):
        note("design")
        return np.eye(3, 16)

    def packets():
        note("packets")
        yield from [b"hello"] * 10

    def clock():
        note("clock")
        return time.monotonic()

    settings = {"realtime": True} if realtime else {"design": design}
    config = pl.link_config(blocks=60, warmup=5, cpu=core, block_length=100, **settings)
    source = pl.packet_encoder(config, packets=packets())
    link = SmallBlocks(config, source, on_block=lambda row: note("on_block"), clock=clock)
    link.connect(link.deframer, pl.packet_decoder(config, on_packet=lambda _: note("on_packet")))
    ours, scorer, process = [], link.monitor._scorer, link.monitor._scorer.process
    scorer.process = lambda *ports: (process(*ports), ours.append(placement()))[0]
    pl.run(link, timeout=30)
    assert seen.keys() >= {"packets", "on_block", "clock" if realtime else "design"}
    assert seen == dict.fromkeys(seen, (own, own))
    assert ours[-1] == ({core}, os.SCHED_BATCH if own[1] == os.SCHED_OTHER else own[1])
    assert placement() == own


def test_companions_core_affinity_reaches_into_the_hierarchical_blocks():
    link, core = EmulatedLink(pl.link_config(blocks=20, cpu=-1)), max(os.sched_getaffinity(0))
    for block in link.transmitter, link.emulator, link.receiver, link.monitor:
        block.set_processor_affinity([core])
    pl.run(link, timeout=20)
    assert link.monitor.blocks == 20
    for block in link.transmitter.framer._source, link.receiver.deframer, link.monitor._scorer:
        assert list(block.processor_affinity()) == [core]


def test_a_design_in_a_worker_has_the_processs_cores(tmp_path):
    def design(state):
        (tmp_path / "seen").write_text(repr((os.sched_getaffinity(0), os.sched_getscheduler(0))))
        raise KeyError("seen")

    with pytest.raises(RuntimeError, match=r"pilot_designer failed.*seen"):
        pl.run(EmulatedLink(pl.link_config(realtime=True, design=design)), timeout=60)
    assert (tmp_path / "seen").read_text() == repr(placement())


@pytest.mark.parametrize(
    "settings",
    [{"users": 2, "modulation": "qpsk"}, {"waveform": True, "realtime": True, "cfo_hz": 10}],
)
def test_a_dropped_link_is_freed_without_the_garbage_collector(settings, tmp_path):
    def blocks_of_a_finished_link():
        config = pl.link_config(blocks=5, antennas=4, **settings)
        link = EmulatedLink(
            config, record=str(tmp_path / "air") if "waveform" in settings else None
        )
        logger = pl.figures_logger(config, tmp_path / "link.csv")
        link.msg_connect(link.monitor, "figures", logger, "figures")
        pl.run(link, timeout=20)
        inner = link.transmitter.engine, link.transmitter.framer._source, link.emulator._source
        return list(
            map(weakref.ref, [*inner, link.receiver.deframer, link.monitor._scorer, logger])
        )

    gc.disable()
    try:
        assert [each() for each in blocks_of_a_finished_link()] == [None] * 6
    finally:
        gc.enable()


def test_a_stock_block_may_still_send_to_ours_while_python_exits():
    """As tuntap_pdu's thread does, until that block is freed itself."""
    program = """
import atexit

@atexit.register  # first, and so run last
def send_after_freeing():
    global graph
    del graph
    sender.message_port_pub(pmt.intern("pdus"), pmt.PMT_T)
    print("sent")

import pmt
from gnuradio import blocks, gr, pdu, pilotloop as pl

sender, graph = pdu.pdu_remove(pmt.PMT_T), gr.top_block()
encoder = pl.packet_encoder(pl.link_config(blocks=1))
graph.msg_connect(sender, "pdus", encoder, "pdus")
graph.connect(encoder, blocks.null_sink(gr.sizeof_gr_complex))
del encoder
graph.start()
graph.stop()
graph.wait()
"""
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=30
    )
    assert (result.returncode, result.stdout) == (0, "sent\n"), result.stderr
