"""beam="gain": the top eigenvector of g g^H + P."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import (
    coefficients_of_order,
    command_json,
    db,
    normal,
    random_covariance,
    shared_file,
    simulate,
)

TRACES = [f"{site}_32ant_{speed}kmh.npy" for site in ("uma", "tgnb") for speed in (3, 30)]


def second_moment(loop, block):
    mean, error = loop.estimate(block)
    return np.outer(mean, mean.conj()) + error


@pytest.mark.parametrize(
    ("antennas", "rank", "order", "delay"),
    [(1, 1, 1, 0), (6, 2, 1, 0), (13, 13, 3, 2), (37, 37, 2, 5)],
)
@pytest.mark.parametrize("pilot_snr_db", [-10, 10])
@pytest.mark.usefixtures("every_instruction_set")
def test_it_is_the_top_eigenvector(rng, antennas, rank, order, delay, pilot_snr_db):
    covariance, coefficients = (
        random_covariance(rng, antennas, rank=rank),
        coefficients_of_order(order),
    )
    model = pl.ChannelModel(covariance, coefficients=coefficients)
    loop = pl.Loop(model, pilot_snr_db=pilot_snr_db, delay=delay, design="random", beam="gain")
    for block, channel in enumerate(simulate(rng, covariance, coefficients, 30)):
        loop.observe(block, loop.pilots(block) @ channel + normal(rng, 3))
        beam, moment = loop.beam(block), second_moment(loop, block)
        assert np.linalg.norm(beam) == pytest.approx(1)
        assert db(np.linalg.eigvalsh(moment)[-1] / (beam @ moment @ beam.conj()).real) < 0.01
        gain = beam @ loop.estimate(block).mean
        assert gain == pytest.approx(abs(gain))  # or the receiver's phase would jump


def test_with_nothing_known_it_is_the_strongest_direction(rng):
    covariance = random_covariance(rng, 6)
    strongest = np.linalg.eigh(covariance)[1][:, -1]
    loop = pl.Loop(pl.ChannelModel(covariance, 0.9), beam="gain")
    assert abs(loop.beam(0) @ strongest) == pytest.approx(1)
    loop.observe(0, loop.pilots(0) @ normal(rng, 6))
    assert abs(loop.beam(0) @ strongest) < 0.99
    assert abs(loop.beam(10**6) @ strongest) == pytest.approx(1)


@pytest.mark.parametrize(("snr_db", "most"), [(10, 0.3), (30, 0.1)])
def test_with_mse_it_nears_perfect_on_the_reference_traces(rng, snr_db, most):
    gaps = []
    for name in TRACES:
        trace = np.load(shared_file(f"traces/{name}"))[:1400].astype(complex)
        model = pl.ChannelModel.fit(trace[:1000])
        loop, gains = pl.Loop(model, 3, snr_db, snr_db, design="mse", beam="gain"), []
        for block in range(1000, 1400):
            loop.observe(block, loop.pilots(block) @ trace[block] + normal(rng, 3))
            gains.append(abs(loop.beam(block) @ trace[block]) ** 2)
        gaps.append(db(np.sum(abs(trace[1100:]) ** 2) / sum(gains[100:])))
    assert np.mean(gaps) <= most


@pytest.mark.parametrize("name", ["run", "compare"])
def test_a_receiver_that_measures_its_gain_loses_no_more_at_a_higher_snr(name):
    def gap(more):
        scenario = "--antennas 32 --time-correlation 0.9 --gain reference --blocks 60 --warmup 20"
        if name == "run":
            return command_json(*f"run {scenario} --design orthogonal {more}".split())[
                "beam_gap_db"
            ]
        result = command_json(*f"compare {scenario} --designs orthogonal --runs 4 {more}".split())
        return np.mean(result["designs"]["orthogonal"]["beam_gap_db"])

    low = gap("--data-snr-db -20")
    assert gap("--data-snr-db 10") == pytest.approx(low, abs=1e-3)
    assert gap("--data-snr-db 10 --beam snr") > low + 2
