"""What could be read in two ways is refused, and the option that the refusal names settles it."""

import re

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal
from numpy.testing import assert_allclose
from scipy import io

H = normal(np.random.default_rng(1), 40, 4).round(4)
COUNT = np.arange(40)
WHOLE = np.rint(100 * H)
BLOCK, ANTENNA = np.indices(H.shape).reshape(2, -1)


def table(path, header, *columns):
    def cell(value):
        return f"{value:.12g}" if not isinstance(value, str) else value

    by_column = [np.asarray(each).reshape(len(each), -1).tolist() for each in columns]
    lines = [
        ",".join(cell(v) for each in row for v in each) for row in zip(*by_column, strict=True)
    ]
    (path := path / "a.csv").write_text("\n".join([header] * bool(header) + lines) + "\n")
    return path


@pytest.mark.parametrize(
    ("header", "columns", "cause", "cure", "expected"),
    [
        ("", [H.view(float)], "only real.*axes", {"axes": "blocks,antennas,parts"}, H),
        ("", [H, 0 * COUNT], "column 5 is real.*columns=0:4", {"columns": "0:4"}, H),
        ("a,b,c,d,ok", [H, 0j * COUNT], r"\(ok\) is real.*columns=0:4", {"columns": "0:4"}, H),
        ("", [abs(H[:, 0]), H], "columns=0:5 takes", {"columns": "0:5"}, np.c_[abs(H[:, 0]), H]),
        ("", [COUNT % 16, H], "column 1 is real.*columns=1:5", {"columns": "1:5"}, H),
        ("h0,h1,h2,cfo", [H], "cfo.*unlike.*columns=0:3", {"columns": "0:3"}, H[:, :3]),
        ("east,noise", [H[:, :2]], "noise.*unlike.*columns=0", {"columns": "0"}, H[:, :1]),
        ("h_0_0,h_0_1,h_1_0,h_1_1", [H], "columns.*0:4", {"columns": "0:4"}, H),
        ("t,a,b,c,d", [-COUNT, H], "not in order.*axes", {"axes": "blocks,antennas"}, H),
        ("t,a,b,c,d", [COUNT // 2, H], "repeats.*axes", {"axes": "blocks,antennas"}, H),
        ("t,a,b,c,d", [COUNT % 20, H], "not in order.*axes", {"axes": "blocks,antennas"}, H),
        ("t,a,b,c,d", [COUNT + (COUNT > 9), H], "set missing.*skips 1", {"missing": "drop"}, H),
        ("ant,a,b,c,d", [COUNT, H], "rows are antennas", {"axes": "blocks,antennas"}, H),
        (
            "k,re,im",
            [ANTENNA, H.reshape(-1, 1).view(float)],
            "seems to label.*columns",
            {"columns": "re,im"},
            H.reshape(-1, 1),
        ),
        (
            "t,ant,h",
            [(BLOCK + 20) % 40, ANTENNA, H.ravel()],
            "starts again.*columns",
            {"columns": "ant,h"},
            H,
        ),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cure(
    tmp_path, header, columns, cause, cure, expected
):
    path = table(tmp_path, header, *columns)
    with pytest.raises(ValueError, match=cause):
        pl.load_trace(path)
    assert_allclose(pl.load_trace(path, **cure), expected)


@pytest.mark.parametrize("options", [{}, {"axes": "blocks,antennas,parts"}])
@pytest.mark.parametrize("values", [WHOLE.reshape(-1, 1).view(float), H.ravel()])
def test_a_long_table_needs_its_header(tmp_path, values, options):
    with pytest.raises(ValueError, match="header such as block,antenna,re,im"):
        pl.load_trace(table(tmp_path, "", BLOCK, ANTENNA, values), **options)


@pytest.mark.parametrize(("start", "period"), [(1000, 1024), (5, 16), (90, 100), (3, 12)])
def test_a_counter_may_wrap_and_still_shows_a_lost_block(tmp_path, start, period):
    wide = table(tmp_path, "seq,a,b,c,d", (COUNT + start) % period, H)
    assert_allclose(pl.load_trace(wide), H)
    kept = BLOCK != 30
    columns = (each[kept] for each in ((BLOCK + start) % period, ANTENNA, H.ravel()))
    found = pl.load_trace(table(tmp_path, "block,antenna,h", *columns), missing="keep")
    assert_allclose(found, np.where(COUNT[:, None] == 30, np.nan, H))


def test_times_show_lost_blocks_only_if_they_keep_to_a_grid(tmp_path, rng):
    steady = 1e-3 * (COUNT + 2 * (COUNT > 9)) + rng.normal(0, 2e-5, 40)
    found = pl.load_trace(table(tmp_path, "time,a,b,c,d", steady, H), missing="keep")
    assert_allclose(found, np.insert(H, [10, 10], np.nan, axis=0))
    at_random = rng.exponential(size=40).cumsum()
    assert_allclose(pl.load_trace(table(tmp_path, "time,a,b,c,d", at_random, H)), H)


def test_a_packet_whose_number_is_skipped_is_missing(tmp_path):
    np.savez(path := tmp_path / "a.npz", **{f"pk{at}": H[at] for at in range(40) if at != 7})
    assert_allclose(pl.load_trace(path, missing="keep"), np.where(COUNT[:, None] == 7, np.nan, H))


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("ant0_sc0,ant0_sc1,ant1_sc0,ant1_sc1", H.reshape(-1, 2, 2).swapaxes(1, 2)),
        ("sc-1_tx1,sc-1_tx2,sc0_tx1,sc0_tx2", H.reshape(-1, 2, 2)),
        ("tone1,tone2,tone3,tone4", H[:, :, None]),
        ("h1,h10,h2,h3", H[:, [0, 2, 3, 1]]),
        ("ant-1,ant-2,ant-3,ant-4", H),
    ],
)
def test_the_names_of_columns_may_give_their_axes(tmp_path, header, expected):
    found = pl.load_trace(table(tmp_path, header, H))
    assert found.shape == expected.shape
    assert_allclose(found, expected)


def test_subcarriers_that_a_file_names_are_no_antennas(tmp_path):
    with io.netcdf_file(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 40)
        file.createDimension("subcarrier", 4)
        for name, part in {"re": H.real, "im": H.imag}.items():
            file.createVariable(name, "d", ("time", "subcarrier"))[:] = part
    assert np.array_equal(pl.load_trace(path), H[:, :, None])


@pytest.mark.parametrize(
    ("array", "cause", "cure"),
    [
        (H.T, "set axes to antennas,blocks if it is", {"axes": "antennas,blocks"}),
        (H.view(float), "only real numbers", {"axes": "blocks,antennas,parts"}),
        (np.c_[H, 0 * COUNT], "column 5 is real.*columns=0:4", {"columns": "0:4"}),
        (np.c_[COUNT, H], "column 1 is real.*columns=1:5", {"columns": "1:5"}),
        (np.stack([H, H]).T, "axes", {"axes": "antennas,blocks,run", "select": "run=1"}),
        (abs(H), "Magnitudes", None),
        (np.stack([abs(H), np.angle(H)], -1), "axes", None),
    ],
)
def test_an_array_gets_the_checks_that_its_file_gets(tmp_path, array, cause, cure):
    np.save(path := tmp_path / "a.npy", array)
    for use in (
        lambda **options: pl.load_trace(path, **options),
        lambda **options: pl.link_config(trace=array, **options),
        lambda **options: pl.compare("mse", trace=array, runs=1, **options),
        lambda **options: pl.ChannelModel.fit(array, **options),
    ):
        with pytest.raises(ValueError, match=cause):
            use()
    if cure:
        assert_allclose(pl.load_trace(path, **cure), H)
        expected = pl.ChannelModel.fit(H).covariance
        assert_allclose(pl.ChannelModel.fit(array, **cure).covariance, expected)
        assert pl.link_config(trace=array, **cure).antennas == 4


def test_a_third_axis_needs_a_count_a_name_or_a_model(rng):
    trace = normal(rng, 40, 1, 4) * np.exp(-0.3j * np.arange(6))[:, None]
    with pytest.raises(ValueError, match=re.escape("(40, 6, 4)")):
        pl.link_config(trace=trace)
    model, axes = pl.ChannelModel.fit(trace), "blocks,subcarriers,antennas"
    for settled in ({"subcarriers": 6}, {"axes": axes}, {"model": model}):
        assert pl.link_config(trace=trace, **settled).subcarriers == 6


@pytest.mark.parametrize("rows", [[7], [0, 1, 20, 21, 22], slice(20, None)])
def test_rows_of_zeros_that_are_no_outage_are_missing(rows, tmp_path):
    padded, gappy = H.copy(), H.copy()
    padded[rows], gappy[rows] = 0, np.nan
    np.save(path := tmp_path / "a.npy", padded)
    for trace in padded, str(path):
        with pytest.raises(ValueError, match=r"rows of zeros.*set missing"):
            pl.link_config(trace=trace)
    assert_allclose(pl.load_trace(path, missing="keep"), gappy)
    assert_allclose(pl.ChannelModel.fit(padded).covariance, pl.ChannelModel.fit(gappy).covariance)


@pytest.mark.parametrize("level_db", [-90, -60, 0, 30])
@pytest.mark.parametrize("half_turn", [np.pi, 180])
@pytest.mark.parametrize("wrapped", [False, True])
def test_decibels_and_phases_are_not_taken_for_parts(level_db, half_turn, wrapped, tmp_path):
    phases = np.angle(H) % (2 * np.pi) if wrapped else np.angle(H)
    polar = np.stack([20 * np.log10(abs(H)) + level_db, phases * half_turn / np.pi], axis=-1)
    np.save(path := tmp_path / "a.npy", polar)
    with pytest.raises(ValueError, match="axes"):
        pl.load_trace(path)


@pytest.mark.parametrize("peak", [np.pi, 180])
def test_parts_that_happen_to_reach_half_a_turn_are_parts(peak, tmp_path):
    channel = H * peak / abs(H.imag).max()
    np.save(path := tmp_path / "a.npy", np.stack([channel.real, channel.imag], axis=-1))
    assert_allclose(pl.load_trace(path), channel)
