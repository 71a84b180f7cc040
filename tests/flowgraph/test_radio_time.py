"""The times that a transmitter gives a USRP. No radio is opened here: the rehearsals do that."""

import time
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from helpers import wait_until
from links import running

OFDM = {"subcarriers": 16, "fft_size": 20, "symbol_rate": 2e3, "block_length": 20}


def transmit(clock, **settings):
    """Frames of 10 ms and 500 samples. Returns them, the times, and the tags that end bursts."""
    usual = {"antennas": 4, "waveform": True, "realtime": True, "symbol_rate": 25e3, "blocks": 12}
    graph, sent = gr.top_block(), blocks.vector_sink_c(4)
    transmitter = pl.transmitter(pl.link_config(**usual | settings), clock=clock)
    graph.connect(blocks.vector_source_c([1j], True), transmitter, sent)
    pl.run(graph, timeout=30)
    tags = {"tx_time": {}, "packet_len": {}, "tx_eob": {}}
    for tag in sent.tags():
        if str(tag.key) in tags:
            tags[str(tag.key)][tag.offset] = tag.value
    for when in tags["tx_time"].values():  # as gr-uhd reads it
        assert pmt.is_uint64(pmt.tuple_ref(when, 0))
        assert 0 <= pmt.to_double(pmt.tuple_ref(when, 1)) < 1
    times = {at: sum(pmt.to_python(when)) for at, when in tags["tx_time"].items()}
    return np.reshape(sent.data(), (-1, 4)), times, tags["packet_len"] | tags["tx_eob"]


def radio_time():
    return time.monotonic() + 1234.5


@pytest.mark.parametrize("waveform", [{}, OFDM], ids=["one", "ofdm"])
def test_bursts_are_whole_and_timed_and_end_in_silence(waveform):
    start = radio_time()
    samples, times, lengths = transmit(pl.radio_clock(radio_time), timed_bursts=True, **waveform)
    (length,) = set(map(pmt.to_long, lengths.values()))
    assert sorted(times) == sorted(lengths) == list(range(0, len(samples), length))
    assert length < 500
    assert np.diff(sorted(times.values())) == pytest.approx([0.01] * 11, abs=1e-7)
    assert start < times[0] < radio_time()
    assert not samples.reshape(12, length, 4)[:, -24:].any()  # an X310 drops about 20


def test_a_stream_on_a_radios_clock_has_one_timed_start():
    start = radio_time()
    samples, times, lengths = transmit(pl.radio_clock(radio_time))
    assert (len(samples) % 500, list(times), lengths) == (0, [0], {})
    assert start < times[0] < radio_time()


def test_a_stream_gets_a_new_time_when_the_radios_is_set_back():
    asked = []

    def ask_radio():
        asked.append(1)
        return radio_time() - 100 * (len(asked) > 1)

    _, times, ends = transmit(pl.radio_clock(ask_radio), blocks=150)
    first, second = times.items()
    assert list(ends) == [second[0] - 1]
    assert second[1] - first[1] == pytest.approx(second[0] / 50e3 - 100, abs=0.5)


def test_a_stream_on_any_other_clock_has_no_times():
    assert transmit(radio_time)[1:] == ({}, {})


@pytest.mark.parametrize(("ask_takes", "most_asks"), [(50e-6, 101), (3e-3, 11)])
@pytest.mark.parametrize("ppm", [-50, 50])
def test_a_radio_is_asked_seldom_and_a_stalled_ask_moves_nothing(
    monkeypatch, ask_takes, most_asks, ppm
):
    now, asks = [0.0], []
    monkeypatch.setattr(
        "gnuradio.pilotloop._blocks.radios.clock.time", SimpleNamespace(monotonic=lambda: now[0])
    )

    def radio():
        return 77 + now[0] * (1 + 1e-6 * ppm)

    def ask_radio():
        now[0] += ask_takes / 2 + 0.03 * (len(asks) == 4)
        asks.append(radio())
        now[0] += ask_takes / 2
        return asks[-1]

    clock, errors = pl.radio_clock(ask_radio), []
    while now[0] < 100:
        now[0] += 0.01
        errors.append(clock() - radio())
    assert 8 < len(asks) <= most_asks
    assert np.abs(errors).max() < ask_takes / 2 + 1.1e-3


def test_the_radios_reports_are_counted():
    def report(*events):
        codes = pmt.PMT_NIL
        for event in events:
            codes = pmt.list_add(codes, pmt.intern(event))
        details = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), codes)
        details = pmt.dict_add(
            details, pmt.intern("time_spec"), pmt.cons(pmt.from_long(1), pmt.from_double(0.5))
        )
        return pmt.cons(pmt.intern("uhd_async_msg"), details)

    graph, monitor = gr.top_block(), pl.burst_monitor()
    graph.msg_connect(
        blocks.message_strobe(report("burst_ack"), 50), "strobe", monitor, "async_msgs"
    )
    for message in (
        pmt.PMT_T,
        report("time_error"),
        report("underflow", "time_error"),
        report("seq_error"),
    ):
        monitor.to_basic_block()._post(pmt.intern("async_msgs"), message)
    with running(graph):
        wait_until(lambda: monitor.counts["sequence_errors"])
    assert monitor.counts == {"late_bursts": 2, "underflows": 1, "sequence_errors": 1}
    assert monitor.dropped_messages == 1
