"""DC and tones are taken out of the samples, and the signal is not."""

import numpy as np
import pytest
from helpers import normal
from interference import Signal
from numpy.testing import assert_array_equal

DC_DB = 16  # 10 dB above the beam of 4 antennas


def assert_unharmed(signal, added, most_loss_db):
    clean, heard = signal.heard(), signal.heard(added)
    assert heard.lost == clean.lost == 0
    assert clean.snr_db() - heard.snr_db() < most_loss_db
    return heard.status


@pytest.mark.parametrize("data", ["random", "repeated", "constant"])
@pytest.mark.parametrize("cfo", [0, 7, 1000, -21e3])
@pytest.mark.parametrize("level_db", [-20, -5, DC_DB])
def test_dc_costs_no_frame_and_little_snr(rng, data, cfo, level_db):
    signal = Signal(rng, 27, data=data, cfo=cfo)
    status = assert_unharmed(signal, signal.tone(level_db, phase=2), 0.3)
    assert status["dc_dbfs"] == pytest.approx(level_db, abs=1)


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("hertz", [4e3, -50e3, 125e3, -160e3, 249.9e3])
@pytest.mark.parametrize(("antennas", "dc_db"), [(1, -200), (4, DC_DB)])
def test_a_tone_is_cancelled_and_named(rng, hertz, antennas, dc_db):
    signal = Signal(rng, 27, antennas=antennas, cfo=300)
    status = assert_unharmed(signal, signal.tone(5, hertz) + signal.tone(dc_db), 0.4)
    assert status["tones"] == 1
    assert status["tone_hz"] == pytest.approx(hertz, abs=2)
    assert status["tone_dbfs"] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("snr_db", [14, 27])
@pytest.mark.parametrize("hertz", [3, -12, 60, -170, 500, 1000, -1900])
def test_a_tone_is_told_from_the_dc_beside_it(rng, snr_db, hertz):
    signal = Signal(rng, snr_db)
    assert_unharmed(signal, signal.tone(5, hertz) + signal.tone(DC_DB), 1.5)


@pytest.mark.parametrize("settings", [{"samples_per_symbol": 7}, {"block_length": 1500}])
def test_three_tones_with_other_frames(rng, settings):
    signal = Signal(rng, 25, frames=12, **settings)
    tones = signal.tone(5, 31e3) + signal.tone(0, -77e3) + signal.tone(-8, 52e3)
    assert assert_unharmed(signal, tones, 1.5)["tones"] == 3


@pytest.mark.parametrize("where", [0, 30, 150, 300, 490])
def test_a_step_in_dc_loses_no_frame_and_spoils_only_the_data_that_it_falls_in(rng, where):
    signal = Signal(rng, 27, frames=12)
    later = signal.time >= signal.first + 5 * 500 + where
    heard = signal.heard(np.where(later, signal.tone(DC_DB, phase=1), signal.tone(10)))
    assert heard.lost == 0
    spoilt = 5 if 220 < where < 490 else []
    assert np.delete(heard.errors, spoilt).max() < 3 * 10**-2.7


def test_a_tone_that_stops_is_no_longer_subtracted(rng):
    signal = Signal(rng, 27, frames=12)
    heard = signal.heard(signal.tone(5, 40e3) * (signal.time < signal.first + 5 * 500))
    assert heard.lost == 0
    assert heard.snr_db() > 25.5
    assert heard.status["tones"] == 0


@pytest.mark.parametrize("data", ["random", "repeated", "constant"])
def test_a_clean_signal_is_left_alone(rng, data):
    heard = Signal(rng, 45, frames=100, data=data).heard()
    assert heard.lost == 0
    assert heard.snr_db() > 41
    assert heard.status["dc_dbfs"] is heard.status["tone_hz"] is None


def test_chunks_do_not_matter(rng):
    signal = Signal(rng, 20, frames=20)
    added = signal.tone(DC_DB) * (signal.time > 3000) + signal.tone(5, 9e3)
    assert_array_equal(signal.heard(added, chunk=37).data, signal.heard(added).data)


def test_interference_is_named_before_any_frame_and_the_first_one_is_heard(rng):
    signal = Signal(rng, 20, frames=3)
    signal.samples = np.append(0.28 * normal(rng, 20_000), signal.samples)
    signal.time = np.arange(len(signal.samples))
    added = signal.tone(DC_DB) + signal.tone(5, -23e3)
    assert_unharmed(signal, added, 0.5)
    signal.samples = signal.samples[:20_000]
    status = signal.heard(added[:20_000]).status
    assert status["frames"] == 0
    assert status["dc_dbfs"] == pytest.approx(DC_DB, abs=0.2)
    assert status["tone_hz"] == pytest.approx(-23e3, abs=20)
