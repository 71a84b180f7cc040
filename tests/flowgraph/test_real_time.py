"""These check what happens, on a slow clock. How fast it happens is for benchmarks/."""

import contextlib
import itertools
import os
import re
import threading
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio import pilotloop as pl
from helpers import command, wait_until
from links import START_UP, SmallBlocks, run_link, running

SLOW = {"realtime": True, "symbol_rate": 2500, "time_correlation": 0.9997}


def others_are_asleep():
    """Whether no other thread of this process runs, or waits for a core."""
    for task in Path("/proc/self/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            state = (task / "stat").read_text().rpartition(") ")[2][0]
            if state != "S" and int(task.name) != threading.get_native_id():
                return False
    return True


def run_patiently(blocks, on_block=None, **settings):
    """On a clock that moves only when the loop has caught up, so no load can make a block late."""
    config = pl.link_config(blocks=blocks, **SLOW | settings)
    duration = config.settings.block_length / config.settings.symbol_rate
    now, started = 0.0, threading.Event()

    def clock():
        reading = now
        started.set()
        return reading

    link = SmallBlocks(config, on_block=on_block, clock=clock)
    with running(link):
        wait_until(started.is_set)
        for block in range(blocks):
            wait_until(lambda: all(others_are_asleep() for _ in range(3)))
            now = START_UP + (block + 0.1) * duration
            wait_until(lambda block=block: link.deframer.status()["frames"] > block)
        wait_until(lambda: link.monitor.blocks == blocks)
    assert link.framer.late_blocks == 0
    return link.monitor.summary()


@pytest.mark.parametrize(
    "settings", [{}, {"delay": 3, "learn": True, "track_phase": True, "beam": "gain"}]
)
def test_a_loop_that_keeps_up_is_never_late(settings):
    result = run_patiently(100, warmup=40, **settings)
    counts = "blocks", "late_blocks", "behind_clock_blocks", "lost_feedback", "missed_frames"
    assert [result[name] for name in counts] == [100, 0, 0, 0, 0]
    assert result["beam_gap_db"] < 1


@pytest.mark.parametrize(("correlation", "ages"), [(0.9997, {8, 9, 10}), (0.99, {8})])
def test_only_a_band_that_hardly_moves_holds_its_beams(correlation, ages):
    rows, band = [], {"subcarriers": 8, "antennas": 4, "block_length": 6, "symbol_rate": 1000}
    result = run_patiently(400, rows.append, warmup=350, time_correlation=correlation, **band)
    assert {row["feedback_age"] for row in rows[100:300]} == {8}
    assert {row["feedback_age"] for row in rows[350:]} == ages
    assert (result["shed_blocks"], result["lost_feedback"]) == (0, 0)
    assert len(ages) == 1 or result["beam_gap_db"] < 0.2


def test_lost_feedback_makes_no_block_late():
    result = run_patiently(70, feedback_loss=0.3)
    assert result["late_blocks"] == 0
    assert result["lost_feedback"] == pytest.approx(0.3 * 62, abs=11)


def test_the_loop_works_on_the_computers_clock():
    result = run_link(blocks=200, warmup=100, **SLOW)
    assert result["blocks"] == 200
    assert result["beam_gap_db"] < 1


def test_falling_behind_the_clock_is_counted_and_explained(caplog):
    seconds = itertools.count()  # a second passes whenever the framer looks
    link = SmallBlocks(pl.link_config(blocks=200, **SLOW), clock=lambda: next(seconds))
    pl.run(link, timeout=60)
    result = link.monitor.summary()
    assert result["late_blocks"] == result["behind_clock_blocks"] == link.framer.late_blocks == 200
    assert caplog.text.count("falling behind the clock") == 1
    assert "250 blocks a second" in caplog.text
    assert "Lower symbol_rate (2500) or antennas (16)" in caplog.text


def test_the_command_says_what_to_lower_when_it_falls_behind():
    """No computer makes a block in 10 ns."""
    arguments = "run --realtime --symbol-rate 1e9 --antennas 64 --blocks 10000"
    result = command(*arguments.split(), "--require", "behind_clock_blocks<=0")
    late, behind = (
        int(re.search(rf"{label} +(\d+)", result.stdout)[1])
        for label in ("Late blocks", "Behind clock")
    )
    assert result.returncode == 3
    assert late >= behind > 100
    assert "Lower symbol_rate (1e+09) or antennas (64)" in result.stderr


def test_the_framer_follows_the_clock_it_is_given():
    now = [0.0]
    link = SmallBlocks(pl.link_config(realtime=True, delay=1), clock=lambda: now[0])
    link.connect(link.emulator, sink := blocks.vector_sink_c())
    with running(link):
        time.sleep(0.3)
        assert not sink.data()
        now[0] = 0.0505  # past the start-up, and into the first block
        wait_until(lambda: sink.data())
        time.sleep(0.3)
        assert len(sink.data()) == 10


@pytest.mark.parametrize("reading", [float("nan"), float("inf"), None])
def test_a_clock_that_gives_no_time_ends_the_run(reading):
    link = SmallBlocks(pl.link_config(**SLOW), clock=lambda: reading)
    with pytest.raises(RuntimeError, match=f"clock must give a finite number .* not {reading}"):
        pl.run(link, timeout=20)


def test_the_link_goes_on_when_its_clock_is_set_back():
    rows = []
    config = pl.link_config(blocks=100, **SLOW)
    link = SmallBlocks(
        config, on_block=rows.append, clock=lambda: time.monotonic() - 1000 * bool(rows)
    )
    pl.run(link, timeout=20)
    assert len(rows) == 100


@pytest.mark.parametrize("backend", ["python", "cvxpy"])
def test_a_slow_design_is_replaced_by_the_fallback(backend, tmp_path):
    def burner(state):
        with open(tmp_path / "calls", "a") as calls:
            print(os.getpid(), state.block, file=calls)
        until = time.monotonic() + 0.2  # not CPU time, of which a busy computer gives it little
        while time.monotonic() < until:
            pass
        return np.eye(3, 16)

    def clock():
        """Waits for the worker's first two calls, which take seconds on a busy computer."""
        calls = (tmp_path / "calls").read_text().count("\n") if backend == "python" else 2
        if calls and not began:
            began.append(time.monotonic())
        return min(time.monotonic() - began[0], np.inf if calls > 1 else 0.5) if began else 0.0

    began = []
    (tmp_path / "calls").touch()
    design = {"design": burner} if backend == "python" else {"design": "sdr", "solver": "cvxpy"}
    link = SmallBlocks(pl.link_config(blocks=400, warmup=200, **SLOW, **design), clock=clock)
    pl.run(link, timeout=120)
    result = link.monitor.summary()
    assert result["blocks"] == 400
    assert result["late_blocks"] > 150
    assert result["beam_gap_db"] < 1
    assert abs(result["measured_snr_db"] - result["predicted_snr_db"]) < 0.7
    if backend == "python":
        processes, designed = np.loadtxt(tmp_path / "calls", dtype=int).T
        assert os.getpid() not in processes
        assert np.diff(designed).min() > 10  # it skipped to the newest state each time
        with pytest.raises(ProcessLookupError):
            os.kill(processes[0], 0)


@pytest.mark.parametrize(
    ("design", "cause"),
    [(lambda state: 1 / 0, "ZeroDivisionError"), (lambda state: os._exit(7), "code 7")],
)
def test_a_failure_in_the_worker_ends_the_run(design, cause):
    with pytest.raises(RuntimeError, match=cause):
        run_link(design=design, **SLOW)


def test_a_run_shorter_than_the_workers_start_still_reports_its_failure(monkeypatch):
    monkeypatch.setattr("gnuradio.pilotloop._blocks.transmit.designs._WAIT_FOR_FIRST_DESIGN", 60)
    with pytest.raises(RuntimeError, match="must have shape"):
        run_link(design=lambda state: np.ones(2), blocks=5, **SLOW)


def test_frames_go_on_idle_when_data_runs_dry():
    source = pdu.pdu_to_tagged_stream(gr.types.complex_t)
    link = SmallBlocks(pl.link_config(blocks=150, warmup=50, **SLOW), source)
    burst = pmt.cons(pmt.make_dict(), pmt.make_c32vector(10, 1 + 1j))
    link.msg_connect(blocks.message_strobe(burst, 50), "strobe", source, "pdus")
    with running(link):
        wait_until(lambda: link.monitor.blocks == 150)
    result = link.monitor.summary()
    assert 75 < link.framer.idle_blocks < 150
    assert (result["blocks"], result["missed_frames"]) == (150, 0)
    assert result["beam_gap_db"] < 1.5


def test_lost_feedback_never_arrives_and_is_counted():
    result = run_link(blocks=50, feedback_loss=1.0, **SLOW)
    assert (result["blocks"], result["lost_feedback"]) == (50, 50 - 8)


@pytest.mark.parametrize("stopped", [False, True])
def test_the_monitor_gets_the_last_reports_of_a_run(stopped):
    """They are held for a group of sixteen blocks, which this run does not fill."""
    now, rows = [0.0], []
    config = pl.link_config(realtime=True, delay=1, blocks=None if stopped else 23)
    link = SmallBlocks(config, on_block=rows.append, clock=lambda: now[0])

    def has_heard_enough():
        now[0] += 3e-4
        return link.deframer.status()["frames"] >= 23

    with running(link):
        wait_until(has_heard_enough)
        now[0] -= 0.1  # a clock that stood just before a block would keep the framer polling
        wait_until(lambda: all(others_are_asleep() for _ in range(3)))
        # The monitor may be asleep with symbols in its buffer, which a stop would lose.
        wait_until(lambda: link.monitor._scorer.nitems_read(0) == link.deframer.nitems_written(0))
    assert len(rows) == link.deframer.status()["frames"]
    assert all(row["beam_snr_db"] is not None for row in rows)


def test_a_long_delay_does_not_start_late():
    assert run_patiently(20, symbol_rate=200, delay=64)["late_blocks"] == 0
