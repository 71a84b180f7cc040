"""Flowgraphs with several users and receive antennas."""

import contextlib
import csv
import itertools
import socket
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, zeromq
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._blocks.feedback.message import FeedbackMessages
from gnuradio.pilotloop._blocks.runtime import lifetime
from gnuradio.pilotloop._blocks.runtime.base import Block
from gnuradio.pilotloop._link.link import resolved
from helpers import normal, wait_until
from links import figures, run_link, running, stored
from numpy.testing import assert_allclose

ANTENNAS = 8


def qpsk(user):
    turns = np.random.default_rng(user).integers(4, size=1009)
    return np.exp(0.5j * np.pi * (turns + 0.5))


class Users(gr.top_block):
    """`path` gives the blocks for the feedback, and `front` those before a receive antenna."""

    def __init__(self, sources=(), path=lambda config: (), front=lambda port: (), **settings):
        super().__init__()
        self.config = config = pl.link_config(**{"antennas": ANTENNAS} | settings)
        self.transmitter, self.emulator = pl.transmitter(config), pl.channel_emulator(config)
        self.receivers = [pl.receiver(config, user=user) for user in range(config.users)]
        self.rows, self.path = [], path(config)
        self.monitor = pl.link_monitor(config, on_block=self.rows.append)
        self.connect(self.transmitter, self.emulator)
        way_in = (self.path[0], "in") if self.path else (self.transmitter, "feedback")
        if self.path:
            self.msg_connect(self.path[-1], "out", self.transmitter, "feedback")
        for user, receiver in enumerate(self.receivers):
            source = sources[user] if sources else blocks.vector_source_c(qpsk(user), True)
            self.connect(source, (self.transmitter, user))
            for antenna in range(config.receive_antennas):
                port = user * config.receive_antennas + antenna
                self.connect((self.emulator, port), *front(port), (receiver, antenna))
            self.connect(receiver, (self.monitor, user))
            self.msg_connect(receiver, "feedback", *way_in)
        self.msg_connect(self.transmitter, "frame", self.monitor, "frame")
        self.msg_connect(self.emulator, "truth", self.monitor, "truth")

    def finish(self):
        pl.run(self, timeout=60)
        return self.monitor.summary()

    def rates(self):
        """(blocks, users)"""
        return np.reshape([row["rate"] for row in self.rows], (-1, self.config.users))


def still(channel, count):
    return np.repeat(channel[None], count, axis=0)


def of_still_channel(channel, count, **settings):
    model = pl.ChannelModel(np.eye(ANTENNAS), 0.9999)
    sizes = {"users": channel.shape[0], "receive_antennas": channel.shape[1]}
    trace = still(channel.squeeze(), count)
    return {"trace": trace, "model": model, "blocks": count, **sizes, **settings}


@pytest.mark.parametrize(
    "settings",
    [
        {"users": 3},
        {"users": 2, "receive_antennas": 2, "delay": 2, "learn": True, "track_phase": True},
    ],
)
def test_the_blocks_send_what_a_loop_does(settings):
    link = Users(blocks=40, gain="told", **settings)
    link.connect(link.transmitter, stream := blocks.vector_sink_c(ANTENNAS))
    taps = [blocks.message_debug() for _ in link.receivers]
    for receiver, tap in zip(link.receivers, taps, strict=True):
        link.msg_connect(receiver, "feedback", tap, "store")
    link.finish()
    users, heard = range(link.config.users), list(map(stored, taps))
    options = {name: value for name, value in settings.items() if name != "users"}
    loop = pl.Loop(link.config.model, design="rate", beam="snr", seed=1, **options)
    data = np.array([qpsk(user) for user in users])
    for block, frame in enumerate(np.reshape(stream.data(), (-1, 10, ANTENNAS))[:35]):
        assert_allclose(frame[:3], loop.pilots(block), atol=1e-5)
        for user in users:
            samples = np.array(pmt.c32vector_elements(pmt.cdr(heard[user][block])))
            loop.observe(block, samples.reshape(-1, 3).squeeze(), user=user)
        expected = np.sqrt(10) * data[:, 7 * block : 7 * block + 7].T @ loop.beam(block)
        assert_allclose(frame[3:], expected, atol=1e-5)


def test_the_rates_are_those_of_what_went_out(rng):
    channel = normal(rng, 3, 1, ANTENNAS)
    channel /= np.sqrt(np.mean(np.abs(channel) ** 2))
    link = Users(**of_still_channel(channel, 20))
    link.connect(link.transmitter, stream := blocks.vector_sink_c(ANTENNAS))
    summary = link.finish()
    data = np.array([qpsk(user)[:140] for user in range(3)]).T.reshape(20, 7, 3)
    beams = np.linalg.pinv(data) @ np.reshape(stream.data(), (20, 10, ANTENNAS))[:, 3:]
    powers = np.abs(beams @ channel[:, 0].T) ** 2  # blocks, beams and users
    own = np.einsum("buu->bu", powers)
    rates = np.log2(1 + own / (1 + powers.sum(axis=1) - own))
    assert_allclose(link.rates(), rates, atol=1e-3)
    assert_allclose([row["sum_rate"] for row in link.rows[::3]], rates.sum(axis=1), atol=1e-3)
    assert_allclose([user["rate"] for user in summary["users"]], rates.mean(axis=0), atol=1e-3)
    assert summary["sum_rate"] == pytest.approx(rates.sum(axis=1).mean(), abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"users": 3, "subcarriers": 4},
        {"users": 2, "receive_antennas": 3, "delay": 2},
        {"receive_antennas": 2, "subcarriers": 3},
        {"users": 6, "antennas": 24, "pilots": 6, "block_length": 40, "gain": "reference"},
        {"users": 2, "receive_antennas": 2, "feedback_bits": 64, "feedback_loss": 0.2},
    ],
)
def test_each_user_hears_its_own_data_as_well_as_its_beam_allows(settings):
    common = {
        "antennas": ANTENNAS,
        "blocks": 100,
        "warmup": 30,
        "block_length": 40,
        "speed_kmh": 0.3,
    }
    summary = run_link(**common | settings)
    for user in summary.get("users", [summary]):
        assert (user["blocks"], user["missed_frames"]) == (100, 0)
        assert user["beam_gap_db"] < 2
        assert -1.5 < user["measured_snr_db"] - user["beam_snr_db"] < 0.5


def test_one_seed_gives_one_result_and_each_user_its_own_losses():
    settings = {"users": 3, "receive_antennas": 2, "blocks": 60, "feedback_loss": 0.3, "delay": 1}
    first, second = (run_link(chunk, antennas=6, **settings) for chunk in (10**6, 13))
    users = first.pop("users")
    assert list(map(figures, users)) == list(map(figures, second.pop("users")))
    assert figures(first) == figures(second)
    lost = [user["lost_feedback"] for user in users]
    assert len(set(lost)) > 1
    assert first["lost_feedback"] == sum(lost) == pytest.approx(0.3 * 180, abs=20)


class Outage(Block):
    """Drops some users' reports of blocks 30 to 159, with notices or without."""

    def __init__(self, config, users, notices):
        super().__init__("outage")
        self.messages, self.users = FeedbackMessages(resolved(config).frame), users
        self.notices, self.publish = notices, self._output("out")
        self._listen("in", self.pass_on)

    def pass_on(self, message):
        report = self.messages.read(message)
        if report.user not in self.users or not 30 <= report.block < 160:
            self.publish(message)
        elif self.notices:
            self.publish(self.messages.write(report._replace(samples=None)))


@pytest.mark.parametrize("notices", [True, False])
def test_a_silent_user_gives_up_its_power_and_is_served_on_return(rng, notices):
    settings = of_still_channel(normal(rng, 3, 1, ANTENNAS), 220)
    link = Users(path=lambda config: [Outage(config, {1}, notices)], **settings)
    link.finish()
    rates = link.rates()
    assert (rates[130:160, 1] == 0).all()
    assert (rates[130:160, ::2].mean(axis=0) > rates[20:30, ::2].mean(axis=0) + 0.4).all()
    assert rates[190:].mean(axis=0) == pytest.approx(rates[20:30].mean(axis=0), abs=0.3)


def test_a_silent_user_returns_on_the_waveform_too():
    ofdm = {"waveform": True, "subcarriers": 48, "sample_rate": 1e6, "speed_kmh": 0.3}
    link = Users(path=lambda config: [Outage(config, {1}, True)], users=2, blocks=210, **ofdm)
    link.finish()
    assert (link.rates()[130:160, 1] == 0).all()
    for row in link.rows[-20:]:
        assert row["rate"] > row["perfect_rate"] - 0.4
        assert row["measured_snr_db"] > row["beam_snr_db"] - 2


def test_users_who_all_fall_silent_keep_their_beams(rng):
    settings = of_still_channel(normal(rng, 3, 1, ANTENNAS), 160)
    link = Users(path=lambda config: [Outage(config, {0, 1, 2}, True)], **settings)
    link.finish()
    assert link.rates()[-1] == pytest.approx(link.rates()[29], abs=0.3)


def test_twins_and_a_loud_user_do_not_spoil_the_rest(rng):
    channel = normal(rng, 4, 1, ANTENNAS)
    channel[1] = channel[0]
    gains = {"user_gains_db": "0,0,30,0", "warmup": 50}
    users = Users(**of_still_channel(channel, 100, **gains)).finish()["users"]
    assert users[3]["rate"] > users[3]["perfect_rate"] - 0.4 > 2
    assert users[2]["rate"] > users[3]["rate"] + 3


@pytest.mark.parametrize("gain", ["told", "reference"])
@pytest.mark.parametrize("factor", [0, np.nan, 1], ids=["unplugged", "broken", "noise alone"])
def test_a_dead_receive_antenna_costs_only_its_own_share(rng, gain, factor):
    channel = normal(rng, 1, 2, ANTENNAS)
    channel[0, 1] = 0
    settings = of_still_channel(channel, 80, warmup=40, gain=gain, block_length=60)
    link = Users(front=lambda port: [blocks.multiply_const_cc(factor)][:port], **settings)
    summary = link.finish()
    assert summary["beam_gap_db"] < 0.1
    assert summary["measured_snr_db"] > summary["perfect_snr_db"] - (0.4 if gain == "told" else 1.4)


def test_a_user_without_data_holds_up_nobody():
    config, heard = pl.link_config(), []
    sources = [
        pl.packet_encoder(config, packets=[bytes(range(50))] * 2),
        blocks.vector_source_c(qpsk(1)[:30]),
        pl.packet_encoder(config),  # which pauses at once
    ]
    link = Users(sources, users=3, blocks=120, block_length=40, data_snr_db=20, warmup=10)
    link.connect(link.receivers[0], pl.packet_decoder(link.config, on_packet=heard.append))
    summary = link.finish()
    assert (summary["blocks"], summary["missed_frames"]) == (120, 0)
    assert link.transmitter.framer.sent_symbols_by_user[1] == 30
    assert heard == [bytes(range(50))] * 2


@pytest.mark.parametrize(("deaf", "ends"), [(0, False), (1, False), (0, True)])
def test_a_user_without_symbols_is_counted_and_the_other_still_scored(deaf, ends):
    link = Users(users=2, blocks=500, block_length=2000)  # more than the monitor waits for
    link.disconnect(link.receivers[deaf], (link.monitor, deaf))
    if ends:
        link.connect(link.receivers[deaf], blocks.null_sink(8))
        link.connect(blocks.vector_source_c([0]), (link.monitor, deaf))
    else:
        link.connect(link.receivers[deaf], blocks.keep_one_in_n(8, 10**9), (link.monitor, deaf))
    missed = [user["missed_frames"] for user in link.finish()["users"]]
    assert (missed[deaf], missed[1 - deaf]) == (500, 0)
    assert all(row["measured_snr_db"] is not None for row in link.rows[1 - deaf :: 2])
    assert all(row["rate"] is not None for row in link.rows)


def test_the_log_goes_on_after_the_first_users_stream_has_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(lifetime, "GRACE", 1.0)
    link = Users(users=2, blocks=1600, block_length=2000, realtime=True, symbol_rate=2e6)
    link.disconnect(link.receivers[0], link.monitor)
    link.connect(link.receivers[0], blocks.null_sink(8))
    link.connect(blocks.vector_source_c([0]), link.monitor)
    logger = pl.figures_logger(link.config, tmp_path / "link.csv")
    link.msg_connect(link.monitor, "figures", logger, "figures")
    link.finish()
    assert len((tmp_path / "link.csv").read_text().splitlines()) - 1 == len(link.rows) == 3200


def test_each_user_gets_its_own_packets():
    settings = {"users": 2, "blocks": 80, "block_length": 100, "data_snr_db": 20, "warmup": 10}
    config, heard = pl.link_config(**settings), [[], []]
    sent = [[bytes([user, count]) * 20 for count in range(8)] for user in range(2)]
    link = Users([pl.packet_encoder(config, packets=each) for each in sent], **settings)
    for receiver, own in zip(link.receivers, heard, strict=True):
        link.connect(receiver, pl.packet_decoder(link.config, on_packet=own.append))
    link.finish()
    assert heard == sent


@pytest.fixture
def address():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()


@pytest.mark.parametrize("bits", [None, 48])
def test_feedback_over_udp_changes_nothing(address, bits):
    def over_udp(config):
        return pl.feedback_sender(config, address), pl.feedback_listener(config, address)

    settings = {"users": 3, "receive_antennas": 2, "blocks": 30, "feedback_bits": bits}
    direct, link = Users(**settings), Users(path=over_udp, **settings)
    direct.finish(), link.finish()
    assert_allclose(link.rates(), direct.rates(), rtol=1e-9)


RECEIVER = """
import ast, sys
from gnuradio import gr, pilotloop as pl, zeromq
settings, user, endpoint, address = ast.literal_eval(sys.argv[1])
config, graph = pl.link_config(**settings), gr.top_block()
receiver = pl.receiver(config, user=user)
decoder = pl.packet_decoder(config, on_packet=lambda packet: print(packet.decode(), flush=True))
graph.connect(zeromq.sub_source(gr.sizeof_gr_complex, 1, endpoint), receiver, decoder)
graph.msg_connect(receiver, "feedback", pl.feedback_sender(config, address), "in")
pl.run(graph, timeout=60)
"""


def test_each_user_may_be_a_process_of_its_own(address):
    settings = {"antennas": 4, "users": 2, "subcarriers": 12, "waveform": True, "realtime": True}
    settings |= {"sample_rate": 1e5, "block_length": 50, "speed_kmh": 0.05, "data_snr_db": 20}
    config, graph = pl.link_config(**settings), gr.top_block()
    transmitter, emulator = pl.transmitter(config), pl.channel_emulator(config)
    monitor = pl.link_monitor(config, with_data=False, on_block=(rows := []).append)
    graph.connect(transmitter, emulator)
    graph.msg_connect(pl.feedback_listener(config, address), "out", transmitter, "feedback")
    graph.msg_connect(transmitter, "frame", monitor, "frame")
    with contextlib.ExitStack() as stack:
        outputs = []
        for user in range(2):
            encoder = pl.packet_encoder(config, packets=itertools.repeat(b"for user %d" % user))
            sink = zeromq.pub_sink(gr.sizeof_gr_complex, 1, "tcp://127.0.0.1:*")
            graph.connect(encoder, (transmitter, user))
            graph.connect((emulator, user), sink)
            told = repr((settings, user, sink.last_endpoint(), address))
            process = subprocess.Popen(
                [sys.executable, "-c", RECEIVER, told], stdout=subprocess.PIPE, text=True
            )
            outputs.append(stack.enter_context(process).stdout)
            stack.callback(process.kill)
        stack.enter_context(running(graph))
        wait_until(lambda: len(rows) > 1 and all(row["locked"] for row in rows[-2:]))
        assert [each.readline() for each in outputs] == ["for user 0\n", "for user 1\n"]


def test_real_time_logs_and_shows_every_user(tmp_path):
    slow = {"realtime": True, "symbol_rate": 2000, "speed_kmh": 0.3, "delay": 4}
    link = Users(users=2, receive_antennas=2, subcarriers=2, **slow)
    scope = pl.link_scope(link.config, user=1, all_users=True, band=True)
    for port in range(len(scope.names)):
        link.connect((scope, port), blocks.null_sink(4 * 256))
    link.msg_connect(link.monitor, "view", scope, "view")
    logger = pl.figures_logger(link.config, tmp_path / "link.csv")
    link.msg_connect(link.monitor, "figures", logger, "figures")
    with running(link):
        wait_until(lambda: link.monitor.blocks > 100)
    logged = list(csv.DictReader((tmp_path / "link.csv").read_text().splitlines()))
    assert [(int(row["user"]), float(row["rate"])) for row in logged] == [
        (row["user"], row["rate"]) for row in link.rows
    ]
    newest = {name: trace[-1] for name, trace in scope.traces.items()}
    assert newest["sum_rate"] == pytest.approx(newest["rate0"] + newest["rate1"])
    assert newest["sum_rate"] == pytest.approx(link.rates()[-20:].sum(axis=1).mean(), rel=0.2)
    assert_allclose(scope.traces["beam1"], scope.traces["weights"])
    assert (scope.traces["perfect_band"] > scope.traces["beam_band"]).all()


def test_a_link_of_users_can_run_again():
    link = Users(users=2, blocks=20)
    link.finish()
    assert link.finish()["blocks"] == 20
    assert [row["perfect_rate"] for row in link.rows[:40]] == [
        row["perfect_rate"] for row in link.rows[40:]
    ]


def test_a_failing_callback_ends_a_link_of_users():
    link = EmulatedLink(pl.link_config(users=2), on_block=lambda row: 1 / 0)
    with pytest.raises(RuntimeError, match="link_monitor failed"):
        pl.run(link, timeout=20)


def test_what_does_not_work_with_users_is_refused_by_name():
    with pytest.raises(ValueError, match="user is 2"):
        pl.receiver(pl.link_config(users=2), user=2)
    with pytest.raises(ValueError, match="reference_symbols must be at least 3"):
        pl.link_config(users=3, reference_symbols=2)
    config = pl.link_config(users=2, subcarriers=12, waveform=True)
    with pytest.raises(ValueError, match="does not work with users 2"):
        pl.design_trial(config, lambda: None)
