"""Reports in a few bits: their layout, their error, and what they cost the loop."""

import math
import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal, random_covariance, shared_file, simulate
from numpy.testing import assert_allclose

# pilots, bits, subcarriers, receive antennas
KINDS = [
    (1, 8, 1, 1),
    (3, 9, 1, 1),
    (3, 13, 1, 1),
    (3, 18, 1, 1),
    (3, 24, 1, 1),
    (5, 47, 1, 1),
    (3, 61, 1, 2),
    (1, 128, 32, 1),
    (3, 128, 32, 1),
    (2, 400, 13, 2),
]


def make(pilots, bits, subcarriers, antennas):
    return pl.FeedbackCodec(pilots, bits, subcarriers=subcarriers, receive_antennas=antennas)


def by_the_manual(data, bits, count):
    """docs/feedback-bits.md, step by step."""
    text, at = "".join(f"{byte:08b}" for byte in data), 0

    def take(width):
        nonlocal at
        at += width
        return int(text[at - width : at] or "0", 2)

    long = bits >= 48
    code, variant = (take(8) / 4, take(4)) if long else (take(6), 0)
    scale = 2 ** (max(code / 3, code - 32) - 1)
    narrow, wider = divmod(min(bits - at, 48 * count), 2 * count)
    widths = [narrow + (index < wider) for index in range(2 * count)]
    if narrow >= (3 if long else 2):
        steps, variant = [2 / 2**width for width in widths], variant if long else code
        error = np.mean(np.square(steps)) / 6
    else:
        lost = np.mean([(1, 0.3634, 0.1188, 0.0374)[width] for width in widths])
        steps = [(0, 1.596, 0.996, 0.586)[width] / (1 - lost) for width in widths]
        error = (2 - 1 / count) * lost / (1 - lost)
    x = [(take(w) - (2**w - 1) / 2) * step * scale for w, step in zip(widths, steps, strict=True)]
    samples, m = np.array(x).view(complex), np.arange(count)
    chirp = 40503 * (variant + 1) * (m + 1) ** 2 % 65536 / 65536
    for _ in range(2):
        samples = np.exp(2j * np.pi * (np.outer(m, m) / count - chirp[:, None])) @ samples
        samples /= math.sqrt(count)
    return samples, 1 + error * scale**2


@pytest.mark.parametrize("kind", [*KINDS, (1, 100, 1, 1)])
def test_any_bytes_decode_as_the_manual_says(rng, kind):
    codec = make(*kind)
    for _ in range(3):
        data = rng.bytes(math.ceil(kind[1] / 8))
        samples, noise = codec.decode(data)
        expected, expected_noise = by_the_manual(data, kind[1], samples.size)
        assert_allclose(samples.ravel(), expected, atol=1e-9 * np.abs(expected).max())
        assert noise == pytest.approx(expected_noise)


def test_the_manuals_sample_report():
    codec = pl.FeedbackCodec(pilots=3, bits=24)
    assert codec.encode([10, 5j, -3 - 4j]).hex() == "38c70a"


@pytest.mark.parametrize("snr_db", [0, 30, 85, 150])
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_is_unbiased_and_as_large_as_declared(rng, kind, snr_db):
    codec, along, ratios = make(*kind), [], []
    for _ in range(400):
        clean = normal(rng, *codec.shape) * 10 ** ((snr_db + rng.uniform(0, 6)) / 20)
        gain = 10 ** rng.uniform(-9, 9)
        data = codec.encode(gain * clean, noise_variance=gain**2)
        samples, noise = codec.decode(data)
        assert len(data) == math.ceil(kind[1] / 8)
        along.append([np.vdot(clean, samples).real, np.vdot(clean, clean).real])
        ratios.append((1 + np.mean(np.abs(samples - clean) ** 2)) / noise)
    assert np.divide(*np.sum(along, axis=0)) == pytest.approx(1, abs=0.08)
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("kind", [(3, 24, 1, 1), (1, 128, 32, 1)])
def test_a_silent_pilot_gets_the_same_error_as_a_loud_one(rng, kind):
    codec, errors = make(*kind), []
    for _ in range(400):
        clean = normal(rng, *codec.shape)
        clean.flat[1::4] *= 300  # one pilot, or one comb
        samples, noise = codec.decode(codec.encode(clean))
        errors.append(np.abs(samples - clean).ravel() ** 2 / noise)
    assert np.mean(errors, axis=0).max() < 1.6


def test_the_errors_of_a_steady_wideband_signal_average_out(rng):
    codec, steady = make(1, 128, 32, 1), 100 * normal(rng, 1, 32)
    errors = [
        codec.decode(codec.encode(steady + normal(rng, 1, 32)))[0] - steady for _ in range(99)
    ]
    assert np.mean(np.abs(np.mean(errors, axis=0)) ** 2) < 0.15 * np.mean(np.abs(errors) ** 2)


@pytest.mark.parametrize("kind", KINDS)
def test_it_has_no_state_and_takes_silence_and_overload(rng, kind):
    codec = make(*kind)
    data = codec.encode(samples := 9 * normal(rng, *codec.shape))
    assert np.abs(codec.decode(codec.encode(0 * samples))[0]).mean() < 3
    assert np.vdot(samples, codec.decode(codec.encode(1e30 * samples))[0]).real > 1e9
    assert codec.encode(samples) == data == pickle.loads(pickle.dumps(codec)).encode(samples)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda codec: pl.FeedbackCodec(bits=7), "bits must be at least 8"),
        (lambda codec: pl.FeedbackCodec(pilots=0), "pilots"),
        (lambda codec: codec.encode([1, 2]), r"samples must have shape \(3,\)"),
        (lambda codec: codec.encode([1, 2, math.nan]), "samples must be finite"),
        (lambda codec: codec.encode([1, 2, 3], 0), "noise_variance"),
        (lambda codec: codec.encode([1, 2, 1e90], 1e-300), "far above noise_variance"),
        (lambda codec: codec.decode(b"ab"), "data has 2 bytes, and a report has 3"),
        (lambda codec: codec.decode("abc"), "data must be bytes"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(pl.FeedbackCodec())


def play(loop, codec, trace, blocks, scored, seed=0):
    """The gap in dB, and the mean innovation, over the last `scored` blocks."""
    rng, rows = np.random.default_rng(seed), []
    for block in blocks:
        h = trace[block]
        heard = (loop.pilots(block) * h).sum(axis=-1)
        heard += normal(rng, *heard.shape)
        loop.observe(block, *(codec.decode(codec.encode(heard)) if codec else [heard]))
        gain = np.sum(np.abs((loop.beam(block) * h).sum(axis=-1)) ** 2)
        rows.append((np.sum(np.abs(h) ** 2), gain, loop.normalised_innovation))
    perfect, gain, innovation = np.mean(rows[-scored:], axis=0)
    return 10 * np.log10(perfect / gain), innovation


@pytest.mark.parametrize("snr_db", [0, 50])
@pytest.mark.parametrize(
    "options",
    [
        {"design": "snr"},
        {"design": "mse", "delay": 5, "track_phase": True},
        {"design": "lookahead", "learn": True},
    ],
)
def test_the_filter_counts_the_quantisers_noise(rng, snr_db, options):
    model = pl.ChannelModel(random_covariance(rng, 8), 0.998)
    innovations = []
    for _ in range(3):
        trace = list(simulate(rng, model.covariance, model.coefficients, 700))
        loop = pl.Loop(model, pilot_snr_db=snr_db, beam="gain", **options)
        innovations.append(play(loop, pl.FeedbackCodec(), trace, range(700), 300)[1])
        assert loop.rejected_feedback <= 2
    assert np.mean(innovations) == pytest.approx(1, abs=0.2)


def costs(trace, pilots, blocks, counts):
    model = pl.ChannelModel.fit(trace[: blocks.start])
    gaps = []
    for bits in (None, *counts):
        codec = bits and pl.FeedbackCodec(pilots, bits, subcarriers=model.subcarriers)
        loop = pl.Loop(model, pilots, design="mse", beam="gain")
        gap, innovation = play(loop, codec, trace, blocks, len(blocks) - 100)
        assert innovation == pytest.approx(1, abs=0.2)
        gaps.append(gap)
    return np.subtract(gaps[1:], gaps[0])


def test_what_bits_cost_on_the_flat_traces():
    names = [f"traces/{kind}_32ant_{speed}kmh.npy" for kind in ("uma", "tgnb") for speed in (3, 30)]
    each = [costs(np.load(shared_file(name)), 3, range(1000, 1400), (24, 18)) for name in names]
    assert np.all(np.mean(each, axis=0) <= [0.12, 0.3])


@pytest.mark.parametrize("pilots", [1, 3])
def test_what_bits_cost_on_a_wideband_trace(pilots):
    trace = np.load(shared_file("traces/wide_uma_32x16_3kmh.npy"))
    assert costs(trace, pilots, range(800, 1050), [128]) <= 0.3
