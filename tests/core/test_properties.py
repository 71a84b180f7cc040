import numpy as np
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._designs import DESIGNS
from helpers import normal, random_covariance
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

seeds = st.integers(0, 2**32).map(np.random.default_rng)


def powers_of_ten(least, most):
    return st.integers(least, most).map(lambda exponent: 10.0**exponent)


@given(
    seeds,
    st.integers(1, 14),
    st.integers(1, 5),
    powers_of_ten(0, 6),
    powers_of_ten(-4, 4),
    powers_of_ten(-12, 12),
)
def test_no_feasible_point_beats_the_solvers_bound(rng, order, count, condition, power, scale):
    a = random_covariance(rng, order, condition, rank=rng.integers(1, order + 1))
    b, power = scale * random_covariance(rng, order, condition), scale * power
    relaxed, pilots = pl.solve_relaxation(a, b, power), pl.solve_pilots(a, b, power, count)
    rival = random_covariance(rng, order) * power / order
    idle = np.trace(np.linalg.solve(b, a)).real
    slack = 1e-9 * idle
    assert relaxed.lower_bound <= np.trace(np.linalg.solve(b + rival, a)).real + slack
    assert relaxed.lower_bound - slack <= pilots.objective <= idle + slack
    assert relaxed.objective - relaxed.lower_bound <= 1e-4 * (idle - relaxed.objective)
    assert_allclose(np.linalg.norm(pilots.matrix) ** 2, power)


@settings(max_examples=300)
@given(
    rng=seeds,
    antennas=st.integers(1, 9),
    poles=st.sampled_from(
        [[0], [1], [-0.4], [0.9997], [0.99j, 0.98], [0.95, 0.9j, -0.5, 0.97 + 0.1j]]
    ),
    scale=powers_of_ten(-12, 12),
    options=st.fixed_dictionaries(
        {
            "pilots": st.integers(1, 5),
            "pilot_snr_db": st.integers(-30, 60),
            "data_snr_db": st.integers(-30, 60),
            "design": st.sampled_from(list(DESIGNS)),
            "delay": st.integers(0, 3),
            "track_phase": st.booleans(),
            "learn": st.booleans(),
        }
    ),
)
def test_the_loop_stays_sound_at_any_setting(rng, antennas, poles, scale, options):
    covariance = scale * random_covariance(rng, antennas, rank=rng.integers(1, antennas + 1))
    loop = pl.Loop(pl.ChannelModel(covariance, coefficients=-np.poly(poles)[1:]), **options)
    channel = covariance @ normal(rng, antennas) / np.sqrt(scale)
    for block in np.cumsum(rng.integers(1, 3, size=40)):
        pilots = loop.pilots(block)
        assert_allclose(
            np.linalg.norm(pilots) ** 2, len(pilots) * 10 ** (options["pilot_snr_db"] / 10)
        )
        if rng.random() < 0.8:
            loop.observe(block, pilots @ channel + normal(rng, len(pilots)))
        assert_allclose(np.linalg.norm(loop.beam(block)), 1)
    error = loop.estimate(block).covariance
    values = np.linalg.eigvalsh(error)
    assert np.array_equal(error, error.conj().T)
    assert values[0] >= -1e-9 * values[-1]
