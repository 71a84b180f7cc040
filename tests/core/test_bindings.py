import numpy as np
import pytest
from gnuradio.pilotloop import _native
from helpers import beam_scores, normal
from numpy.testing import assert_allclose

GOOD, NAN, ONE = np.ones((2, 3)), np.full((2, 3), np.nan), np.ones(1)
SENT, VARIANCES = GOOD.astype(np.complex64), np.ones((3, 1))


def estimator(covariance=VARIANCES):
    fading = _native.Fading.from_coefficients(0.9 * ONE)
    return _native.Estimator(
        _native.Basis(3),
        [[1]],
        1,
        [covariance],
        fading,
        np.ones(3),
        False,
        False,
        1.0,
        False,
        None,
        1,
        0,
        1,
        0,
        np.ones(3),
        [],
    )


def controller():
    """It has used the feedback of block 5, and sent block 6."""
    made = _native.Controller([estimator()], 2, 0, 1)
    made.sent(5, GOOD)
    made.observe(5, np.ones(2), None, 0)
    made.beam(5)
    made.sent(6, GOOD)
    return made


def designed_as(pilots):
    return controller().pilots(7, _native.PythonDesign(lambda *_: pilots, _native.Needs.nothing))


def dense():
    return _native.DenseProblem(np.eye(3), np.eye(3), 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: controller().sent(7, NAN), "pilots must be finite"),
        (lambda: controller().sent(7, GOOD.T), "pilots has the wrong shape"),
        (lambda: controller().sent(7, np.ones((0, 3))), "pilots must have .* some entries"),
        (lambda: controller().sent(7, np.ones((2, 2, 3))), "pilots must have one or two axes"),
        (lambda: controller().sent(5, GOOD), "block 5 is past: its feedback is used"),
        (lambda: controller().observe(6, np.ones(3), 1.0, 0), "samples has the wrong shape"),
        (lambda: controller().observe(6, np.ones(2), np.nan, 0), "noise variance must be positive"),
        (lambda: controller().observe(7, np.ones(2), 1.0, 0), "block 7, which has not been sent"),
        (lambda: controller().beam(-5), "block -5 is past: the filter has reached block 5"),
        (lambda: designed_as(NAN), "pilots must be finite"),
        (lambda: designed_as(GOOD.T), "pilots has the wrong shape"),
        (lambda: estimator(0 * VARIANCES), "needs some power"),
        (lambda: _native.Fading.from_coefficients(np.ones(5)), "1 to 4 coefficients"),
        (lambda: _native.Fading.from_reflections(np.nan * ONE), "reflections must be finite"),
        (lambda: _native.water_fill(np.ones(2), np.ones(3), 1.0), "floors has the wrong shape"),
        (lambda: _native.DenseProblem(np.eye(2), np.eye(3), 1.0), "square and of one size"),
        (lambda: dense().certify(GOOD), "factor has the wrong shape"),
        (lambda: dense().climb(NAN.T, 1.0), "factor must be finite"),
        (lambda: dense().relax(np.zeros((3, 1)), 1e-3, 1.0), "factor must not be zero"),
        (lambda: _native.strongest(np.eye(2), 3), "from 1 to the matrix's order"),
        (lambda: _native.strongest(GOOD, 1), "matrix must be square"),
        (lambda: _native.Basis(GOOD).to_antennas(np.ones(2)), "coordinates has the wrong shape"),
        (lambda: _native.Basis(NAN), "basis must be finite"),
        (lambda: _native.use_instruction_set("abacus"), "abacus"),
        (lambda: beam_scores(GOOD, np.ones(2), GOOD), "weights has the wrong shape"),
        (lambda: beam_scores(NAN, GOOD, GOOD), "channel must be finite"),
        (
            lambda: _native.Monitor(1, 1, 1, True, True, False, 1, 1).add_symbols(
                SENT[0], [(99, 1, 0, 1j)], 0
            ),
            "within the symbols",
        ),
    ],
)
def test_wrong_shapes_and_nan_are_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_propagation_is_the_product_with_noise(rng):
    sent, channel, noise = normal(rng, 9, 5).astype(np.complex64), normal(rng, 5), normal(rng, 9)
    heard = np.zeros(9, np.complex64)
    _native.SymbolMedium(5, 1).propagate(sent, [(0, [channel])], [0.5 * noise], [heard])
    assert_allclose(heard, sent @ channel + 0.5 * noise, rtol=1e-6)


def test_the_scores_follow_their_definitions(rng):
    h, weights, error = normal(rng, 3, 1, 6)
    power = np.vdot(h, h).real
    expected = 10 * abs(np.sum(weights * h)) ** 2, 10 * power, np.vdot(error, error).real / power
    assert beam_scores(h, weights, h + error) == pytest.approx(expected)
    assert beam_scores(h, weights, 0.9j * h, any_phase=True)[2] == pytest.approx(0.01)
