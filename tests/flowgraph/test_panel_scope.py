import numpy as np
import pytest
from gnuradio import blocks
from gnuradio import pilotloop as pl
from helpers import wait_until
from links import SmallBlocks, running


def test_the_patterns_of_a_panel_peak_at_the_paths_azimuth():
    config = pl.link_config(array="2x8x2", paths=1, angle_deg=25, spread_deg=0)
    link, scope = SmallBlocks(config), pl.link_scope(config)
    link.msg_connect(link.monitor, "view", scope, "view")
    sinks = [blocks.vector_sink_f(256) for _ in range(6)]
    for port, sink in enumerate(sinks):
        link.connect((scope, port), sink)
    with running(link):
        wait_until(lambda: all(len(sink.data()) >= 2 * 256 for sink in sinks))
    for sink in sinks[3:5]:  # the channel and the data beam
        pattern = np.array(sink.data()[-256:])
        assert np.linspace(-90, 90, 256)[pattern.argmax()] == pytest.approx(25, abs=0.5)
        assert pattern.max() == pytest.approx(10 * np.log10(16), abs=0.05)
