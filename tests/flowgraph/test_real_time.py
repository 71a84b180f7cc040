"""These check what happens, on a slow clock. How fast it happens is for benchmarks/."""

import os
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio import pilotloop as pl
from helpers import wait_until
from links import SmallBlocks, run_link, running

SLOW = {"realtime": True, "symbol_rate": 2500, "time_correlation": 0.9997}


def test_the_loop_works_in_real_time():
    result = run_link(blocks=500, warmup=100, **SLOW)
    assert result["blocks"] == 500
    assert result["beam_gap_db"] < 1
    assert result["late_blocks"] < 200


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


@pytest.mark.parametrize("backend", ["python", "cvxpy"])
def test_a_slow_design_is_replaced_by_the_fallback(backend, tmp_path):
    def burner(state):
        with open(tmp_path / "calls", "a") as calls:
            print(os.getpid(), state.block, file=calls)
        until = time.process_time() + 0.2
        while time.process_time() < until:
            pass
        return np.eye(3, 16)

    design = {"design": burner} if backend == "python" else {"design": "sdr", "solver": "cvxpy"}
    result = run_link(blocks=1000, warmup=200, **SLOW, **design)
    assert result["blocks"] == 1000
    assert result["late_blocks"] > 600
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
    monkeypatch.setattr("gnuradio.pilotloop._blocks.pilot_designer._WAIT_FOR_A_VERDICT", 60)
    with pytest.raises(RuntimeError, match="must have shape"):
        run_link(design=lambda state: np.ones(2), blocks=5, **SLOW)


def test_frames_go_on_idle_when_data_runs_dry():
    source = pdu.pdu_to_tagged_stream(gr.types.complex_t)
    link = SmallBlocks(pl.link_config(blocks=300, **SLOW), source)
    burst = pmt.cons(pmt.make_dict(), pmt.make_c32vector(10, 1 + 1j))
    link.msg_connect(blocks.message_strobe(burst, 50), "strobe", source, "pdus")
    with running(link):
        wait_until(lambda: link.monitor.blocks == 300)
    result = link.monitor.summary()
    assert 150 < link.framer.idle_blocks < 300
    assert (result["blocks"], result["missed_frames"]) == (300, 0)
    assert result["beam_gap_db"] < 1.5


def test_lost_feedback_never_arrives_and_is_counted():
    result = run_link(blocks=500, feedback_loss=1.0, **SLOW)
    assert result["blocks"] == 500
    assert result["lost_feedback"] > 450


def test_a_long_delay_does_not_start_late():
    assert run_link(realtime=True, symbol_rate=200, delay=64, blocks=20)["late_blocks"] < 5
