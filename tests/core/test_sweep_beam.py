"""The beam that ignores feedback."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal, random_covariance


@pytest.mark.parametrize(
    ("antennas", "options"),
    [(1, {}), (7, {"delay": 3}), (8, {"learn": True}), (24, {"rank": 6, "learn": True})],
)
@pytest.mark.parametrize("name", ["off", "sweep"])
def test_it_has_the_mean_antennas_gain_whatever_is_fed_back(rng, antennas, options, name):
    model = pl.ChannelModel(random_covariance(rng, antennas), coefficients=[0.99])
    informed, deaf = (pl.Loop(model, pilots=1, beam=name, **options) for _ in range(2))
    channel, beams = normal(rng, antennas), []
    for block in range(3 * antennas + 20):
        informed.observe(block, informed.pilots(block) @ channel + normal(rng, 1))
        deaf.pilots(block)
        beams.append(informed.beam(block))
        assert abs(np.vdot(beams[-1], deaf.beam(block))) == pytest.approx(1)
    np.testing.assert_allclose(np.abs(beams), antennas**-0.5)
    gain = np.mean(np.abs(np.array(beams[-antennas:]) @ channel) ** 2)
    assert gain == pytest.approx(np.mean(np.abs(channel) ** 2))


def test_a_study_finds_the_gap_of_one_antenna():
    options = {"antennas": 8, "runs": 4, "blocks": 80, "warmup": 16}
    steered, off = pl.compare(["mse"], sweep={"beam": ["gain", "off"]}, **options).summary[
        "beam_gap_db"
    ][0]
    assert steered < 0.3
    assert off == pytest.approx(10 * np.log10(8), abs=0.3)
