"""A recording as the emulator's interference."""

import gzip
import json
import tracemalloc

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._recordings import interference
from helpers import command, command_json, db, normal
from links import run_link
from numpy.testing import assert_allclose
from scipy import signal

RATE, CARRIER = 500e3, 2e9  # the single carrier's


def sigmf(folder, samples, rate=RATE, captures=({},), datatype="cf32_le", channels=1):
    described = {"core:datatype": datatype, "core:num_channels": channels}
    described |= {"core:sample_rate": rate} if rate else {}
    (folder / "other.sigmf-meta").write_text(
        json.dumps({"global": described, "captures": captures})
    )
    np.asarray(samples, "c8" if datatype == "cf32_le" else None).tofile(folder / "other.sigmf-data")
    return folder / "other.sigmf-meta"


def raw(folder, samples, name="other.cf32"):
    np.asarray(samples).tofile(folder / name)
    return folder / name


def tones(rate, *frequencies, seconds=0.05):
    return np.exp(2j * np.pi * np.outer(np.arange(rate * seconds) / rate, frequencies)).sum(axis=1)


def played(path, count=20_000, **settings):
    link = resolved(pl.link_config(waveform=True, interference=path, **settings))
    chunks, pieces = interference.Interference(link.channel, RATE).looped(), []
    while sum(map(len, pieces)) < count:
        pieces.append(next(chunks))
    return np.concatenate(pieces)[:count]


def noise_only(chunk=10**6, **settings):
    """Each port's samples before the waveform starts."""
    config = pl.link_config(waveform=True, antennas=2, blocks=1, start_delay=70_000, **settings)
    graph, transmitter, air = gr.top_block(), pl.transmitter(config), pl.channel_emulator(config)
    graph.connect(blocks.vector_source_c([1j], True), transmitter, air)
    sinks = [blocks.vector_sink_c() for _ in range(config.receive_antennas)]
    for port, sink in enumerate(sinks):
        graph.connect((air, port), sink)
    pl.run(graph, timeout=30, max_noutput_items=chunk)
    return np.array([sink.data()[:70_000] for sink in sinks])


def test_it_is_looped_at_its_power_over_the_noise_at_every_antenna(tmp_path, rng):
    burst = 1e-3 * normal(rng, 1000) * (np.arange(1000) < 300)
    ofdm = {"subcarriers": 16, "sample_rate": RATE, "receive_antennas": 2}
    noise = noise_only(**ofdm)
    added = noise_only(777, interference=sigmf(tmp_path, burst), interference_db=7, **ofdm) - noise
    assert_allclose(db(np.mean(abs(added) ** 2, axis=1) / np.mean(abs(noise) ** 2)), 7, atol=0.05)
    gains = added[:, :1] / burst[0]
    assert_allclose(added, gains * np.tile(burst, 70), atol=1e-6)
    assert abs(np.angle(gains[0] / gains[1])) > 0.1


@pytest.mark.parametrize(
    ("rate", "offset", "recorded", "heard"),
    [
        (2e6, 300e3, [-200e3, 100e3, -900e3], 100e3),  # wider, with neighbours that must go
        (48e3, -200e3, [10e3], -190e3),  # narrower, and further off than its own rate
        (RATE, 400e3, [-220e3, 100e3], 180e3),  # partly in the band
        (2.048e6, 0, [-50e3], -50e3),
    ],
)
def test_another_rate_and_centre_are_converted_with_no_aliases(
    tmp_path, rate, offset, recorded, heard
):
    path = sigmf(tmp_path, tones(rate, *recorded), rate, [{"core:frequency": CARRIER + offset}])
    samples = played(path)[1000:]
    frequencies, powers = signal.periodogram(
        samples, RATE, ("kaiser", 12), detrend=False, return_onesided=False
    )
    is_near = abs(frequencies - heard) < 200
    assert db(powers[~is_near].sum() / powers[is_near].sum()) < -60
    assert np.mean(abs(samples) ** 2) == pytest.approx(1, abs=0.02)


def test_every_kind_of_file_gives_the_same_samples(tmp_path, rng):
    parts = rng.integers(-2000, 2000, (3000, 2)).astype("<i2")
    samples = parts @ [1, 1j]
    np.save(tmp_path / "other.npy", samples)
    (tmp_path / "other.cf32.gz").write_bytes(gzip.compress(samples.astype("c8").tobytes()))
    for path in (
        raw(tmp_path, samples.astype("c8"), "other.bin"),
        raw(tmp_path, parts, "other.sc16"),
        sigmf(tmp_path, parts, None, datatype="ci16_le"),
        tmp_path / "other.npy",
        tmp_path / "other.cf32.gz",
    ):
        expected = np.tile(samples, 2) / np.sqrt(np.mean(abs(samples) ** 2))
        assert_allclose(played(path, 6000, interference_rate=RATE), expected, atol=1e-6)


def test_a_long_recording_is_not_held_in_memory(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(interference, "_MOST_KEPT", 2**16)
    samples = np.tile(normal(rng, 2**16).astype("c8"), 128)
    path = raw(tmp_path, samples)
    link = resolved(pl.link_config(waveform=True, interference=path, interference_rate=RATE))
    tracemalloc.start()
    chunks = interference.Interference(link.channel, RATE).looped()
    energies = [np.mean(abs(next(chunks)) ** 2) for _ in range(130)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(energies, 1, rtol=1e-4)
    assert peak < samples.nbytes / 2


ONES = np.ones(1000, "c8")
RETUNED = [{"core:frequency": CARRIER}, {"core:sample_start": 500, "core:frequency": 1e9}]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda at: raw(at, []), "empty"),
        (lambda at: sigmf(at, []), "no samples"),
        (lambda at: sigmf(at, 0 * ONES), "every sample is 0"),
        (lambda at: sigmf(at, np.r_[ONES, np.nan]), "sample 1000 .* is not finite"),
        (lambda at: sigmf(at, np.ones(1000, "<f4"), datatype="rf32_le"), "are real"),
        (lambda at: raw(at, np.linspace(1, 2, 1000, dtype="f4"), "other.f32"), "are real"),
        (lambda at: sigmf(at, ONES, channels=2), "2 channels"),
        (lambda at: raw(at, ONES), "set interference_rate"),
        (lambda at: sigmf(at, ONES, None), "set interference_rate"),
        (lambda at: sigmf(at, ONES, captures=RETUNED), "changes: set interference_offset_hz"),
        (lambda at: sigmf(at, ONES, captures=[{"core:frequency": 2.4e9}]), "set carrier_hz"),
        (lambda at: sigmf(at, tones(2e6, 7e5) * np.hanning(100_000), 2e6), "silent within"),
        (lambda at: sigmf(at, ONES[:3], 2e7), "shorter than one sample"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, make, cause):
    config = pl.link_config(waveform=True, interference=make(tmp_path))
    with pytest.raises(ValueError, match=f"other.*{cause}"):
        pl.channel_emulator(config)


def test_white_interference_costs_a_link_what_as_much_noise_would(tmp_path, rng):
    settings = {"waveform": True, "subcarriers": 48, "antennas": 4, "blocks": 60, "warmup": 30}
    path = sigmf(tmp_path, normal(rng, 100_003), 2e6)
    jammed = run_link(
        interference=path, interference_db=db(9), pilot_snr_db=25, data_snr_db=25, **settings
    )
    noisy = run_link(pilot_snr_db=15, data_snr_db=15, **settings)
    assert jammed["measured_snr_db"] == pytest.approx(noisy["measured_snr_db"], abs=0.4)


def test_a_scenario_finds_it_beside_itself_and_no_output_lands_on_it(tmp_path, rng):
    path = sigmf(tmp_path, normal(rng, 1000))
    (scenario := tmp_path / "jam.toml").write_text(
        'waveform = true\nblocks = 5\ninterference = "other.sigmf-meta"'
    )
    assert command_json("run", scenario)["settings"]["interference"] == str(path)
    refused = command("run", scenario, "--record", tmp_path / "other")
    assert "would overwrite the input" in refused.stderr
    assert "interference needs waveform" in command("run", scenario, "--no-waveform").stderr
