"""Goodput, loss and the scheme, from the transmitter to link_scope and the dashboard."""

import itertools
import re

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._config.packets import SCHEMES
from helpers import wait_until
from links import running
from windows import in_a_window, legend_of, play_until, words_in

SIZE, UNKNOWN = 200, -1000
LINK = {"antennas": 4, "block_length": 250, "symbol_rate": 125e3, "pilot_snr_db": 30}  # 2 ms


class PacketLink(gr.top_block):
    """The users in `busy` always have packets."""

    def __init__(self, config, viewer, busy=(0,), wired=True, **encoder_options):
        super().__init__()
        transmitter, air = pl.transmitter(config), pl.channel_emulator(config)
        monitor = pl.link_monitor(config, with_data=False)
        self.connect(transmitter, air)
        self.msg_connect(transmitter, "frame", monitor, "frame")
        self.msg_connect(monitor, "view", viewer, "view")
        self.monitor, self.encoders, self.decoders = monitor, [], []
        for user in range(config.users):
            packets = itertools.repeat(bytes(SIZE)) if user in busy else None
            encoder = pl.packet_encoder(config, user=user, packets=packets, **encoder_options)
            receiver, decoder = pl.receiver(config, user=user), pl.packet_decoder(config, user=user)
            self.connect(encoder, (transmitter, user))
            self.connect((air, user), receiver, decoder)
            self.msg_connect(receiver, "feedback", transmitter, "feedback")
            if wired:
                self.msg_connect(decoder, "feedback", transmitter, "feedback")
                self.msg_connect(transmitter, "grants", encoder, "grants")
            self.encoders.append(encoder)
            self.decoders.append(decoder)


def scoped(config, **options):
    scope = pl.link_scope(config, traffic=True)
    link, sink = PacketLink(config, scope, **options), blocks.null_sink(4 * 256)
    for port in range(len(scope.names)):
        link.connect((scope, port), (sink, port))
    return link, scope


def known(scope, name):
    trace = scope.traces.get(name, np.empty(0))
    return trace[trace > UNKNOWN]


def test_the_packet_outputs_follow_all_the_others():
    config, others = pl.link_config(users=2), {"measured": True, "band": True, "all_users": True}
    added = ["goodput0", "goodput1", "packet_loss0", "packet_loss1", "scheme0", "scheme1"]
    before = pl.link_scope(config, **others).names
    assert pl.link_scope(config, **others, traffic=True).names == before + added


def test_goodput_is_the_decoders_in_air_time_also_after_a_restart():
    link, scope = scoped(pl.link_config(**LINK, data_snr_db=30, modulation="qpsk", code_rate="3/4"))
    for _ in range(2):
        before, scope.traces = link.decoders[0].status()["bytes"], {}
        with running(link):
            wait_until(
                lambda: len(known(scope, "goodput0")) > 20 and link.monitor.blocks > 1000, 60
            )
        kbps = 8 * (link.decoders[0].status()["bytes"] - before) / (2 * link.monitor.blocks)
        assert known(scope, "goodput0")[-1] == pytest.approx(kbps, rel=0.1)
        assert known(scope, "goodput0").max() < 2 * kbps
        assert set(known(scope, "scheme0")) == {SCHEMES.index(("qpsk", "3/4"))}
        assert not known(scope, "packet_loss0").any()


def test_dropped_packets_show_as_the_loss_of_their_user_alone():
    link, scope = scoped(pl.link_config(**LINK, users=2), queue_bytes=SIZE)
    pdu = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(SIZE, 0))
    with running(link):
        wait_until(lambda: known(scope, "goodput0").any(), 60)
        for _ in range(1000):  # at once, into a queue that holds one
            link.encoders[1].to_basic_block()._post(pmt.intern("pdus"), pdu)
        wait_until(lambda: (known(scope, "packet_loss1") > 10).any(), 60)
        wait_until(lambda: known(scope, "packet_loss1")[-1] == 0, 60)
    assert not known(scope, "packet_loss0").any()
    assert known(scope, "packet_loss1").max() <= 100


def test_packets_that_are_sent_once_show_nothing():
    link, scope = scoped(pl.link_config(**LINK), wired=False)
    with running(link):
        wait_until(lambda: link.decoders[0].status()["packets"], 60)
        seen = scope.traced_at
        wait_until(lambda: scope.traced_at > seen + 0.2, 60)
    assert [len(known(scope, name)) for name in scope.names[6:]] == [0, 0, 0]


def show_dashboard(users):
    """The words and the legends' entries, once every user has a scheme."""
    config = pl.link_config(**LINK, users=users, modulation="qpsk", code_rate="2/3")
    dashboard = pl.link_dashboard(config)
    (window := dashboard.qwidget()).show()
    with running(PacketLink(config, dashboard, busy=range(users))):
        play_until(lambda: words_in(window).count("scheme") == users)
    return words_in(window), [label for label, _ in legend_of(window)]


@pytest.mark.parametrize(("users", "plots"), [(1, 2), (3, 3)])  # several have a plot of beams too
def test_the_dashboard_shows_each_users_packets(tmp_path, users, plots):
    words, legend = in_a_window(show_dashboard, tmp_path, users)
    assert len(re.findall(r"goodput \d+ kbit/s.*?loss 0.0%.*?qpsk 2/3", words)) == users
    assert [legend.count(f"User {user}") for user in range(users)] == [plots] * users
