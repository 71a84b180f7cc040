import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal, random_covariance
from scipy import linalg


def problem(rng, order, data_snr=10.0):
    error, mean = random_covariance(rng, order), normal(rng, order)
    a = data_snr * (np.outer(mean, mean.conj()) + error) + np.eye(order)
    return a, data_snr * np.eye(order) + np.linalg.inv(error)


def objective(a, b, x):
    return np.trace(a @ np.linalg.inv(b + x)).real


def gain(a, b, solution):
    return objective(a, b, 0) - solution.objective


def plain_cvxpy_optimum(a, b, power):
    import cvxpy

    x, bound = (cvxpy.Variable(a.shape, hermitian=True) for _ in range(2))
    root = linalg.sqrtm(a)
    constraints = [x >> 0, cvxpy.bmat([[b + x, root], [root.conj().T, bound]]) >> 0]
    constraints.append(cvxpy.real(cvxpy.trace(x)) <= power)
    cost = cvxpy.Minimize(cvxpy.real(cvxpy.trace(bound)))
    return cvxpy.Problem(cost, constraints).solve(solver=cvxpy.SCS, eps=1e-9)


@pytest.mark.parametrize(("order", "power"), [(2, 30), (5, 1), (8, 30), (12, 300)])
@pytest.mark.parametrize("solver", ["native", "cvxpy"])
def test_relaxation_agrees_with_plain_cvxpy(rng, order, power, solver):
    a, b = problem(rng, order)
    found, best = pl.solve_relaxation(a, b, power, solver=solver), plain_cvxpy_optimum(a, b, power)
    assert abs(found.objective - best) < 1e-4 * gain(a, b, found)
    assert found.lower_bound <= best * (1 + 1e-7)
    assert found.objective == pytest.approx(objective(a, b, found.matrix))


@pytest.mark.parametrize("order", [1, 3, 16, 33, 48])
@pytest.mark.parametrize("power", [0.01, 30, 1e4])
def test_certificate_is_tight_and_true(rng, order, power):
    a, b = problem(rng, order)
    found = pl.solve_relaxation(a, b, power)
    assert np.trace(found.matrix).real == pytest.approx(power)
    assert found.objective - found.lower_bound < 1e-4 * gain(a, b, found)
    inverse = np.linalg.inv(b + found.matrix)
    slope = inverse @ a @ inverse
    gap = power * np.linalg.eigvalsh(slope)[-1] - np.trace(slope @ found.matrix).real
    assert found.objective - found.lower_bound == pytest.approx(gap, abs=1e-8 * found.objective)


@pytest.mark.parametrize(("order", "count"), [(4, 1), (16, 3), (32, 2), (3, 5)])
def test_pilots_beat_the_cut_relaxation(rng, order, count):
    a, b = problem(rng, order)
    values, vectors = np.linalg.eigh(pl.solve_relaxation(a, b, 30).matrix)
    cut = vectors[:, -count:] * values[-count:] @ vectors[:, -count:].conj().T
    found = pl.solve_pilots(a, b, 30, count)
    assert found.matrix.shape == (order, count)
    assert np.linalg.norm(found.matrix, axis=0) ** 2 == pytest.approx(30 / count)
    assert found.objective == pytest.approx(objective(a, b, found.matrix @ found.matrix.conj().T))
    assert found.lower_bound <= found.objective
    assert found.objective <= objective(a, b, cut * 30 / np.trace(cut)) * (1 + 1e-12)


def test_one_pilot_reaches_the_generalised_eigenvalue(rng):
    a, b = problem(rng, 9)
    c = np.linalg.inv(b)
    best = linalg.eigvalsh(c @ a @ c, c + np.eye(9) / 30)[-1]
    assert gain(a, b, pl.solve_pilots(a, b, 30, 1)) == pytest.approx(best, rel=1e-9)


def test_a_spent_time_budget_still_gives_a_feasible_answer_and_a_true_bound(rng):
    a, b = problem(rng, 32)
    rushed, best = pl.solve_relaxation(a, b, 300, time_budget=1e-9), pl.solve_relaxation(a, b, 300)
    assert np.trace(rushed.matrix).real == pytest.approx(300)
    assert rushed.lower_bound <= best.objective < rushed.objective < objective(a, b, 0)


@pytest.mark.parametrize(
    ("a", "b", "power", "cause"),
    [
        (np.eye(2), np.eye(3), 1, "one shape"),
        (np.eye(2), np.diag([1, 0]), 1, "B must be positive definite"),
        (np.diag([1, -1]), np.eye(2), 1, "A is not positive"),
        ([[1, 1j], [1j, 1]], np.eye(2), 1, "A is not Hermitian"),
        ([[np.nan]], [[1]], 1, "finite"),
        (np.eye(2), np.eye(2), 0, "power"),
    ],
)
def test_bad_problems_are_refused(a, b, power, cause):
    with pytest.raises(ValueError, match=cause):
        pl.solve_relaxation(a, b, power)
