"""The virtual radio against plain sums, through stock blocks alone."""

import numpy as np
import pytest
from rehearsals import needs_virtual_radio, play

pytestmark = needs_virtual_radio


def test_a_tone_shows_both_crystals_and_the_noise(tmp_path):
    script = """
    sink = soapy.sink("driver=lime", "fc32", 1, "", "", [""], [""])
    source = soapy.source("driver=rtlsdr", "fc32", 1, "", "bufflen=8192", [""], [""])
    for radio, rate in (sink, 500e3), (source, 250e3):
        radio.set_sample_rate(0, rate)
        radio.set_frequency(0, 400e6)
    graph, heard = gr.top_block(), blocks.vector_sink_c()
    tone = 0.15 * np.exp(2j * np.pi * np.arange(10) / 10)
    graph.connect(blocks.vector_source_c(tone, True), sink)
    graph.connect(source, blocks.head(8, 60_000), heard)
    graph.start()
    while len(heard.data()) < 60_000:
        time.sleep(0.05)
    graph.stop(), graph.wait()
    result = np.array(heard.data()[-4000:]).view(float).tolist()
    """
    heard = np.array(play(tmp_path, script, snr_db=20)).view(complex)
    hertz = np.abs(np.fft.fft(heard, 2**22)).argmax() / 2**22 * 250e3
    sent = (400e6 + 50e3) * (1 + 1e-6)  # a Lime's crystal is 1 ppm fast, and an RTL's 30 slow
    assert hertz == pytest.approx(sent / (1 - 30e-6) - 400e6, abs=0.5)
    still = heard * np.exp(-2j * np.pi * hertz / 250e3 * np.arange(len(heard)))
    assert 20 * np.log10(abs(still.mean())) == pytest.approx(-25, abs=0.2)
    noise = 0.056**2 / 100 + 2 * (1 / 128) ** 2 / 12  # with that of eight bits
    assert np.var(still) == pytest.approx(noise, rel=0.15)


def test_bursts_leave_at_their_times_and_late_ones_are_dropped(tmp_path):
    script = """
    stream = uhd.stream_args("fc32", channels=[0])
    sink = uhd.usrp_sink("type=x300", stream, "length")
    source = uhd.usrp_source("type=x300", stream)
    for radio in sink, source:
        radio.set_samp_rate(250e3)
        radio.set_center_freq(100e6)
    now, tags = sink.get_time_now().get_real_secs(), []
    for burst, when in enumerate([now - 0.01, now + 0.8, now + 0.9]):
        stamp = pmt.make_tuple(pmt.from_uint64(int(when)), pmt.from_double(when % 1))
        for key, value in ("tx_time", stamp), ("length", pmt.from_long(500)):
            tags.append(gr.python_to_tag([500 * burst, pmt.intern(key), value, pmt.PMT_F]))
    graph, heard = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c([0.15] * 1500, False, 1, tags), sink)
    graph.connect(source, heard)
    graph.start()
    while source.get_time_now().get_real_secs() < now + 1.2:
        time.sleep(0.05)
    graph.stop(), graph.wait()
    ((_, first),) = times(heard, "rx_time")
    edges = np.flatnonzero(np.diff(np.abs(heard.data()) > 0.028))
    result = (first + edges / 250e3 - now).tolist(), counts("transmitter")
    """
    edges, counts = play(tmp_path, script)
    assert np.diff(edges) * 250e3 == pytest.approx([480, 25_000 - 480, 480], abs=1.1)  # no tails
    assert edges[0] == pytest.approx(0.8, abs=1e-4)
    assert (counts["late"] >= 1, counts["gaps"]) == (True, 0)


def test_full_buffers_hold_a_sink_back_and_overflow_a_source(tmp_path):
    script = """
    sink = soapy.sink("driver=lime", "fc32", 1, "", "bufferLength=20400", [""], [""])
    source = soapy.source("driver=lime", "fc32", 1, "", "bufferLength=20400", [""], [""])
    for radio in sink, source:
        radio.set_sample_rate(0, 200e3)
    graph, heard = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.null_source(8), sink)
    graph.connect(source, blocks.throttle(8, 50e3), heard)
    start = time.monotonic()
    graph.start()
    while len(times(heard, "rx_time")) < 2:
        time.sleep(0.05)
    taken, seconds = sink.nitems_read(0), time.monotonic() - start
    graph.stop(), graph.wait()
    result = taken - seconds * 200e3, times(heard, "rx_time")[:2], counts("transmitter")
    """
    ahead, ((_, start), (offset, resumed)), counts = play(tmp_path, script)
    assert ahead <= 20_400 + 2040
    assert (resumed - start) * 200e3 - offset > 20_400
    assert counts["overflows"] >= 1
