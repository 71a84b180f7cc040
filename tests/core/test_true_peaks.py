"""No peak passes full scale after a radio's interpolator, and little power is given up for that."""

import numpy as np
import pytest
from gnuradio.pilotloop._air import air_interface
from helpers import normal
from ofdm_links import QPSK, frame_of, true_peak

SNR = 10.0  # that of the default settings, at which the level is `amplitude`


def unit(beams):
    return beams / np.linalg.norm(beams, axis=-1, keepdims=True)


def frames(rng, frame, count, data=None, beams=None, streams=1, is_whole=False, pilot_snr=SNR):
    """Each frame's samples, and the shares of their power that its pilots and its data kept."""
    modulator, width = air_interface(frame).modulator(), frame.subcarriers
    counts = [streams] * frame.users
    room = streams * modulator.room(counts, is_whole)
    for block in range(count):
        pilots = unit(normal(rng, frame.pilots * width, frame.antennas)) * np.sqrt(pilot_snr)
        sent = modulator.open(1, block, pilots)
        payloads = [
            (
                (beams or unit)(normal(rng, max(streams, 1) * width, frame.antennas))
                / np.sqrt(frame.users * max(streams, 1)),
                SNR,
                block % 2 * 1e3,  # the header takes either route
                data(room) if data else rng.choice(QPSK, room),
            )
            for _ in counts
        ]
        kept = modulator.close(payloads, counts, is_whole)
        modulator.render(0, items := np.empty((modulator.frame_items, frame.antennas), "c8"))
        yield items, abs(sent[0, 0] / pilots[0, 0]) ** 2, kept


def on_one_antenna(beams):
    return np.ones_like(beams) * np.eye(beams.shape[1])[-1]


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"amplitude": 0.3, "antennas": 7}, {}),
        ({"amplitude": 0.15, "antennas": 8}, {"beams": on_one_antenna}),
        ({"amplitude": 0.15}, {"data": lambda room: np.full(room, 40.0)}),
        ({"pilots": 3}, {"data": lambda room: np.zeros(0)}),
        ({"subcarriers": 8, "block_length": 32}, {}),
        ({"subcarriers": 8, "fft_size": 8, "cyclic_prefix": 0, "block_length": 40}, {}),
        ({"subcarriers": 13, "cyclic_prefix": 10}, {}),
        ({"subcarriers": 58, "fft_size": 64}, {}),
        ({"subcarriers": 64, "fft_size": 64}, {}),
        ({"subcarriers": 300, "sample_rate": 4e6, "antennas": 1}, {}),
        ({"users": 2}, {}),
        ({"users": 2}, {"is_whole": True}),
        ({"users": 2}, {"streams": 0}),
        ({"receive_antennas": 2}, {"streams": 2}),
        ({"realtime": True, "timed_bursts": True}, {}),
    ],
    ids=lambda given: "-".join(given),
)
def test_ofdm_stays_just_under_full_scale(rng, settings, options):
    frame = frame_of(**{"antennas": 2, "amplitude": 1.0} | settings)
    peaks = [true_peak(items) for items, _, _ in frames(rng, frame, 24, **options)]
    assert max(peaks) < 1
    fills_the_band = frame.subcarriers > 0.8 * frame.ofdm_layout.fft_size
    assert np.median(peaks) > (0.78 if fills_the_band else 0.92)


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("antennas", [1, 7])
def test_data_that_hides_a_peak_between_small_samples_is_found_out(rng, antennas):
    frame = frame_of(antennas=antennas, amplitude=0.01)
    modulator, count = air_interface(frame).modulator(), frame.data_symbols
    beam = on_one_antenna(np.ones((48, antennas)))

    def samples(data):
        modulator.open(1, 0, np.zeros((48, antennas)))
        modulator.close([(beam, SNR, SNR, data)])
        modulator.render(0, items := np.empty((frame.frame_items, antennas), "c8"))
        return items[:, -1]

    # Two symbols meet at sample 720. Signs that follow a sinc's make the most of a filter there.
    nearby, idle = slice(714, 726), samples(np.zeros(count))
    responses = np.array([(samples(each) - idle)[nearby] for each in np.eye(count)])
    wanted = np.sign(np.sinc(np.arange(12) - 5.5))
    data = np.linalg.lstsq(responses.T, wanted, rcond=1e-4)[0]
    for size in (0.55, 0.7, 0.9):
        sent = samples(size * data)
        assert true_peak(sent) > 1.5 * abs(sent[nearby]).max()
        assert 0.9 < true_peak(sent) < 1


def test_quiet_frames_keep_all_their_power(rng):
    shares = [shares for _, *shares in frames(rng, frame_of(antennas=4), 50)]
    assert np.allclose(shares, np.ones((50, 2)), rtol=1e-12, atol=0)


def test_a_peak_at_the_pilots_edge_costs_the_data_little():
    frame = frame_of(antennas=1, amplitude=1.0, subcarriers=8, block_length=32)
    beside_loud, beside_faint = (
        np.array(
            [kept for *_, kept in frames(np.random.default_rng(1), frame, 2000, pilot_snr=snr)]
        )
        for snr in (SNR, 1e-9)
    )
    cost_db = 10 * np.log10(beside_faint / beside_loud)
    assert cost_db.max() < 3
    assert cost_db.mean() < 0.05


@pytest.mark.parametrize("rate", [2, 3, 5])
@pytest.mark.parametrize("streams", [0, 1])
def test_the_single_carrier_stays_under_full_scale(rng, rate, streams):
    frame = frame_of(subcarriers=1, sample_rate=None, samples_per_symbol=rate, amplitude=1.0)
    # These signs give the pulses their highest peak, half-way between two symbols.
    worst = [-1, 1, -1, 1, 1, -1, 1, 1, -1, 1, 1, -1, 1, -1]
    options = {
        "data": lambda room: np.resize(worst, room),
        "beams": lambda beams: streams * on_one_antenna(beams),
    }
    peaks = [true_peak(each) for each, _, _ in frames(rng, frame, 6, streams=streams, **options)]
    assert 0.85 < max(peaks) < 1
