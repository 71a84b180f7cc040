"""The symbol-level air interface, the emulator's samples, and what their bindings refuse."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._air import air_interface
from gnuradio.pilotloop._air.symbols import chirp
from gnuradio.pilotloop._link.link import resolved
from helpers import normal
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats


def interface(**settings):
    return air_interface(resolved(pl.link_config(**settings)).frame)


def items(*shape):
    return np.zeros(shape, np.complex64)


def noise_from(source, count):
    _native.SymbolMedium(1, 1).propagate(items(count, 1), [], [source], [heard := items(count)])
    return heard


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("antennas", [1, 3, 4, 19])
def test_at_symbol_level_a_frame_is_pilots_then_symbols_along_the_beam(rng, antennas):
    modulator = interface(antennas=antennas, block_length=20, gain="reference").modulator()
    pilots, beam, data = normal(rng, 3, antennas), normal(rng, antennas), normal(rng, 9)
    sent = items(20, antennas)
    modulator.open(1, 0, pilots)
    modulator.render(0, sent[:3])
    assert modulator.close([(beam, 9.0, 0.0, data)]) == 1
    modulator.render(3, sent[3:])
    along_beam = np.outer(np.r_[chirp(4), data, np.zeros(4)], 3 * beam)
    assert_allclose(sent, np.r_[pilots, along_beam], atol=1e-5)


@pytest.mark.parametrize("gain", ["told", "reference"])
@pytest.mark.parametrize(("chunk", "room"), [(1, 1), (7, 100), (100, 3)])
def test_at_symbol_level_tags_lead_to_the_pilots_and_the_data(rng, gain, chunk, room):
    demodulator = interface(block_length=20, gain=gain, reference_symbols=4).demodulator()
    pilots, data, counts = normal(rng, 3, 3), normal(rng, 3, 13), [13, 0, 5]
    gains = [2.0, 3.0, 0.5] if gain == "told" else normal(rng, 3)
    pilots[1, 2] = np.nan
    stream = np.concatenate(
        [np.r_[pilots[k], gains[k] * np.r_[chirp(4), data[k]]] for k in range(3)]
    )
    frame_tags = [(20 * k, 8, 40 + k) for k in range(3)]
    data_tags = [(20 * k + 3, counts[k], abs(gains[k]), 1, 0) for k in range(3)]
    reports, starts, symbols, first = [], [], [], 0
    while first < len(stream) or demodulator.has_data:
        part, out = stream[first : first + chunk], items(room)
        tags = [
            [(at - first, *rest) for at, *rest in each if first <= at < first + chunk]
            for each in (frame_tags, data_tags)
        ]
        reception = demodulator.receive(part, out, *tags)
        reports += reception.reports
        starts += [(len(symbols) + at, *rest) for at, *rest, _ in reception.starts]
        symbols += list(out[: reception.produced])
        first += chunk
    assert [(each.epoch, each.block) for each in reports] == [(8, 40), (8, 41), (8, 42)]
    assert_allclose([reports[0].pilots, reports[2].pilots], pilots[::2], atol=1e-6)
    assert reports[1].pilots is None
    assert_allclose(starts, [(0, 8, 40, gains[0]), (13, 8, 42, gains[2])], atol=1e-6)
    assert_allclose(symbols, np.r_[data[0], data[2, :5]], atol=1e-5)
    assert demodulator.status() == {"frames": 3}


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("antennas", [1, 3, 4, 19])
def test_each_item_passes_its_own_channel_and_chunks_do_not_matter(rng, antennas):
    sent = normal(rng, 50, antennas).astype(np.complex64)
    channels, noise, whole, split = normal(rng, 2, antennas), normal(rng, 50), items(50), items(50)
    medium = _native.SymbolMedium(antennas, 1)
    medium.propagate(sent, [(0, [channels[0]]), (21, [channels[1]])], [noise], [whole])
    assert_allclose(
        whole, np.r_[sent[:21] @ channels[0], sent[21:] @ channels[1]] + noise, atol=1e-5
    )
    for at in range(50):
        one = slice(at, at + 1)
        medium.propagate(sent[one], [(0, [channels[int(at >= 21)]])], [noise[one]], [split[one]])
    assert_array_equal(split, whole)


@pytest.mark.usefixtures("every_instruction_set")
def test_the_waveforms_noise_is_white_circular_and_gaussian():
    noise = noise_from(_native.GaussianNoise(5, 0.25), 2_000_000).astype(complex) / 0.25
    parts = np.sqrt(2) * noise.view(float)
    edges = np.r_[-np.inf, np.linspace(-4.4, 4.4, 177), np.inf]
    expected = len(parts) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(parts, edges)[0], expected).pvalue > 1e-3
    limit = 4 / np.sqrt(len(noise))
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=limit)
    assert abs(np.corrcoef(noise.real**2, noise.imag**2)[0, 1]) < limit
    for lag in range(1, 18):  # past the next draw of the same generator
        assert abs(np.mean(parts[lag:] * parts[:-lag])) < limit
    assert stats.kstest(np.angle(noise), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


def test_the_waveforms_noise_has_a_true_tail():
    source, edges = _native.GaussianNoise(7, 1), np.r_[8:15, np.inf]
    powers = (abs(noise_from(source, 1_000_000)) ** 2 for _ in range(40))
    counts = sum(np.histogram(each[each > 8], edges)[0] for each in powers)
    expected = 40e6 * -np.diff(np.exp(-edges))
    assert np.all(abs(counts - expected) < 4 * np.sqrt(expected))


@pytest.mark.usefixtures("every_instruction_set")
def test_the_waveforms_noise_follows_from_its_seed_alone():
    whole, source = noise_from(_native.GaussianNoise(5, 1), 3000), _native.GaussianNoise(5, 1)
    assert_array_equal(np.concatenate([noise_from(source, n) for n in (1, 0, 999, 2000)]), whole)
    assert not np.any(noise_from(_native.GaussianNoise(6, 1), 3000) == whole)
    _native.use_instruction_set("portable")
    assert_allclose(noise_from(_native.GaussianNoise(5, 1), 3000), whole, atol=1e-5)


def test_samples_that_find_no_room_wait_for_the_next_call(rng):
    sent, medium, heard = (
        normal(rng, 9, 1).astype(np.complex64),
        _native.SymbolMedium(1, 1),
        items(9),
    )
    silent = [_native.GaussianNoise(1, 0)]
    assert medium.propagate(sent, [(0, [np.ones(1)])], silent, [heard[:4]]) == 4
    assert medium.ready == 5
    assert medium.propagate(sent[:0], [], silent, [heard[4:]]) == 5
    assert_array_equal(heard, sent[:, 0])


AIR = interface(waveform=True, antennas=2)
BEAM = np.ones(2)


def propagate(sent, frames, draws=2, ports=1):
    medium = _native.EchoMedium(2, ports, 1, 2)
    medium.propagate(sent, frames, [np.ones(draws)], [items(2)])


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        (AIR.modulator().open, (1, 0, np.ones((2, 2))), "pilots do not fit"),
        (AIR.modulator().open, (1, -1, np.ones((3, 2))), "must not be negative"),
        (AIR.modulator().close, ([(np.ones(3), 1, 1, [])],), "beam has the wrong shape"),
        (AIR.modulator().close, ([(BEAM, 1, 1, np.ones(110))],), "data does not fit"),
        (
            AIR.modulator().close,
            ([(BEAM, 1, 1, [1, np.nan, 1])],),
            "symbol of block 0 is not finite",
        ),
        (AIR.modulator().render, (0, items(5, 3)), "a column for each antenna"),
        (AIR.modulator().render, (496, items(5, 2)), "within the frame"),
        (AIR.demodulator().receive, (items(2, 2), items(2)), "a row for each receive"),
        (propagate, (items(2, 2), [], 2, 3), "its noise and its output"),
        (propagate, (items(2, 2), [], 1), "one draw of noise"),
        (propagate, (items(2, 2), [(3, [BEAM])]), "start in order"),
        (propagate, (items(2, 3), []), "all the antennas"),
        (propagate, (items(2, 2), [(0, [np.ones(3)])]), "channel has the wrong"),
        (propagate, (items(2, 2), [(0, [BEAM, BEAM])]), "each port needs a channel"),
        (propagate, (items(2, 2), [(0, [np.ones((2, 2))])]), "too many lags"),
        (propagate, (items(2, 2), [(0, [BEAM * np.nan])]), "must be finite"),
    ],
)
def test_bad_input_is_refused_by_name(call, arguments, message):
    with pytest.raises(ValueError, match=message):
        call(*arguments)
