"""Feedback over UDP, between sockets of our own on 127.0.0.1."""

import contextlib
import hmac
import logging
import re
import socket
import struct
import subprocess
import sys
import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, zeromq
from gnuradio import pdu as gr_pdu
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._return_link.datagram import Layout, Refused
from gnuradio.pilotloop._return_link.keys import load_key
from helpers import DATA, ROOT, normal, wait_until
from links import SmallBlocks, running, stored

CONFIG = pl.link_config(antennas=4)
WRITTEN = {"version": 4, "user": 0, "subcarriers": 1, "receive_antennas": 1}
FIGURES = {"snr_db": 21.5, "array_gain_db": 6.0, "level_dbfs": -20.25}


@pytest.fixture
def key(request):
    """Each test has its own, since a process remembers what it has accepted under a key."""
    return f"the key of {request.node.name}".encode()


@pytest.fixture
def address():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()


def datagram(block, key=None, stamp=None, epoch=7, user=0):
    """Written from the manual alone."""
    data = struct.pack(">2sBBBBHQ", b"PL", 1, 8 if key else 0, user, epoch, 3, block)
    data += struct.pack(">d6f", 0.5, 0, 1, 2, 0, -1, 0)
    if key:
        data += struct.pack(">Q", stamp or time.time_ns())
        data += hmac.digest(key, data, "sha256")[:16]
    return data


def send(address, datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as out:
        for data in datagrams:
            out.sendto(data, address)


def pdu(block, samples=(1j, 2, -1), **meta):
    meta = pmt.to_pmt({"version": 1, "epoch": 7, "block": block} | meta)
    return pmt.cons(meta, pmt.init_c32vector(len(samples), list(map(complex, samples))))


class Listening(gr.top_block):
    def __init__(self, address, key=None, config=CONFIG):
        super().__init__()
        self.address, self.debug = address, blocks.message_debug()
        self.listener = pl.feedback_listener(config, address, key)
        self.msg_connect(self.listener, "out", self.debug, "store")

    def fates(self, *datagrams):
        """Under which count each one ends."""
        found = []
        for data in datagrams:
            before = self.listener.status()
            send(self.address, [data])
            total = sum(before.values()) + 2
            wait_until(lambda total=total: sum(self.listener.status().values()) == total)
            changed = dict(self.listener.status().items() - before.items())
            found += changed.keys() - {"received"}
        return found

    def messages(self, count):
        wait_until(lambda: self.debug.num_messages() >= count)
        return stored(self.debug)


class Sending(gr.top_block):
    def __init__(self, address, key=None, config=CONFIG):
        super().__init__()
        self.sender = pl.feedback_sender(config, address, key)
        self.msg_connect(gr_pdu.pdu_set(pmt.PMT_T, pmt.PMT_T), "pdus", self.sender, "in")

    def post(self, *messages):
        def handled():
            return self.sender.status()["sent"] + self.sender.status()["malformed"]

        total = handled() + len(messages)
        for message in messages:
            self.sender._post(pmt.intern("in"), message)
        wait_until(lambda: handled() == total)


def over_udp(config, address, key=None):
    link = SmallBlocks(config)
    link.sender = pl.feedback_sender(config, address, key)
    link.listener = pl.feedback_listener(config, address, key)
    link.msg_disconnect(link.deframer, "feedback", link.feedback, "in")
    link.msg_connect(link.deframer, "feedback", link.sender, "in")
    link.msg_connect(link.listener, "out", link.feedback, "in")
    return link


def contents(message):
    return pmt.to_python(pmt.car(message)), list(pmt.c32vector_elements(pmt.cdr(message)))


@pytest.mark.parametrize("band", [{}, {"subcarriers": 12}])
def test_all_that_a_pdu_holds_arrives(address, key, rng, band):
    config, meta = pl.link_config(antennas=4, **band), WRITTEN | band
    samples = 1e-9 * normal(rng, config.settings.pilots * config.subcarriers)
    messages = [
        pdu(0, samples, **meta),
        pdu(2**40, samples, noise_variance=1e-50, **FIGURES, **meta),
        pdu(2, samples, level_dbfs=-3.0, **meta),
        pdu(3, [], lost=True, epoch=0, **meta),
    ]
    listening, sending = Listening(address, key, config), Sending(address, key, config)
    with running(listening), running(sending):
        sending.post(pmt.PMT_T, pdu(1, samples, epoch=256, **meta), *messages)
        assert list(map(contents, listening.messages(4))) == list(map(contents, messages))
    assert sending.sender.status()["malformed"] == 2


@pytest.mark.parametrize(
    "settings", [{"feedback_loss": 0.1}, {"subcarriers": 12, "waveform": True, "feedback_bits": 61}]
)
def test_a_run_gives_the_same_figures_over_udp_and_ends(address, key, settings):
    settings = {"antennas": 4, "blocks": 60, "design": "mse"} | settings
    link = over_udp(pl.link_config(**settings), address, key)
    pl.run(link, timeout=60)
    pl.run(direct := SmallBlocks(pl.link_config(**settings)), timeout=60)
    for name in ("beam_gap_db", "nmse_db", "lost_feedback"):
        assert link.monitor.summary()[name] == direct.monitor.summary()[name]


def test_the_pdu_still_crosses_gr_zeromq():
    settings = {"antennas": 4, "blocks": 60, "design": "mse"}
    link = SmallBlocks(pl.link_config(**settings))
    sink = zeromq.push_msg_sink("tcp://127.0.0.1:*")
    source = zeromq.pull_msg_source(sink.last_endpoint(), 10)
    link.msg_disconnect(link.deframer, "feedback", link.feedback, "in")
    link.msg_connect(link.deframer, "feedback", sink, "in")
    link.msg_connect(source, "out", link.feedback, "in")
    with running(link):
        wait_until(lambda: link.monitor.summary()["blocks"] == 60)
    pl.run(direct := SmallBlocks(pl.link_config(**settings)), timeout=60)
    assert link.monitor.summary()["nmse_db"] == direct.monitor.summary()["nmse_db"]


def test_a_report_in_bits_crosses_as_the_codecs_bytes(address):
    config, stored_sample = pl.link_config(feedback_bits=23), DATA / "datagram_v1_bits.bin"
    meta = WRITTEN | {"epoch": 7, "block": 5, "bits": 23}
    message = pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(3, [0x12, 0x34, 0x56]))
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(address), ours.settimeout(30)
        with running(sending := Sending(address, config=config)):
            sending.post(message)
        data = ours.recv(100)
    assert data == struct.pack(">2sBBBBHQ", b"PL", 1, 2, 0, 7, 23, 5) + b"\x12\x34\x56"
    assert data == stored_sample.read_bytes()
    with running(listening := Listening(address, config=config)):
        others = datagram(5), data[:7] + b"\x18" + data[8:], data + b"\0"
        assert listening.fates(*others, data) == [*["malformed"] * 3, "accepted"]
        found_meta, found_bytes = pmt.to_python(listening.messages(1)[0])
    assert (found_meta, bytes(found_bytes)) == (meta, data[16:])


def test_an_acknowledgement_crosses_as_its_bytes(address):
    message = pmt.deserialize_str((DATA / "acknowledgement_v1.pmt").read_bytes())
    meta, body = pmt.to_python(message)
    assert meta == WRITTEN | {"epoch": 3, "block": 1000, "acknowledgement": 1}
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(address), ours.settimeout(30)
        with running(sending := Sending(address)):
            sending.post(message)
        data = ours.recv(100)
    assert data == struct.pack(">2sBBBBHQ", b"PL", 1, 16, 0, 3, 15, 1000) + bytes(body)
    assert data == (DATA / "datagram_v1_acknowledgement.bin").read_bytes()
    with running(listening := Listening(address)):
        others = data[:-1], data + b"\0", data[:3] + b"\x11" + data[4:]
        assert listening.fates(*others, data) == [*["malformed"] * 3, "accepted"]
        assert pmt.to_python(listening.messages(1)[0])[1].tobytes() == bytes(body)


def test_the_manuals_example_is_what_is_sent_and_read():
    page = (ROOT / "docs/return-link.md").read_text()
    example = bytes.fromhex("".join(re.findall(r"^((?:[0-9a-f]{2} )+) ", page, re.MULTILINE)))
    assert example == (DATA / "datagram_v1.bin").read_bytes()
    key = b"an example, not a secret"
    assert example[-16:] == hmac.digest(key, example[:-16], "sha256")[:16]
    layout = Layout(resolved(CONFIG).frame, load_key(key))
    report, stamp = layout.read(example)
    assert (report.epoch, report.block, report.noise_variance) == (7, 1234, 0.5)
    assert (list(report.samples), report.figures) == ([1j, 2, -1], (21.5, None, -20.25))
    assert stamp == 1_800_000_000 * 10**9
    assert layout.write(report, stamp) == example


def test_forgeries_and_replays_are_dropped_but_reordering_is_not(address, key):
    with running(listening := Listening(address, key)):
        first, second, third = (datagram(block, key) for block in range(3))
        assert listening.fates(third, first, second) == ["accepted"] * 3
        assert listening.fates(first, third) == ["replayed"] * 2
        changed = first[:20] + b"\1" + first[21:]
        others = datagram(3), datagram(3, b"another key"), changed, first[:-1], first + b"\0"
        assert listening.fates(*others) == ["forged"] * 5
        off_clock = (datagram(4, key, time.time_ns() + s * 10**9) for s in (-3600, 3600))
        assert listening.fates(*off_clock) == ["replayed"] * 2
        assert listening.fates(datagram(5, key, user=1), datagram(5, key)) == [
            "malformed",
            "accepted",
        ]
        overtaken = datagram(6, key)
        for start in range(0, 300, 50):
            send(address, [datagram(block, key) for block in range(start, start + 50)])
            listening.messages(54 + start)
        assert listening.fates(overtaken, first) == ["replayed"] * 2
    assert listening.listener.dropped_messages == 12


def test_either_end_may_start_first_and_come_back(address, key):
    threads = set(threading.enumerate())
    listening, sending = Listening(address, key), Sending(address, key)
    with running(sending):
        sending.post(pdu(0), pdu(1))  # nobody listens
        for count in (1, 2):
            with running(listening):
                sending.post(pdu(count))
                listening.messages(count)
            sending.post(pdu(9))
    with running(listening):
        for count, sender in enumerate((sending, Sending(address, key)), 3):
            with running(sender):
                sender.post(pdu(0))
            listening.messages(count)
        assert listening.fates(heard := datagram(0, key)) == ["accepted"]
    for again in (listening, Listening(address, key)):
        with running(again):
            assert again.fates(heard, datagram(0, key)) == ["replayed", "accepted"]
    assert not [t for t in set(threading.enumerate()) - threads if "feedback" in t.name]


def test_a_whole_link_goes_on_after_lock_and_after_a_restart(address, key):
    link = over_udp(pl.link_config(antennas=4, design="mse"), address, key)

    def goes_on():
        before = link.listener.status()["accepted"]
        wait_until(lambda: link.listener.status()["accepted"] > before + 30)

    for _ in range(2):
        with running(link):
            goes_on()
            link.lock(), link.unlock()
            goes_on()
    assert link.listener.dropped_messages == 0


def test_a_new_process_refuses_what_was_sent_before_it(key):
    program = f"""
import time
from gnuradio.pilotloop._return_link import datagram, keys, replays
guard = replays.ReplayGuard(keys.load_key({key!r}), 0)
guard.admit(0, time.time_ns())
guard.admit(1, time.time_ns())
guard.admit(0, {time.time_ns()})
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert re.search(r"line 7.*Refused: it (has come before|is stamped)", result.stderr, re.DOTALL)


def test_a_port_in_use_is_named(address):
    with running(Listening(address)), pytest.raises(RuntimeError, match=f"{address[1]}: .* in use"):
        pl.run(Listening(address), timeout=30)


@pytest.mark.parametrize(
    "form", ["127.0.0.1:{}", "udp://127.0.0.1:{}", "localhost:{}", ":{}", "{}"]
)
def test_addresses_as_users_write_them(address, form):
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(address), ours.settimeout(30)
        with running(sending := Sending(form.format(address[1]))):
            sending.post(pdu(5, noise_variance=0.5))
        assert ours.recv(100) == datagram(5)


@pytest.mark.parametrize("block", [pl.feedback_sender, pl.feedback_listener])
def test_bad_arguments_are_named_and_no_key_is_shown(block, tmp_path, monkeypatch):
    (tmp_path / "blank").write_text("\n")
    monkeypatch.setenv("BLANK", "")
    monkeypatch.delenv("UNSET", raising=False)
    for arguments, complaint in [
        ({"address": "tcp://127.0.0.1:5556"}, "is not UDP"),
        ({"address": "127.0.0.1"}, "address must be"),
        ({"address": ("127.0.0.1", 70000)}, "port of address"),
        ({"key": b""}, "key is empty"),
        ({"key": ""}, "key must be"),
        ({"key": "hunter2"}, "key must be"),
        ({"key": "env:BLANK"}, "'BLANK' is empty"),
        ({"key": "env:UNSET"}, "'UNSET' is not set"),
        ({"key": tmp_path / "blank"}, "blank' is empty"),
        ({"key": f"file:{tmp_path}/absent"}, "absent' cannot be read"),
    ]:
        with pytest.raises(ValueError, match=complaint) as caught:
            block(CONFIG, **arguments)
        assert "hunter2" not in str(caught.value)
    block(pl.link_config(antennas=8, pilots=8, subcarriers=1024, feedback_bits=70_000))
    with pytest.raises(ValueError, match=r"8192 samples .* a UDP datagram holds 65507"):
        block(pl.link_config(antennas=8, pilots=8, subcarriers=1024))


def test_a_key_is_the_same_from_any_source_and_stays_hidden(
    address, key, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    (path := tmp_path / "link.key").write_bytes(b"\xef\xbb\xbf" + key + b" \r\n")
    monkeypatch.setenv("LINK_KEY", key.decode())
    for source in (key, path, f"file:{path}", "env:LINK_KEY"):
        with running(listening := Listening(address, source)):
            assert listening.fates(datagram(0, key), datagram(0, b"x")) == ["accepted", "forged"]
        assert key.decode() not in f"{vars(listening.listener)} {caplog.text}"
    assert "its MAC is wrong" in caplog.text


@pytest.mark.parametrize(("signed", "bits"), [(False, None), (True, None), (False, 23)])
def test_the_parser_takes_any_bytes(key, signed, bits):
    rng, key = np.random.default_rng(15), key if signed else None
    layout, accepted = Layout(resolved(pl.link_config(feedback_bits=bits)).frame, load_key(key)), 0
    notice = struct.pack(">2sBBBBHQ", b"PL", 1, 1, 0, 7, 0, 5)
    seeds = [datagram(5), notice, (DATA / "datagram_v1.bin").read_bytes()[:-16]]
    seeds += [(DATA / "datagram_v1_bits.bin").read_bytes()]
    for _ in range(8000):
        data = bytearray(seeds[rng.integers(4)])
        for place in rng.integers(len(data), size=rng.integers(4)):
            data[place] = (0, 0x7F, 0xFF, data[place] ^ 1 << rng.integers(8))[rng.integers(4)]
        if rng.random() < 0.3:
            data = data[: rng.integers(len(data) + 1)] + rng.bytes(rng.integers(30))
        data = bytes(data) + (hmac.digest(key, data, "sha256")[:16] if key else b"")
        with contextlib.suppress(Refused):
            report, stamp = layout.read(data)
            assert report.samples is None or np.isfinite(list(report.samples)).sum() == 3
            assert layout.write(report, stamp)[4:16] == data[4:16]
            accepted += 1
    assert 500 < accepted < 4000


def test_valid_datagrams_do_not_pile_up_behind_a_slow_block(address):
    class Stuck(gr.basic_block):
        def __init__(self):
            gr.basic_block.__init__(self, "stuck", None, None)
            self.message_port_register_in(port)
            self.set_msg_handler(port, self.take)

        def take(self, message):
            free.wait(60)

    port, free, graph = pmt.intern("in"), threading.Event(), gr.top_block()
    listener, stuck = pl.feedback_listener(CONFIG, address), Stuck()
    graph.msg_connect(listener, "out", stuck, "in")
    with running(graph), contextlib.ExitStack() as later:
        later.callback(free.set)
        for total in range(100, 1001, 100):
            send(address, map(datagram, range(100)))
            wait_until(lambda total=total: sum(listener.status().values()) == 2 * total)
        assert stuck.nmsgs(port) <= 256
        assert listener.status()["overflowed"] >= 743


@pytest.mark.parametrize(("realtime", "signed"), [(False, True), (True, False)])
def test_a_flood_does_not_stop_the_stream(address, key, rng, realtime, signed):
    config = pl.link_config(antennas=4, design="mse", realtime=realtime, delay=8)
    link = over_udp(config, address, key if signed else None)
    junk = [rng.bytes(size) for size in range(0, 1000, 20)] + list(map(datagram, range(50)))
    with running(link):
        for _ in range(50):
            send(address, junk)
            time.sleep(0.002)
        after = link.monitor.blocks
        wait_until(lambda: link.monitor.blocks > after + 100)
    counts = link.listener.status()
    assert counts["malformed"] and bool(counts["forged"]) == signed
    assert link.listener.failure is link.beamformer.failure is None


def test_a_listener_that_feeds_no_transmitter_keeps_quiet_in_a_silence(address):
    with running(listening := Listening(address)):
        time.sleep(0.4)
        assert listening.fates(datagram(5)) == ["accepted"]
        assert contents(listening.messages(1)[0])[0]["block"] == 5


def test_lock_step_does_without_a_datagram_that_never_comes(address):
    link = over_udp(pl.link_config(antennas=4, blocks=20), address)
    link.msg_disconnect(link.deframer, "feedback", link.sender, "in")
    only = gr_pdu.pdu_filter(pmt.intern("block"), pmt.from_long(5), True)
    link.msg_connect(link.deframer, "feedback", only, "pdus")
    link.msg_connect(only, "pdus", link.sender, "in")
    pl.run(link, timeout=60)
    assert link.monitor.summary()["lost_feedback"] == 1
    assert link.beamformer.dropped_messages == link.feedback.dropped_messages == 0
