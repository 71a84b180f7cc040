"""A glitch in a trace is named and mended, and nothing else is."""

import json

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import EXAMPLE_TRACE, command, normal, shared_file

CLEAN = np.load(EXAMPLE_TRACE)[:600].astype(complex)


@pytest.mark.parametrize(
    ("place", "value", "named"),
    [
        (np.s_[50, 3], 1e3, "row 50, antenna 3"),
        (np.s_[0, 15], -1e200j, "row 0, antenna 15"),
        (np.s_[599], 30, "row 599"),
        (np.s_[300:304, 7], 100, "row 303, antenna 7"),
        (np.s_[5::40, 1], 32767, "10 more rows"),
    ],
)
def test_a_glitch_is_named_and_spoils_no_fit(caplog, place, value, named):
    trace = CLEAN.copy()
    trace[place] = value
    given = trace.copy()
    clean, mended = pl.ChannelModel.fit(CLEAN), pl.ChannelModel.fit(trace)
    assert [named in message for message in caplog.messages] == [True]
    assert np.array_equal(trace, given)
    assert np.trace(mended.covariance) == pytest.approx(np.trace(clean.covariance), rel=1e-3)
    assert 1 - abs(mended.time_correlation) == pytest.approx(1 - abs(clean.time_correlation), 0.2)


def test_the_commands_keep_the_scale_and_count_rows_from_the_files_start(tmp_path):
    trace = CLEAN.copy()
    np.save(tmp_path / "a.npy", trace)
    trace[250, 3] = 1e3
    np.save(tmp_path / "b.npy", trace)
    runs = [command("run", "--json", "--trace", tmp_path / name) for name in ("a.npy", "b.npy")]
    clean, mended = (json.loads(each.stdout)["perfect_snr_db"] for each in runs)
    assert mended == pytest.approx(clean, abs=1e-3)
    fit = command("fit", "b.npy", "--fit-rows=200:400", "--out=m.npz", cwd=tmp_path)
    assert [each.stderr.count("row 250, antenna 3") for each in (*runs, fit)] == [0, 1, 1]
    assert pl.load_trace(tmp_path / "b.npy")[250, 3] == 1e3


def test_a_long_loud_stretch_is_refused_with_the_rows_to_select():
    trace = CLEAN.copy()
    trace[100:150] *= 1000
    with pytest.raises(ValueError, match=r"rows 100 to 149.*select, such as blocks=150:"):
        pl.link_config(trace=trace)
    rest, cured = (
        pl.link_config(trace=CLEAN[150:]),
        pl.link_config(trace=trace, select="blocks=150:"),
    )
    assert np.array_equal(cured.model.covariance, rest.model.covariance)


def test_fades_and_changes_of_gain_are_no_glitches(caplog, rng):
    rows = np.arange(len(CLEAN))[:, None]
    gains = [
        np.where(rows % 200 < 150, 1e-4, 1),
        10 ** (rows / 100),
        rows > 500,
        1 + 9 * (rows > 560),
    ]
    for trace in (
        normal(rng, 10**6, 1),
        rng.normal(size=(10**5, 1)) + 0j,
        *(CLEAN * g for g in gains),
    ):
        pl.link_config(trace=trace)
    assert not caplog.messages


@pytest.mark.parametrize("name", ["measured_intel5300_3ant", "uma_16ant_30kmh", "tgnb_32ant_30kmh"])
def test_real_channels_have_none(caplog, name):
    trace = np.load(shared_file(f"traces/{name}.npy"))
    for part in (trace, trace[:, :1], trace[:40]):
        pl.link_config(trace=part)
    assert not caplog.messages
