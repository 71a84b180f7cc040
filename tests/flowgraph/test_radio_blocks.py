"""What radio_sink and radio_source tell a driver, as the virtual radio has it afterwards."""

import pytest
from rehearsals import needs_virtual_radio, play

pytestmark = needs_virtual_radio

LINK = """
    def link(**changes):
        usual = dict(antennas=2, subcarriers=48, waveform=True, realtime=True, sample_rate=1.25e6)
        return pl.link_config(**usual | changes)
    def sink(radio, config=link(), **changes):
        return pl.radio_sink(config, radio, **dict(carrier_hz=2.45e9, gain_db=10) | changes)
    def source(radio, config=link(), **changes):
        return pl.radio_source(config, radio, **dict(carrier_hz=915e6, gain_db=10) | changes)
"""


def test_each_channel_is_set_up(tmp_path):
    script = """
    usrp, lime = sink("b210", gain_db=33).radio, sink("lime", carrier_hz=915e6)
    lime.set_gain(20), lime.set_gain(500), lime.set_gain("loud")
    lime = lime.radio
    usrps = [source("n310", link(sample_rate=rate)).radio for rate in (1.25e6, 1.92e6)]
    usrps.append(source("b210", link(sample_rate=8e6, receive_antennas=2)).radio)
    wide = source("b210", link(sample_rate=40e6)).radio
    result = [
        [[usrp.get_center_freq(at), usrp.get_gain(at), usrp.get_antenna(at)] for at in (0, 1)],
        [[lime.get_bandwidth(at), lime.get_gain(at), lime.get_antenna(at)] for at in (0, 1)],
        [each.get_clock_rate() for each in usrps],
        wide.get_center_freq(0),
    ]
    """
    usrp, lime, clocks, wide = play(tmp_path, LINK + script)
    assert usrp == [[2.45e9, 33, "TX/RX"]] * 2
    assert lime == [[5e6, 20, "BAND1"]] * 2
    assert clocks == [125e6, 122.88e6, 16e6]
    assert wide == 915e6  # its master clock leaves no room for an LO offset


REFUSALS = {
    'sink("rtlsdr")': "radio must be one of b210, x310, n310, usrp, lime, bladerf, not 'rtlsdr'",
    'source("")': "radio must be one of",
    'sink("b210", pl.link_config(waveform=True))': "needs the setting realtime",
    'source("b210", pl.link_config())': "needs the setting waveform",
    'sink("lime", link(timed_bursts=True))': "timed_bursts needs a USRP",
    'sink("x310", link(sample_rate=1.3e6))': "cannot make the sample_rate 1300000",
    'source("rtlsdr", link(sample_rate=500e3))': "Unsupported sample rate",
    'source("rtlsdr", carrier_hz=2.45e9)': "carrier_hz must be from 2.4e+07 to 1.764e+09",
    'sink("lime", gain_db=70)': "gain_db must be from -12 to 64",
    'sink("lime", antenna="TX")': "Antenna TX at channel 0 is not supported",
    'source("pluto", link(receive_antennas=2))': "a Pluto has one port",
    'source("pluto", gain_db=85)': "gain_db must be from -1 to 73",
    'source("pluto", carrier_hz=7e9)': "carrier_hz must be from",
    'sink("lime", link(antennas=4))': "2 channels to transmit on, not 4",
}


def test_what_a_radio_cannot_do_is_refused_by_name(tmp_path):
    script = f"""
    result = {{}}
    for attempt in {list(REFUSALS)}:
        try:
            eval(attempt)
        except ValueError as error:
            result[attempt] = str(error)
    """
    errors = play(tmp_path, LINK + script)
    assert [each for each, cause in REFUSALS.items() if cause not in errors.get(each, "")] == []


@pytest.mark.parametrize("timed_bursts", [False, True])
def test_a_usrp_lends_its_time_and_its_late_samples_are_counted(tmp_path, timed_bursts):
    script = f"""
    import ctypes
    config = link(timed_bursts={timed_bursts}, lead=4, delay=16)
    graph, usrp, sent = gr.top_block(), sink("b210", config), blocks.vector_sink_c(2)
    usrp.radio.set_time_now(uhd.time_spec(5000.0))
    graph.connect(blocks.null_source(8), transmitter := pl.transmitter(config), usrp)
    graph.connect(transmitter, sent)
    graph.start()
    while len(sent.data()) < 2 * 10 * 1250:
        time.sleep(0.02)
    ctypes.pythonapi.usleep(200_000)  # with the GIL
    while not usrp.monitor.counts["late_bursts"]:
        time.sleep(0.02)
    graph.stop(), graph.wait()
    result = times(sent, "tx_time")
    """
    offsets, times = zip(*play(tmp_path, LINK + script, slowdown=4), strict=True)
    assert 5000 < times[0] < 5005
    assert len(offsets) >= 10 if timed_bursts else offsets == (0,)


def test_an_rtlsdrs_wrong_time_is_withheld(tmp_path):
    script = """
    graph, result = gr.top_block(), {}
    sinks = {name: blocks.vector_sink_c() for name in ("rtlsdr", "lime")}
    for name, heard in sinks.items():
        graph.connect(source(name), blocks.head(8, 5000), heard)
    pl.run(graph, timeout=30)
    result = {name: sorted({str(tag.key) for tag in heard.tags()}) for name, heard in sinks.items()}
    """
    assert play(tmp_path, LINK + script) == {
        "rtlsdr": ["rx_freq", "rx_rate"],
        "lime": ["rx_freq", "rx_rate", "rx_time"],
    }
