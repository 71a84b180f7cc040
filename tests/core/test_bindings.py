import numpy as np
import pytest
from gnuradio.pilotloop import _native
from helpers import normal, random_covariance
from numpy.testing import assert_allclose

GOOD, NAN, ONE = np.ones((2, 3)), np.full((2, 3), np.nan), np.ones(1)
SENT = GOOD.astype(np.complex64)


def tracker():
    return _native.Tracker(_native.Dynamics(np.ones((3, 1)), 0.9 * ONE, ONE, 0.19), 10.0)


def dense():
    return _native.DenseProblem(np.eye(3), np.eye(3), 1.0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: tracker().update(0, NAN, np.ones(2), 1.0, False),
        lambda: tracker().update(0, GOOD.T, np.ones(3), 1.0, False),
        lambda: tracker().update(0, GOOD, np.ones(3), 1.0, False),
        lambda: tracker().update(0, GOOD, np.ones(2), np.nan, False),
        lambda: tracker().update(0, np.ones((0, 3)), np.ones(0), 1.0, False),
        lambda: _native.Planner().forecast(tracker(), 1, [(5, GOOD)]),
        lambda: _native.Planner().forecast(tracker(), 1, [(0, np.ones((2, 2, 3)))]),
        lambda: tracker().beam(-5),
        lambda: tracker().set_data_snr(np.nan),
        lambda: tracker().set_dynamics(_native.Dynamics(np.eye(2), ONE, ONE, 0)),
        lambda: _native.Dynamics(GOOD, ONE, ONE, 0.1),
        lambda: _native.Dynamics(np.eye(2), np.ones(5), np.ones(5), 0.1),
        lambda: _native.Dynamics(np.eye(2), ONE, ONE, np.nan),
        lambda: _native.Designer(1).design(tracker(), 0, -1, [], 2, 1.0, False, 1e-3, 1.0),
        lambda: _native.Designer(1).design(tracker(), 0, 0, [], 0, 1.0, False, 1e-3, 1.0),
        lambda: _native.Designer(1).design(tracker(), 0, 0, [], 2, np.nan, False, 1e-3, 1.0),
        lambda: _native.DenseProblem(np.eye(2), np.eye(3), 1.0),
        lambda: dense().certify(GOOD),
        lambda: dense().climb(NAN.T, 1.0),
        lambda: dense().relax(np.zeros((3, 1)), 1e-3, 1.0),
        lambda: _native.strongest(np.eye(2), 3),
        lambda: _native.Basis(GOOD).to_wire(np.ones(2), 1.0),
        lambda: _native.Basis(GOOD).from_wire(GOOD, 1.0),
        lambda: _native.Evidence(GOOD, np.ones(2), [0], np.eye(3)),
        lambda: _native.Evidence(GOOD, np.ones(2), [0, 4], np.eye(3)).cost(np.ones(4)),
        lambda: _native.use_instruction_set("abacus"),
        lambda: _native.Pulse(2).shape(np.ones(2), GOOD, [0, 2]),
        lambda: _native.Pulse(2).shape(np.ones(2), GOOD, [0]),
        lambda: _native.HeaderCode(np.ones(13)),
        lambda: _native.HeaderCode(np.ones(14)).encode(b"ab", ONE),
        lambda: _native.HeaderCode(np.ones(14)).decode(np.ones(13), np.ones(4)),
        lambda: _native.HeaderCode(np.ones(14)).decode(np.ones(14), np.ones(3)),
        lambda: _native.peak(NAN),
        lambda: _native.propagate(SENT, np.ones(2), np.ones(2), 1.0, SENT[:, 0].copy()),
        lambda: _native.propagate(SENT, np.ones(3), np.ones(1), 1.0, SENT[:, 0].copy()),
        lambda: _native.against_truth(np.ones(3), np.ones(2), np.ones(3), 1.0, False),
        lambda: _native.against_truth(NAN[0], np.ones(3), np.ones(3), 1.0, False),
        lambda: _native.against_data(np.ones(3), np.ones(2), 1.0),
        lambda: _native.Monitor(0, 1, True, True, False),
        lambda: _native.Monitor(1, 1, True, True, False).score(SENT[0], [(99, 1, 0, 1j)]),
    ],
)
def test_wrong_shapes_and_nan_raise_value_error(call):
    with pytest.raises(ValueError, match=r"\w"):
        call()


@pytest.mark.parametrize("order", [1, 2, 17])
def test_strongest_agrees_with_numpy(rng, order):
    matrix = 1e-12 * random_covariance(rng, order)
    values, vectors = _native.strongest(matrix, min(order, 3))
    assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1][:3])
    assert_allclose(matrix @ vectors, vectors * values, atol=1e-24)


def test_evidence_is_the_gaussian_log_likelihood(rng):
    covariance, soundings, samples = random_covariance(rng, 4), normal(rng, 6, 4), normal(rng, 6)
    offsets, pole = np.array([0, 0, 1, 3, 3, 4]), 0.8 + 0.3j
    lags = np.subtract.outer(offsets, offsets)
    fading = np.where(lags >= 0, pole ** abs(lags), np.conj(pole) ** abs(lags))
    joint = fading * (soundings.conj() @ covariance @ soundings.T) + np.eye(6)
    expected = np.vdot(samples, np.linalg.solve(joint, samples)).real + np.linalg.slogdet(joint)[1]
    evidence = _native.Evidence(soundings, samples, offsets.tolist(), covariance)
    assert evidence.cost(pole ** np.arange(5)) == pytest.approx(expected)


def test_a_change_of_order_keeps_the_present_belief(rng):
    changed = tracker()
    changed.update(0, normal(rng, 2, 3), normal(rng, 2), 1.0, False)
    same = changed.snapshot()
    changed.set_dynamics(_native.Dynamics(np.ones((3, 1)), [0.9, 0], [1, 0.9], 0.19))
    for got, expected in zip(changed.forecast(4), same.forecast(4), strict=True):
        assert_allclose(got, expected, atol=1e-12)


def test_propagation_is_the_product_with_noise(rng):
    sent, channel, noise = normal(rng, 9, 5).astype(np.complex64), normal(rng, 5), normal(rng, 9)
    _native.propagate(sent, channel, noise, 0.5, heard := np.zeros(9, np.complex64))
    assert_allclose(heard, sent @ channel + 0.5 * noise, rtol=1e-6)


def test_the_scores_follow_their_definitions(rng):
    h, weights, error = normal(rng, 3, 6)
    power = np.vdot(h, h).real
    expected = 10 * abs(weights @ h) ** 2, 10 * power, np.vdot(error, error).real / power
    assert _native.against_truth(h, weights, h + error, 10, False) == pytest.approx(expected)
    assert _native.against_truth(h, weights, 0.9j * h, 10, True)[2] == pytest.approx(0.01)
    sent, heard = np.array([1 + 1j, 1 - 1j, -1 + 1j]), np.array([1 + 2j, -1 + 1j, 1 + 1j])
    assert _native.against_data(sent, heard, 2j) == pytest.approx((24, 52, 3, 6))
    assert _native.against_data(sent, heard, 0)[:2] == pytest.approx((0, 9))
