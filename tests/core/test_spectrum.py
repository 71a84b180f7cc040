import numpy as np
import pytest
from gnuradio.pilotloop import _native
from helpers import normal
from numpy.testing import assert_allclose

SPECTRA = {
    "spread": lambda rank: 0.9**rank,
    "tiny": lambda rank: 1e-12 * 0.9**rank,
    "huge": lambda rank: 1e12 * 0.9**rank,
    "steep": lambda rank: 1e-3**rank,
    "repeated": lambda rank: 0.5 ** (rank // 2),
    "clustered": lambda rank: 0.5 ** (rank // 5) - 1e-10 * rank,
    "all equal": lambda rank: 1.0 + 0 * rank,
    "rank one": lambda rank: 1.0 * (rank == 0),
    "indefinite": lambda rank: 1.0 - rank,
}


def assert_agrees_with_numpy(matrix, count):
    values, vectors = _native.strongest(matrix, count)
    expected = np.linalg.eigvalsh(matrix)[::-1]
    rounding = 1e-12 * abs(expected).max()
    assert_allclose(values, expected[:count], rtol=0, atol=rounding)
    assert_allclose(matrix @ vectors, vectors * values, rtol=0, atol=rounding)
    assert_allclose(vectors.conj().T @ vectors, np.eye(count), atol=1e-10)


def with_eigenvalues(rng, values):
    vectors = np.linalg.qr(normal(rng, len(values), len(values)))[0]
    return vectors * values @ vectors.conj().T


@pytest.mark.parametrize("spectrum", SPECTRA)
def test_strongest_agrees_with_numpy(rng, spectrum):
    for order in (1, 2, 3, 4, 7, 8, 9, 17, 32, 33, 64, 130):
        matrix = with_eigenvalues(rng, SPECTRA[spectrum](np.arange(order)))
        for count in {1, min(order, 3), order}:
            assert_agrees_with_numpy(matrix, count)


@pytest.mark.usefixtures("every_instruction_set")
def test_strongest_takes_every_order(rng):
    for order in range(1, 131):
        assert_agrees_with_numpy(with_eigenvalues(rng, rng.random(order)), min(order, 3))


@pytest.mark.parametrize("diagonal", [np.zeros, np.ones, np.arange, lambda n: np.arange(n) % 2])
@pytest.mark.parametrize("order", [1, 2, 5, 64, 130])
def test_strongest_takes_diagonal_matrices(diagonal, order):
    for count in {1, min(order, 3), order}:
        assert_agrees_with_numpy(np.diag(diagonal(order)), count)
