"""The logger's trace of the estimates and weights, and reading it back."""

import shutil
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from helpers import DATA, command, command_json, random_covariance, wait_until
from links import compile_flowgraphs, running, stored
from packet_links import Relay

SAMPLE = DATA / "channel_log_v1.npy"  # 2 users, 2 subcarriers, 3 antennas; 5 ms between rows


def logged(path, change=None, csv=None, **settings):
    """`change` is as for a Relay."""
    config = pl.link_config(**{"antennas": 4, "design": "mse", "delay": 2} | settings)
    link, logger = EmulatedLink(config), pl.figures_logger(config, csv, trace=path)
    link.relay = Relay(change) if change else None
    if change:
        link.msg_connect(link.transmitter, "channel", link.relay, "in")
    link.msg_connect(
        *((link.relay, "out") if change else (link.transmitter, "channel")), logger, "channel"
    )
    if csv:
        link.msg_connect(link.monitor, "figures", logger, "figures")
    return link, logger


def block_of(message):
    return pmt.to_python(pmt.car(message))["block"]


def with_entry(message, name, value):
    meta = pmt.dict_add(pmt.car(message), pmt.intern(name), pmt.to_pmt(value))
    return pmt.cons(meta, pmt.cdr(message))


def test_the_file_has_every_message_up_to_the_last(tmp_path):
    sizes = {"users": 2, "subcarriers": 3, "blocks": 301, "channel_every": 3}
    link, logger = logged(tmp_path / "h.npy", csv=tmp_path / "link.csv", **sizes)
    link.msg_connect(link.transmitter, "channel", debug := blocks.message_debug(), "store")
    pl.run(link, timeout=30)
    records = np.load(logger.trace)
    assert records["block"].tolist() == list(range(0, 301, 3))
    assert records.dtype.names == np.load(SAMPLE).dtype.names
    assert debug.num_messages() > 50
    for record, message in zip(records, stored(debug), strict=False):
        fields = pmt.to_python(pmt.car(message)) | {"estimate": pmt.to_python(pmt.cdr(message))}
        for name in set(records.dtype.names) - {"pilotloop_version", "row_seconds"}:
            assert np.array_equal(np.ravel(record[name]), np.ravel(fields[name])), name
    assert len((tmp_path / "link.csv").read_text().splitlines()) == 1 + 2 * 301
    # Block 0 has no report yet.
    assert np.array_equal(pl.load_trace(logger.trace), records["estimate"][1:, :, 0])


@pytest.mark.parametrize(
    "sizes", [{}, {"users": 2, "receive_antennas": 2}, {"subcarriers": 8, "waveform": True}]
)
def test_fit_and_run_need_no_flags(tmp_path, rng, sizes, caplog):
    covariance, path = random_covariance(rng, 4, 10), tmp_path / "h.npy"
    strong = {"pilot_snr_db": 30, "time_correlation": 0.995, "covariance": covariance}
    link, _ = logged(path, blocks=1500, channel_every=4, **strong | sizes)
    pl.run(link, timeout=60)
    caplog.clear()
    fit = command("fit", path, "--out", tmp_path / "m.npz")
    assert (fit.returncode, fit.stderr) == (0, "")
    files = sorted(map(str, tmp_path.glob("m*.npz")))
    model = pl.ChannelModel.load(files[0])
    assert len(files) == sizes.get("users", 1)
    assert model.subcarriers == sizes.get("subcarriers", 1)
    assert model.block_duration == pytest.approx(4e-3)
    if not sizes:
        by_hand = pl.ChannelModel.fit(np.load(path)["estimate"][1:].squeeze())
        assert np.allclose(model.covariance, by_hand.covariance)
    result = command_json("run", "--trace", path, "--model", ",".join(files), "--design", "mse")
    settings = result["settings"]
    assert settings["block_length"] / settings["symbol_rate"] == pytest.approx(4e-3)
    assert all(settings[name] == sizes[name] for name in sizes.keys() - {"waveform"})
    assert result["beam_gap_db"] < (4 if "users" in sizes else 1)


def test_a_stored_log_is_read_with_its_axes_and_its_timing(caplog):
    trace = pl.load_trace(SAMPLE)
    assert trace.shape == (11, 2, 2, 3)
    assert np.array_equal(trace, np.load(SAMPLE)["estimate"][1:, :, 0])
    assert pl.link_config(trace=str(SAMPLE), learn=True).settings.symbol_rate == 2000
    assert not caplog.text
    pl.run(EmulatedLink(pl.link_config(trace=str(SAMPLE), learn=True, symbol_rate=1e4)), timeout=30)
    assert "rows are 0.005 s apart and a block lasts 0.001 s" in caplog.text


def test_estimates_without_feedback_are_missing_or_named(tmp_path, caplog):
    records = np.load(SAMPLE)
    records["report_age"][[1, 5, 11], [1, 0, 0]] = -1, 200, 200
    np.save(path := tmp_path / "gaps.npy", records)
    trace = pl.load_trace(path, missing="keep")
    assert len(trace) == 9
    assert np.argwhere(np.isnan(trace).any(axis=(2, 3))).tolist() == [[3, 0]]
    assert np.array_equal(pl.load_trace(path), records["estimate"][2:11, :, 0])
    assert "kept 1 rows that are only forecasts" in caplog.text
    records["report_age"][6] = -1  # its message never came
    np.save(path, records)
    with pytest.raises(ValueError, match="set missing to fill"):
        pl.load_trace(path)


@pytest.mark.parametrize(
    ("field", "value", "complaint"),
    [
        ("pilotloop_version", 2, "format version 2"),
        ("report_age", -1, "no feedback reached"),
        ("row_seconds", np.nan, "row_seconds"),
    ],
)
def test_a_log_that_cannot_be_used_says_why(tmp_path, field, value, complaint):
    records = np.load(SAMPLE)
    records[field] = value
    np.save(path := tmp_path / "bad.npy", records)
    with pytest.raises(ValueError, match=complaint):
        pl.load_trace(path)


def test_rows_keep_time_whatever_comes(tmp_path):
    def disturb(message):
        if block_of(message) in (30, 40):
            return []
        junk = [
            pmt.PMT_T,
            pmt.cons(pmt.car(message), pmt.init_c32vector(1, [1])),
            with_entry(message, "version", 2),
            with_entry(message, "block", 61),
            with_entry(message, "estimate_shape", np.array([1, 1, 4, 1], np.int32)),
            message,
        ]
        return [message, *junk] if block_of(message) == 60 else [message]

    link, logger = logged(tmp_path / "h.npy", disturb)
    with running(link):
        wait_until(lambda: logger._channels.trace.rows > 10)
    records = np.load(logger.trace)
    assert records["block"].tolist() == list(range(0, 10 * len(records), 10))
    assert np.flatnonzero(np.isnan(records["estimate"]).any(axis=(1, 2, 3, 4))).tolist() == [3, 4]
    assert logger.dropped_messages == 6


def test_a_restart_opens_a_new_file_and_no_other_is_touched(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "h.npy")
    link, logger = logged(tmp_path / "h.npy", channel_every=1)
    sent = []
    with running(link):
        for _ in range(2):
            wait_until(lambda: logger._channels.trace.rows > 50)
            sent.append(link.transmitter.framer._source._sending[0])
            link.lock()
            link.unlock()
    assert (tmp_path / "h.npy").read_bytes() == SAMPLE.read_bytes()
    for epoch, transmitter in enumerate(sent, 1):
        records = np.load(tmp_path / f"h-{epoch}.npy")
        assert set(records["epoch"]) == {epoch}
        assert records["block"].tolist() == list(range(transmitter.block))


def test_two_transmitters_in_turn_do_not_make_a_file_for_each_row(tmp_path):
    link, logger = logged(tmp_path / "h.npy", lambda each: [each, with_entry(each, "epoch", 9)])
    with running(link):
        wait_until(lambda: logger._channels.trace.rows > 10)
    assert len(list(tmp_path.iterdir())) == 2


def test_what_is_wrong_with_the_files_is_named(tmp_path, caplog):
    config = pl.link_config(antennas=4, blocks=20)
    with pytest.raises(ValueError, match="no file to write"):
        pl.figures_logger(config, "")
    with pytest.raises(ValueError, match=r"must end in \.npy"):
        pl.figures_logger(config, trace=tmp_path / "h.mat")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        pl.figures_logger(config, trace=tmp_path / "nowhere/h.npy")
    pl.run(logged(None, csv=tmp_path / "link.csv", blocks=20)[0], timeout=30)
    assert "it has been given no trace file" in caplog.text
    pl.run(logged(tmp_path / "h.npy", lambda _: [], blocks=20)[0], timeout=30)
    assert "wrote no trace" in caplog.text


def test_a_trace_that_is_taken_away_ends_the_flowgraph(tmp_path):
    link, _ = logged(path := tmp_path / "h.npy")
    with pytest.raises(RuntimeError, match=r"figures_logger failed.*h\.npy"):
        pl.run(link, timeout=30, on_tick=lambda: path.unlink(missing_ok=True))


def test_a_flowgraph_from_companion_logs_with_one_wire(tmp_path_factory):
    folder = compile_flowgraphs(tmp_path_factory, [DATA / "channel_log_v3.grc"])
    subprocess.run([sys.executable, "channel_log_v1.py"], cwd=folder, check=True, timeout=60)
    assert np.load(folder / "csi.npy")["block"].tolist() == list(range(0, 100, 5))


def test_the_command_logs_a_link_that_does_not_sound(tmp_path):
    path = tmp_path / "csi.npy"
    command_json("run", "--antennas=4", "--blocks=30", "--channel-every=3", "--save-trace", path)
    log = np.load(path)
    assert log["block"].tolist() == list(range(0, 30, 3))
    assert log["weights"].shape == (10, 1, 1, 1, 4)
