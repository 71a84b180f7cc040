"""Flowgraphs for the tests."""

import contextlib
import itertools
import os
import shutil
import subprocess
import sys

import numpy as np
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._blocks.feedback.message import FeedbackMessages
from gnuradio.pilotloop._link.link import resolved

START_UP = 0.05  # seconds from the first look at the clock to the first block


def feedback_of(**settings):
    return FeedbackMessages(resolved(pl.link_config(**settings)).frame)


def ticks_from(start, step=1e-3):
    """A clock's readings, which skip the transmitter's start-up."""
    return itertools.chain([start], itertools.count(start + START_UP, step))


def compile_flowgraphs(tmp_path_factory, sources):
    """Into a new folder. All a run's calls share Companion's cache, which takes seconds to fill."""
    folder, home = tmp_path_factory.mktemp("compiled"), tmp_path_factory.getbasetemp()
    home = home.parent if "PYTEST_XDIST_WORKER" in os.environ else home
    described = os.environ.get("GRC_BLOCKS_PATH", f"{sys.prefix}/share/gnuradio/grc/blocks")
    result = subprocess.run(
        [sys.executable, shutil.which("grcc"), "-o", folder, *sources],
        env=os.environ | {"GRC_BLOCKS_PATH": described, "HOME": str(home)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert len(list(folder.glob("*.py"))) == len(sources)
    return folder


def run_link(chunk=10**6, **settings):
    link = EmulatedLink(pl.link_config(**settings))
    pl.run(link, timeout=120, max_noutput_items=chunk)
    return link.monitor.summary()


@contextlib.contextmanager
def running(link):
    link.start()
    try:
        yield
    finally:
        link.stop()
        link.wait()


def figures(summary):
    return {name: value for name, value in summary.items() if name != "blocks_per_second"}


def stored(debug):
    return [debug.get_message(index) for index in range(debug.num_messages())]


class SmallBlocks(gr.top_block):
    """The loop from its small blocks, in itself or in another `graph`."""

    def __init__(self, config, source=None, on_block=None, graph=None, **framer_options):
        super().__init__()
        graph, self.config = graph or self, config
        self.designer, self.beamformer = pl.pilot_designer(config), pl.kalman_beamformer(config)
        self.framer, self.deframer = pl.framer(config, **framer_options), pl.deframer(config)
        self.emulator, self.feedback = pl.channel_emulator(config), pl.feedback_channel(config)
        self.monitor = pl.link_monitor(config, on_block=on_block)
        source = source or blocks.vector_source_c(np.array([1 + 1j, -1 + 1j]) / np.sqrt(2), True)
        graph.connect(source, self.framer, self.emulator, self.deframer, self.monitor)
        graph.msg_connect(self.deframer, "feedback", self.feedback, "in")
        graph.msg_connect(self.feedback, "out", self.beamformer, "feedback")
        for sender, port, receiver in (
            (self.beamformer, "state", self.designer),
            (self.beamformer, "beam", self.framer),
            (self.designer, "pilots", self.framer),
            (self.framer, "sent", self.beamformer),
            (self.framer, "frame", self.monitor),
            (self.emulator, "truth", self.monitor),
        ):
            graph.msg_connect(sender, port, receiver, port)

    def before_report(self, block, action):
        """Lock-step waits for that report, whereas the monitor's on_block may lag by any amount."""
        send = self.deframer._send

        def act_and_send(reports):
            for report in reports:
                if report.block == block:
                    action()
                send([report])

        self.deframer._send = act_and_send

    def tap(self, block, port):
        self.msg_connect(block, port, debug := blocks.message_debug(), "store")
        return debug
