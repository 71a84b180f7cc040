import numpy as np
import pytest
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._air import frame
from gnuradio.pilotloop._air.demodulator import Demodulator, Heard
from gnuradio.pilotloop._air.modulator import Modulator
from gnuradio.pilotloop._config.settings import Settings
from helpers import normal
from numpy.testing import assert_allclose
from scipy import signal

SETTINGS = Settings(waveform=True)


def bursts(rng, count, settings=SETTINGS, first_block=0):
    """Frames from 4 antennas over one fixed channel, and their pilots as they should sound."""
    modulator, channel = Modulator(settings, 4), normal(rng, 4)
    beam = np.sqrt(10) * channel.conj() / np.linalg.norm(channel)
    pilots = normal(rng, count, settings.pilots, 4)
    payload = np.ones(settings.reference_symbols + settings.data_symbols)
    frames = [
        modulator.burst(7, first_block + at, 5, pilots[at], payload, beam, True)
        for at in range(count)
    ]
    return np.append(np.concatenate(frames) @ channel, np.zeros(600)), pilots @ channel


def heard_in(samples, chunk=10**9, settings=SETTINGS, demodulator=None):
    demodulator = demodulator or Demodulator(settings, 4)
    parts = (samples[first : first + chunk] for first in range(0, len(samples), chunk))
    return [each for part in parts for each in demodulator.feed(part) if isinstance(each, Heard)]


@pytest.mark.parametrize("rate", [2, 5])
def test_the_pulse_is_gnu_radios_root_raised_cosine(rng, rate):
    from gnuradio.filter import firdes

    taps = np.array(firdes.root_raised_cosine(1, rate, 1, 0.35, 12 * rate + 1))
    symbols, beams, beam_of = normal(rng, 200) / 2, normal(rng, 4, 3), rng.integers(4, size=200)
    rows = symbols[:, None] * beams[beam_of]
    expected = signal.upfirdn(taps / np.linalg.norm(taps), rows, rate, axis=0)
    shaped = _native.Pulse(rate).shape(symbols, beams, beam_of)
    assert_allclose(shaped[: len(expected)], expected, atol=1e-3)


def test_the_code_is_the_standard_one_and_corrects_four_errors(rng):
    bits = rng.integers(2, size=72)
    taps = [[int(digit) for digit in f"{generator:07b}"] for generator in (0o171, 0o133)]
    coded = 2.0 * np.array([np.convolve(bits, each) % 2 for each in taps]) - 1
    scrambler, header = np.exp(2j * np.pi * rng.random(78)), np.packbits(bits).tobytes()

    def symbols(levels):
        """Each output's bits in pairs, and the two outputs in turn."""
        return scrambler * (levels[:, ::2] + 1j * levels[:, 1::2]).T.ravel() / np.sqrt(2)

    code = _native.HeaderCode(scrambler)
    assert_allclose(code.encode(header, [5]), [5, *symbols(coded)])
    for _ in range(50):
        soft = coded.T.flatten()
        soft[rng.integers(130) + rng.permutation(20)[:4]] *= -1
        assert code.decode(symbols(soft.reshape(-1, 2).T), np.ones(4)) == header


@pytest.mark.parametrize("gains", [(1j, 0, -1, 0), (0, 1, 0, 1j)])
def test_either_pair_of_branches_carries_the_whole_header(gains):
    header, gains = frame.Header(200, 65535, 0xBEEF, 109), np.array(gains)
    heard = frame.known_symbols(header) * gains[frame.BRANCHES]
    assert frame.read_header(heard[len(frame.PREAMBLE) :], gains) == header


@pytest.mark.parametrize("rate", [2, 3])
def test_pilots_keep_their_amplitudes_and_phases(rng, rate):
    settings = Settings(waveform=True, samples_per_symbol=rate)
    samples, pilots = bursts(rng, 6, settings)
    samples = np.append(np.zeros(333), samples)
    late = np.fft.ifft(
        np.fft.fft(samples) * np.exp(-2j * np.pi * 0.37 * np.fft.fftfreq(len(samples)))
    )
    heard = heard_in(
        1e-4 * late * np.exp(2j * np.pi * 0.15 / rate * np.arange(len(late))), settings=settings
    )
    assert [each.block for each in heard] == list(range(6))
    ratios = [
        np.vdot(sent, each.pilots) / np.vdot(sent, sent)
        for each, sent in zip(heard, pilots, strict=True)
    ]
    assert_allclose(np.abs(ratios), abs(ratios[0]), rtol=0.03)
    for each, sent, ratio in zip(heard, pilots, ratios, strict=True):
        assert_allclose(each.pilots / ratio, sent, atol=0.03 * abs(pilots).max())


def test_the_noise_is_measured_and_chunks_do_not_matter(rng):
    samples = bursts(rng, 60)[0]
    samples += 0.05 * normal(rng, len(samples))
    whole = heard_in(samples)
    assert np.mean([each.noise_variance for each in whole]) == pytest.approx(0.05**2, rel=0.08)
    assert [each.gain for each in heard_in(samples, 37)] == [each.gain for each in whole]


@pytest.mark.parametrize("lost", [1, 137, 1000, 1001, 5260])
def test_it_decodes_again_within_five_frames_of_lost_samples(rng, lost):
    samples = bursts(rng, 40)[0]
    demodulator = Demodulator(SETTINGS, 4)
    gapped = np.delete(samples, slice(5200, 5200 + lost))
    blocks = [
        each.block
        for each in heard_in(gapped + 0.03 * normal(rng, len(gapped)), demodulator=demodulator)
    ]
    assert set(blocks) >= {*range(10), *range((5200 + lost) // 500 + 2, 40)}
    assert demodulator.missed_frames >= 40 - len(blocks)


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "nan"])
def test_no_frame_is_found_where_there_is_none(rng, kind):
    time = np.arange(10**6 if kind == "noise" else 10**4)
    samples = {
        "noise": normal(rng, len(time)),
        "zeros": 0 * time,
        "tone": np.exp(0.1j * time),
        "nan": np.nan * time,
    }
    assert not heard_in(samples[kind], 4096)


def test_block_numbers_go_on_past_sixteen_bits(rng):
    assert [each.block for each in heard_in(bursts(rng, 4, first_block=65534)[0])] == list(
        range(65534, 65538)
    )


def test_other_settings_are_reported_and_not_decoded(rng, caplog):
    demodulator = Demodulator(SETTINGS, 4)
    assert not heard_in(
        bursts(rng, 6, Settings(waveform=True, pilots=2))[0], demodulator=demodulator
    )
    assert demodulator.mismatched_frames == 5
    assert caplog.text.count("other settings") == 1
