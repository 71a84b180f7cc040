import csv
import json

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import command, command_json, shared_file, simulate


def test_each_user_is_in_the_text_the_files_and_the_requirements(tmp_path):
    files = "--out", "a.csv", "--plot", "a.png", "--save-model", "site.npz"
    gates = "sum_rate>5", "users.received_packets>0", "user1.rate<1"
    result = command(
        *("run", "--users", 2, "--blocks", 60, "--warmup", 10, "--block-length", 100),
        *("--packet-bytes", 20, "--user-angles-deg=-20,30", *files),
        *(f"--require={gate}" for gate in gates),
        cwd=tmp_path,
    )
    totals = json.loads((tmp_path / "a.csv.json").read_text())
    first, second = totals["users"]
    assert result.returncode == 3
    assert result.stderr == f"pilotloop: missed user1.rate<1: it is {second['rate']:.4g}\n"
    assert f"{totals['sum_rate']:.2f} bit/s/Hz" in result.stdout
    assert result.stdout.splitlines()[-1].split()[:2] == ["1", f"{second['rate']:.2f}"]
    assert totals["goodput_bps"] == first["goodput_bps"] + second["goodput_bps"]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(int(row["block"]), int(row["user"])) for row in rows] == list(np.ndindex(60, 2))
    assert np.mean([float(row["rate"]) for row in rows[21::2]]) == pytest.approx(second["rate"])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    for user, model in enumerate(pl.link_config(users=2, user_angles_deg=[-20, 30]).model):
        saved = pl.ChannelModel.load(tmp_path / f"site_user{user}.npz")
        np.testing.assert_allclose(saved.covariance, model.covariance, atol=1e-6)


def test_fit_gives_each_user_a_model_that_run_takes(tmp_path, rng):
    covariances = [pl.one_ring_covariance(6, angle, 10) + 1e-3 * np.eye(6) for angle in (-30, 30)]
    trace = [[simulate(rng, each, np.array([0.9]), 400) for _ in range(2)] for each in covariances]
    np.save(path := tmp_path / "trace.npy", np.moveaxis(trace, 2, 0))
    axes = "--axes", "blocks,users,receive_antennas,antennas"
    fitted = command_json("fit", path, *axes, "--out", tmp_path / "site.npz")
    assert [(user["antennas"], user["subcarriers"]) for user in fitted["users"]] == [(6, 1)] * 2
    files = [str(tmp_path / f"site_user{user}.npz") for user in range(2)]
    config = pl.link_config(model=",".join(files), trace=path, axes=axes[1])
    for model, covariance in zip(config.model, covariances, strict=True):
        assert np.linalg.norm(model.covariance - covariance) < 0.3 * np.linalg.norm(covariance)


def test_four_users_on_a_3gpp_channel_reach_their_sum_rate():
    trace = shared_file("traces/users_umi_4x32_15kmh.npy")
    rows = "--fit-rows", "0:1000", "--blocks", 1300, "--warmup", 1100
    assert command_json("run", "--trace", trace, "--users", 4, *rows)["sum_rate"] >= 20.8
