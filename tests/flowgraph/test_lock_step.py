import itertools
import threading
from functools import partial

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.runtime import messages
from gnuradio.pilotloop._designs import DESIGNS
from helpers import normal, random_covariance, wait_until
from links import SmallBlocks, figures, run_link, running, stored
from numpy.testing import assert_allclose


def test_the_link_gets_the_snr_that_it_predicts():
    result = run_link(blocks=3000)
    assert result["blocks"] == 3000
    assert abs(result["measured_snr_db"] - result["predicted_snr_db"]) < 0.3
    assert result["perfect_snr_db"] - result["predicted_snr_db"] < 1.3
    assert result["ber"] < 1e-3


@pytest.mark.parametrize(
    "settings",
    [{}, {"delay": 3, "feedback_loss": 0.2}, {"learn": True, "gain": "reference", "design": "sdr"}],
)
def test_one_seed_gives_one_result_at_any_chunk_size(settings):
    results = [figures(run_link(chunk, blocks=150, **settings)) for chunk in (1, 7, 10**6)]
    assert results[0] == results[1] == results[2]
    assert results[0] != figures(run_link(blocks=150, seed=2, **settings))


@pytest.mark.parametrize(
    ("design", "delay"),
    list(zip([*DESIGNS, lambda state: np.sqrt(10) * np.eye(3)], itertools.cycle([4, 0]))),
)
def test_every_design_runs_at_any_delay(design, delay):
    # As many pilots as antennas, so that even the fixed designs reach every direction.
    result = run_link(blocks=200, warmup=50, antennas=3, design=design, delay=delay)
    assert result["beam_gap_db"] < 2


def test_the_papers_pipeline_runs_with_cvxpy():
    result = run_link(blocks=12, warmup=6, antennas=8, design="sdr", solver="cvxpy")
    assert result["beam_gap_db"] < 1.5


@pytest.mark.parametrize(("gain", "delay"), [("told", 0), ("reference", 0), ("reference", 2)])
def test_any_stream_passes_whole_and_ends_the_run(rng, gain, delay):
    data = normal(rng, 1001)
    config = pl.link_config(
        gain=gain, delay=delay, pilot_snr_db=70, data_snr_db=70, antennas=2, time_correlation=1
    )
    link = SmallBlocks(config, blocks.vector_source_c(data))
    link.connect(link.deframer, sink := blocks.vector_sink_c())
    pl.run(link, timeout=30)
    assert_allclose(sink.data(), data, atol=0.01)


@pytest.mark.slow
def test_the_emulator_agrees_with_theory(rng):
    covariance = random_covariance(rng, 3)
    link = SmallBlocks(
        pl.link_config(
            blocks=4000, covariance=1e-12 * covariance, time_correlation=0.6, design="eigen"
        )
    )
    truth = link.tap(link.emulator, "truth")
    link.connect(link.framer, sent := blocks.vector_sink_c(3))
    link.connect(link.emulator, heard := blocks.vector_sink_c())
    pl.run(link, timeout=60)
    records = b"".join(messages.unwrap("truth", message) for message in stored(truth))
    rows = np.frombuffer(records, [("start", "i8", 3), ("channel", "c8", 3)])["channel"]
    assert_allclose(rows.T @ rows.conj() / len(rows), covariance, atol=0.1)
    assert np.vdot(rows[:-1], rows[1:]) / np.vdot(rows, rows) == pytest.approx(0.6, abs=0.03)
    clean = np.sum(np.reshape(sent.data(), (-1, 3)) * rows.repeat(10, axis=0), axis=1)
    assert np.mean(abs(heard.data() - clean) ** 2) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_thirty_percent_of_the_feedback_can_be_lost():
    result = run_link(blocks=3000, feedback_loss=0.3)
    assert result["lost_feedback"] == pytest.approx(900, abs=90)
    assert result["beam_gap_db"] < 0.8


def test_the_loop_recovers_from_a_long_silence():
    rows, settings = [], {"blocks": 1300, "time_correlation": 0.999}
    link = SmallBlocks(pl.link_config(**settings), on_block=rows.append)
    for block, loss in (100, 1.0), (1100, 0.0):
        changed = pl.link_config(**settings, feedback_loss=loss)
        link.before_report(block, partial(link.feedback.set_config, changed))
    pl.run(link, timeout=60)
    assert rows[-1]["lost_feedback"] == 1000
    assert np.mean([row["beam_gap_db"] for row in rows[1000:1100]]) > 2
    assert np.mean([row["beam_gap_db"] for row in rows[1200:]]) < 1.3


def test_design_snr_and_speed_change_while_running():
    rows, changed = [], threading.Event()

    def turn_the_controls():
        new = pl.link_config(blocks=500, design=marker, data_snr_db=30, speed_kmh=100)
        for block in (link.designer, link.beamformer, link.framer, link.emulator):
            block.set_config(new)

    def marker(state):
        changed.set()
        return np.eye(3, 16)

    link = SmallBlocks(pl.link_config(blocks=500), on_block=rows.append)
    link.before_report(100, turn_the_controls)
    pl.run(link, timeout=30)
    perfect = np.array([row["perfect_snr_db"] for row in rows])
    assert changed.is_set()
    assert perfect[200:].mean() - perfect[:100].mean() == pytest.approx(20, abs=4)
    assert np.diff(perfect[200:]).std() > 10 * np.diff(perfect[:100]).std()
    assert link.beamformer.model().time_correlation == pytest.approx(0.9997, abs=1e-5)
    with pytest.raises(ValueError, match="pilots cannot change"):
        link.framer.set_config(pl.link_config(blocks=500, pilots=2))


def test_two_links_share_one_flowgraph():
    graph = gr.top_block()
    links = [SmallBlocks(pl.link_config(blocks=200, seed=seed), graph=graph) for seed in (1, 2)]
    pl.run(graph, timeout=30)
    for seed, link in enumerate(links, 1):
        assert (
            link.monitor.summary()["beam_snr_db"] == run_link(blocks=200, seed=seed)["beam_snr_db"]
        )


def test_two_transmitters_of_one_config_share_nothing():
    config, graph = pl.link_config(blocks=100, learn=True), gr.top_block()
    links = [SmallBlocks(config, graph=graph) for _ in range(2)]
    links[1].designer.set_config(config.adjusted(design="mse"))
    pl.run(graph, timeout=30)
    for link, design in zip(links, (config.settings.design, "mse"), strict=True):
        alone = run_link(blocks=100, learn=True, design=design)
        assert link.monitor.summary()["beam_snr_db"] == alone["beam_snr_db"]


def test_the_small_blocks_find_each_other_through_a_hierarchical_block():
    link = SmallBlocks(pl.link_config(blocks=20))
    box = gr.hier_block2("box", *[gr.io_signature(0, 0, 0)] * 2)
    box.message_port_register_hier_in("state")
    box.message_port_register_hier_out("pilots")
    box.msg_connect(box, "state", designer := pl.pilot_designer(link.config), "state")
    box.msg_connect(designer, "pilots", box, "pilots")
    link.msg_disconnect(link.beamformer, "state", link.designer, "state")
    link.msg_connect(link.beamformer, "state", box, "state")
    link.msg_connect(box, "pilots", link.framer, "pilots")
    with running(link):
        wait_until(lambda: link.monitor.blocks == 20)


def test_a_slow_monitor_changes_no_figure():
    settings = {"antennas": 2, "design": "eigen", "block_length": 4, "delay": 8, "blocks": 2000}

    def wait_for_a_backlog(row):
        if row["block"] == 0:
            wait_until(lambda: link.deframer.status()["frames"] == 2000)

    link = SmallBlocks(pl.link_config(**settings), on_block=wait_for_a_backlog)
    pl.run(link, timeout=60)
    assert link.monitor.summary()["missed_frames"] == 0
    assert link.monitor.summary()["beam_snr_db"] == run_link(**settings)["beam_snr_db"]
