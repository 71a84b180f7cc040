"""A warning is of what lasts, and comes again when that returns."""

import logging
import re
import time
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.transmit.late_feedback import LateBlocks, LateFeedback, ShedBlocks
from gnuradio.pilotloop._cli.main import _FirstTimeOnly
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._return_link.datagram import Report
from links import feedback_of

TIMING = resolved(pl.link_config(realtime=True, delay=8)).timing


def warnings_for(ages, behind=(), timing=TIMING):
    """`ages` are how many blocks each report takes to come."""
    blocks = LateBlocks(timing)
    watcher, arrivals = LateFeedback(timing, blocks), np.arange(len(ages)) + np.array(ages, int)
    said = []
    for block in np.argsort(arrivals, kind="stable").tolist():
        blocks.behind += block in behind
        said.append(watcher.note(block, int(arrivals[block])))
    return list(filter(None, said))


def advice(warnings):
    return [int(re.search(r"delay=(\d+)", text)[1]) for text in warnings]


def test_a_sinks_buffers_are_blamed_only_if_the_stream_has_no_times():
    timing = resolved(pl.link_config(realtime=True, waveform=True)).timing
    (untimed,), (timed,) = (
        warnings_for([40] * 3000, (), each) for each in (timing, timing.on_radio_time())
    )
    assert "the delay is 20" in untimed
    blame = "buffers or the receiver's may be deeper than the delay covers"
    assert (blame in untimed, blame in timed) == (True, False)


def stall(length, drain):
    """The backlog shrinks by `drain` blocks with each report."""
    return list(np.arange(length, 3, -drain))


@pytest.mark.parametrize("length", [100, 500, 5000])
@pytest.mark.parametrize("drain", [1, 0.5, 0.15])
def test_a_stall_gives_no_advice_and_uses_up_no_warning(length, drain):
    ages = [3] * 200 + stall(length, drain) + [3] * 200
    assert warnings_for(ages) == []
    assert advice(warnings_for(ages + [20] * 500)) == [26]


def test_late_feedback_is_named_when_it_returns_or_outgrows_the_advice():
    ages = [20] * 2000 + [3] * 300 + [12] * 500 + [40] * 500
    assert advice(warnings_for(ages)) == [26, 16, 51]


def test_a_link_that_is_only_just_late_does_not_fill_the_log():
    assert 1 < len(warnings_for(([9] * 400 + [3] * 200) * 50)) < 5


def test_no_delay_is_advised_for_feedback_that_comes_ever_later():
    (warning,) = warnings_for(np.arange(3000) * 0.3)
    assert "no delay would do" in warning


def test_no_delay_is_advised_while_the_transmitter_is_behind():
    assert warnings_for([30] * 1000, behind=range(1000)) == []


@pytest.mark.parametrize(
    ("lags", "count"),
    [
        ([0] * 100 + stall(2000, 0.4) + [0] * 100, 0),
        (stall(2000, 0.4) + list(range(1000)), 1),
        (list(range(1000)) + stall(1000, 0.4) + [0] * 300 + list(range(1000)), 2),
    ],
)
def test_only_a_transmitter_that_stays_behind_is_called_too_slow(lags, count):
    watcher, behind, said = LateBlocks(TIMING), np.cumsum(np.array(lags) > 20), 0
    for block, lag in enumerate(lags):
        now = (block + lag) / 1000
        said += watcher.note(block, behind[block], block / 1000, lambda now=now: now)
    assert said == count


@pytest.mark.parametrize(("blocks_a_second", "warns"), [(50, False), (150, True)])
def test_shedding_is_named_only_if_it_is_frequent(blocks_a_second, warns):
    watcher = ShedBlocks(TIMING)
    assert any(watcher.note(1, at / blocks_a_second) for at in range(1000)) == warns


def test_the_framer_says_once_a_spell_what_shedding_costs_and_what_to_lower(caplog):
    framer = pl.framer(pl.link_config(realtime=True, delay=8, antennas=32))
    epoch = SimpleNamespace(shed_blocks=ShedBlocks(TIMING))
    for _ in range(3):
        framer._source._note_shed(100, epoch)
    assert framer.shed_blocks == 300
    assert caplog.text.count("the beam loses a little gain") == 1
    assert "Use fewer antennas (32), a rank, or a longer block_length" in caplog.text


def test_a_trouble_is_logged_once_a_spell_and_hides_no_other(monkeypatch, caplog):
    block, now = pl.burst_monitor(), [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    for now[0], reason in [
        (0, "block 1"),
        (6, "block 22"),
        (7, "junk"),
        (12, "block 3"),
        (30, "block 1"),
    ]:
        block._drop("it", ValueError(reason))
    said = [record for record in caplog.records if record.levelno == logging.WARNING]
    assert [each.getMessage().split(": ")[1] for each in said] == ["block 1", "junk", "block 1"]
    assert all(map(_FirstTimeOnly().filter, said))  # the command prints the repeat too


def test_a_sender_names_each_outage_of_the_network(caplog):
    class Network:
        def sendto(self, data, target):
            if not is_up:
                raise OSError(101, "Network is unreachable")
            return len(data)

    sender = pl.feedback_sender(pl.link_config())
    sender._socket, message = Network(), feedback_of().write(Report(1, 0, np.ones(3)))
    for is_up in [False] * 5 + [True, False] * 5 + [True] * 200 + [False] * 5:  # noqa: B007
        sender._on_feedback(message)
    assert caplog.text.count("cannot send") == 2


@pytest.mark.parametrize(("seconds", "warns"), [(1.5, False), (2.5, True)])
def test_on_a_stream_shedding_must_outlast_what_a_stall_leaves_in_the_sink(seconds, warns):
    shed = ShedBlocks(resolved(pl.link_config(realtime=True, waveform=True)).timing)
    spells = [start + np.arange(0, seconds, 1e-3) for start in (0, 10, 20)]
    assert any(shed.note(1, now) for now in np.concatenate(spells)) == warns
