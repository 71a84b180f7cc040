"""The pacer, on a made-up clock. A block lasts 1 ms."""

import numpy as np
import pytest
from gnuradio.pilotloop import _native
from numpy.testing import assert_allclose

BLOCK, START, START_UP = 1e-3, 100.0, 0.05


class Sender:
    """Waits as long as the pacer says, and notes when each group leaves."""

    def __init__(self, lead=0, batch=1, timed=False, duration=BLOCK):
        self.pacer = _native.Pacer(_native.PacerSettings(duration, lead, batch, timed, None))
        self.now, self.block, self.behind, self._batch = START, 0, [], batch

    def send(self, groups, ready=True, work=0.0):
        times = []
        for _ in range(groups):
            while wait := self.pacer.wait(self.block, self.now, ready):
                assert wait > 0
                self.now += wait + 1e-12
            times.append(self.now)
            group = range(self.block, self.block + self._batch)
            self.behind += filter(self.pacer.is_behind, group)
            self.block, self.now = group.stop, self.now + work
        return np.array(times)

    def stall(self, seconds):
        self.send(10)
        self.now += seconds
        return self

    def overdue(self):
        return self.now - self.pacer.air_time(self.block - self._batch)


@pytest.mark.parametrize("ready", [False, True])
def test_the_first_call_starts_the_clock_and_leaves_time_to_start_up(ready):
    pacer = Sender().pacer
    assert pacer.wait(0, START, ready) == pytest.approx(START_UP)
    assert pacer.wait(0, START + 0.04, ready) == pytest.approx(START_UP - 0.04)
    assert pacer.wait(0, START + 0.0501, ready) == 0


@pytest.mark.parametrize(("lead", "batch"), [(0, 1), (0, 4), (3, 1), (6, 2)])
@pytest.mark.parametrize("ready", [False, True])
def test_groups_leave_evenly_and_their_lead_before_their_air_time(lead, batch, ready):
    sender, blocks = Sender(lead, batch), batch * np.arange(5000)
    times = sender.send(5000, ready, work=0.7 * BLOCK)
    assert_allclose(times, START + START_UP + BLOCK * blocks, rtol=0, atol=1e-9)
    air_times = [sender.pacer.air_time(block) for block in blocks]
    assert_allclose(air_times - times, lead * BLOCK, atol=1e-9)
    assert not sender.behind


def test_after_a_stall_what_is_ready_leaves_at_once():
    sender = Sender().stall(10.5 * BLOCK)
    times = sender.send(12)
    assert np.ptp(times[:10]) == 0
    assert_allclose(times[10:], [sender.pacer.air_time(block) for block in (20, 21)], rtol=1e-12)
    assert not sender.behind  # the stream's buffers hide so short a stall


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize(("stall", "pace"), [(0.009, 0.97), (0.2, 0.6)])
def test_what_is_not_ready_catches_up_without_a_burst(batch, stall, pace):
    """A burst would outrun its feedback. The pace is gentle while no block misses its time."""
    sender = Sender(batch=batch).stall(stall)
    gaps = np.diff(sender.send(1500, ready=False)) / (batch * BLOCK)
    assert gaps[0] == pytest.approx(pace)
    shortest, next_shortest = np.sort(gaps)[:2]
    assert next_shortest == pytest.approx(pace)
    assert shortest >= min(pace, 1 - 0.5 / batch) - 1e-6  # the last half block goes at once
    assert gaps[-1] == pytest.approx(1)
    assert sender.overdue() == pytest.approx(0, abs=1e-9)


def test_waking_a_little_late_is_no_stall():
    sender = Sender().stall(1.4 * BLOCK)
    sender.send(2, ready=False)
    assert sender.overdue() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("batch", [1, 4])
def test_the_blocks_that_a_stall_holds_past_the_buffers_are_behind(batch):
    sender = Sender(batch=batch)
    sender.send(1)
    sender.now += 0.1005
    sender.send(200)
    assert sender.behind == list(range(batch, 81))  # 100.5 ms, less the 20 that buffers hide


def test_a_sender_that_is_too_slow_stays_behind():
    sender = Sender()
    sender.send(1000, work=1.3 * BLOCK)
    assert sender.behind == list(range(67, 1000))  # 67 times 0.3 ms passes 20 ms


def test_a_long_block_may_be_late_by_its_own_length():
    senders = [Sender(duration=1.0).stall(stall) for stall in (1.9, 2.1)]
    for sender in senders:
        sender.send(3)
    assert [sender.behind for sender in senders] == [[], [10]]


@pytest.mark.parametrize(("stall", "behind"), [(4.5, []), (5.5, [10]), (7.5, [10, 11, 12])])
def test_a_timed_burst_is_behind_as_soon_as_it_misses_its_air_time(stall, behind):
    sender = Sender(lead=4, timed=True).stall(stall * BLOCK)
    sender.send(20)
    assert sender.behind == behind


def test_timed_bursts_hurry_to_win_their_lead_back():
    times = Sender(lead=4, timed=True).stall(4 * BLOCK).send(2, ready=False)
    assert np.diff(times) == pytest.approx(0.6 * BLOCK)


def test_what_a_radio_would_drop_is_not_held_back():
    sender = Sender(lead=4, timed=True).stall(100 * BLOCK)
    stall_ended, times = sender.now, sender.send(120, ready=False)
    assert times[len(sender.behind) - 1] == stall_ended
    assert 95 <= len(sender.behind) <= 97
