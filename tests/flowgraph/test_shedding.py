"""Links that shed work, on any computer. benchmarks/real_time.py has how well they keep time."""

import itertools
import time

import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink


def starved(**settings):
    """Its frames lag although the process hardly runs, as they do under a container's quota."""
    link = EmulatedLink(pl.link_config(realtime=True, learn=True, speed_kmh=1, **settings))
    readings = itertools.count()

    def clock():
        time.sleep(0.003)
        return next(readings)

    link.transmitter.framer._source._given_clock = clock
    pl.run(link, timeout=120)
    return link.summary()


def test_a_filter_that_no_computer_keeps_up_with_sheds_work_and_says_so(caplog):
    """Its step would have to take well under a millisecond at 256 antennas."""
    config = pl.link_config(realtime=True, antennas=256, rank="full", design="mse", blocks=800)
    link = EmulatedLink(config)
    pl.run(link, timeout=120)
    result = link.summary()
    assert result["blocks"] == 800
    assert result["shed_blocks"] == link.transmitter.framer.shed_blocks > 400
    assert result["missed_frames"] == 0
    assert caplog.text.count("does not keep up with the filter's work") == 1


def test_one_stall_is_not_taken_for_a_slow_computer(caplog):
    """The clock is so slow that any computer keeps up, but it jumps by 150 blocks."""
    link = EmulatedLink(
        pl.link_config(realtime=True, waveform=True, subcarriers=48, antennas=8, blocks=500)
    )
    framer = link.transmitter.framer._source

    def clock():
        return time.monotonic() / 8 + 0.15 * (framer.nitems_written(0) > 100 * 2000)

    framer._given_clock = clock
    pl.run(link, timeout=60)
    assert link.summary()["behind_clock_blocks"] > 100
    assert "does not keep up with the filter's work" not in caplog.text


def test_a_starved_link_keeps_its_beam():
    result = starved(waveform=True, subcarriers=48, antennas=8, delay=8, blocks=1200, warmup=800)
    assert result["shed_blocks"] > 300
    assert result["beam_gap_db"] < 1
    assert result["missed_frames"] == 0


@pytest.mark.parametrize(
    "settings", [{"users": 2, "rank": 6, "paths": 3}, {"receive_antennas": 2}], ids=str
)
def test_packets_go_on_while_work_is_shed(settings):
    band = {"waveform": True, "subcarriers": 48, "antennas": 16, "delay": 8}
    result = starved(**band, **settings, modulation="auto", blocks=1000, warmup=300)
    assert result["shed_blocks"] > 300
    assert result["packet_loss"] == 0
    assert result["goodput_bps"] > 3e5
