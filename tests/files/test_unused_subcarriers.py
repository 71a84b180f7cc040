"""Guard and DC subcarriers and FFT order are refused, and the cure gives the channel."""

import re

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import EXAMPLE_TRACE, normal, shared_file
from numpy.testing import assert_allclose

TONES = np.arange(-32, 32)[:, None]
FLAT = np.load(EXAMPLE_TRACE)[:200].astype(complex)
ECHOES = FLAT[:, None, :3] + 0.5 * np.exp(-0.1j * TONES) * FLAT[::-1, None, 8:11]
CLEAN = ECHOES * np.exp(-0.9j * TONES)  # late, so a straight line would miss the middle
USED = (abs(TONES) <= 28) & (TONES != 0)
RANDOM = np.random.default_rng(0)
JUNK = {
    "zeros": 0,
    "missing": np.nan,
    "fixed": normal(RANDOM, 64, 3),
    "loud and scaled": 30 * np.exp(6j * RANDOM.random((64, 3))) * (1 + RANDOM.random((200, 1, 1))),
    "noise": 0.01 * normal(RANDOM, *CLEAN.shape),
}


def cured(path, named):
    with pytest.raises(ValueError, match=named) as refusal:
        pl.load_trace(path, subcarriers=np.load(path).shape[1])
    cure = r"axes to (\S+), select to (\S+) and any count of subcarriers to (\d+)"
    axes, select, count = re.search(cure, str(refusal.value)).groups()
    return pl.load_trace(path, axes=axes, select=select, subcarriers=int(count))


@pytest.mark.parametrize("junk", JUNK)
@pytest.mark.parametrize(("shift", "named"), [(0, "0:4,32,61:64"), (32, "0,29:36")])
def test_guards_are_named_and_the_cure_gives_the_band(tmp_path, junk, shift, named):
    np.save(path := tmp_path / "a.npy", np.roll(np.where(USED, CLEAN, JUNK[junk]), shift, axis=1))
    assert_allclose(cured(path, f"subcarriers {named} .*guard"), CLEAN[:, 4:61], atol=0.02)


def test_a_null_at_dc_alone_is_interpolated(tmp_path):
    np.save(path := tmp_path / "a.npy", CLEAN * (TONES != 0))
    assert_allclose(cured(path, "subcarriers 32 "), CLEAN, atol=0.02)


@pytest.mark.parametrize("count", [64, 35])
def test_fft_order_is_named_and_undone(tmp_path, count):
    np.save(path := tmp_path / "a.npy", np.fft.ifftshift(CLEAN[:, :count], axes=1))
    assert_allclose(cured(path, "FFT order"), CLEAN[:, :count])


def test_a_range_that_keeps_a_guard_is_refused_unless_it_is_all():
    trace, axes = CLEAN * USED, "blocks,subcarriers,antennas"
    with pytest.raises(ValueError, match="subcarriers=4:61"):
        pl.link_config(trace=trace, axes=axes, select="subcarriers=2:61")
    with pytest.raises(ValueError, match="subcarriers=4:61"):
        pl.ChannelModel.fit(trace)
    assert pl.ChannelModel.fit(trace, select="subcarriers=4:61").subcarriers == 57
    assert pl.ChannelModel.fit(trace, select="subcarriers=:").subcarriers == 64


def test_a_still_channel_with_deep_notches_is_a_channel(tmp_path, caplog):
    notched = (1 - 0.999 * np.exp(-2j * np.pi * 2.3 * TONES / 64)) * FLAT[0, :3]
    np.save(path := tmp_path / "a.npy", np.tile(notched, (50, 1, 1)))
    assert pl.load_trace(path, subcarriers=64).shape == (50, 64, 3)
    assert not caplog.messages


@pytest.mark.parametrize("name", ["measured_wifi_35x4", "measured_wifi_60x4_repeated"])
def test_measured_channels_load_as_they_are(caplog, name):
    trace = np.load(path := shared_file(f"traces/{name}.npy"))
    assert np.array_equal(pl.load_trace(path, subcarriers=trace.shape[1]), trace)
    assert not caplog.messages
