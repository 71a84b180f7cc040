"""What `pilotloop run` emulates of a radio's front end."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulated_link import EmulatedLink
from gnuradio.pilotloop._blocks.impairments import connect_impairments
from gnuradio.pilotloop._config.link import resolved
from numpy.testing import assert_allclose

ONE_ANTENNA = 0.3  # the RMS that 4 antennas at 0.15 give through one of them


def impaired(samples, **settings):
    link = resolved(pl.link_config(waveform=True, antennas=4, **settings))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(samples)
    graph.connect(connect_impairments(graph, source, link.frame, link.channel), sink)
    pl.run(graph, timeout=30)
    return np.array(sink.data())


def test_dc_and_the_tone_have_their_levels_and_frequency():
    heard = impaired(np.zeros(5000), dc_db=0, tone_db=-6, tone_hz=-30e3)
    expected = np.zeros(5000)
    expected[[0, -300]] = ONE_ANTENNA, ONE_ANTENNA * 10**-0.3
    assert_allclose(abs(np.fft.fft(heard)) / 5000, expected, atol=1e-4)


def test_phase_noise_has_its_linewidth_and_follows_the_seed():
    heard, again, other = (
        impaired(np.ones(100_000), linewidth_hz=2000, seed=seed) for seed in (5, 5, 6)
    )
    # A line that is B wide at half its height has the autocorrelation exp(-pi B t).
    correlation = np.mean(heard[50:] * heard[:-50].conj())
    assert correlation == pytest.approx(np.exp(-np.pi * 2000 * 50 / 500e3), abs=0.04)
    assert_allclose(abs(heard), 1, atol=1e-4)
    assert_allclose(again, heard, atol=1e-6)
    assert abs(other - heard).max() > 1


def test_i_and_q_clip_apart():
    heard = impaired([0.1 - 0.2j, 5 + 0.1j, -5 - 5j], clip_db=20 * np.log10(2))
    assert_allclose(heard, [0.1 - 0.2j, 0.6 + 0.1j, -0.6 - 0.6j], atol=1e-6)


def test_a_link_survives_them_all_and_names_the_interference():
    faults = {"dc_db": 15, "tone_db": 5, "tone_hz": 41e3, "linewidth_hz": 1, "clip_db": 25}
    link_settings = {"pilot_snr_db": 20, "data_snr_db": 20, "blocks": 60, "warmup": 5}
    config = pl.link_config(
        waveform=True, antennas=4, cfo_hz=50, receiver_gain_db=-20, **link_settings, **faults
    )
    pl.run(link := EmulatedLink(config), timeout=30)
    status = link.receiver.status()
    assert (status["frames"], link.monitor.summary()["ber"]) == (60, 0)
    assert status["tone_hz"] == pytest.approx(41e3, abs=5)
    assert status["dc_dbfs"] == pytest.approx(20 * np.log10(ONE_ANTENNA) - 5, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dc_db": 0}, "dc_db needs waveform"),
        ({"waveform": True, "tone_db": 0, "tone_hz": 3e5}, "tone_hz 300000 is outside"),
    ],
)
def test_settings_that_cannot_be_emulated_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        pl.link_config(**settings)
