import copy

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import TextbookFilter, coefficients_of_order, normal, random_covariance
from numpy.testing import assert_allclose


@pytest.fixture
def loop(rng):
    return pl.Loop(pl.ChannelModel(random_covariance(rng, 4), 0.99), pilots=2, delay=2)


@pytest.mark.parametrize(
    ("antennas", "rank", "order", "delay"),
    [(1, 1, 1, 0), (6, 2, 1, 0), (37, 37, 1, 0), (7, 7, 2, 0), (13, 13, 3, 2), (5, 5, 4, 5)],
)
@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.usefixtures("every_instruction_set")
def test_agrees_with_a_textbook_filter_through_delay_loss_and_skips(
    rng, antennas, rank, order, delay, track_phase
):
    covariance = random_covariance(rng, antennas, rank=rank)
    model = pl.ChannelModel(covariance, coefficients=coefficients_of_order(order))
    settings = {"delay": delay, "track_phase": track_phase, "design": "snr", "beam": "snr"}
    loop = pl.Loop(model, data_snr_db=7, noise_variance=0.3, **settings)
    textbook, heard = TextbookFilter(covariance, coefficients_of_order(order)), {}
    for block in range(40):
        textbook.predict()
        if skipped := block % 7 == 3:
            pass
        elif block % 5 == 2:
            loop.pilots(block)
        else:
            pilots = loop.pilots(block)
            if block % 4 == 0:
                loop.sent(block, pilots := normal(rng, 3, antennas))
            heard[block] = pilots, normal(rng, 3), 0.3 + block % 2
            loop.observe(block, heard[block][1], noise_variance=heard[block][2])
        if block - delay in heard:
            textbook.update(*heard[block - delay], track_phase)
        if skipped or block < delay:
            continue
        mean, error = copy.copy(textbook).predict(delay).estimate()
        weights = np.linalg.solve(error + np.eye(antennas) / 10**0.7, mean).conj()
        assert_allclose(loop.beam(block), weights / np.linalg.norm(weights), atol=1e-8)
        assert_allclose(loop.estimate(block).mean, mean, atol=1e-8)
        assert_allclose(loop.estimate(block).covariance, error, atol=1e-8)


def test_the_first_beam_is_the_strongest_eigenvector(loop):
    strongest = np.linalg.eigh(loop.model.covariance)[1][:, -1]
    assert abs(loop.beam(0) @ strongest) == pytest.approx(1)


def test_pilots_repeat_and_cannot_be_changed_from_outside(loop):
    first = loop.pilots(0)
    expected = first.copy()
    first[:] = 0
    loop.pilots(1)
    assert np.array_equal(loop.pilots(0), expected)


def test_pilots_repeat_even_after_others_went_out(loop):
    designed = loop.pilots(0)
    loop.sent(0, np.ones((2, 4)))
    assert np.array_equal(loop.pilots(0), designed)


def test_repeated_and_old_feedback_is_ignored_and_counted(loop):
    for block in range(3):
        loop.pilots(block)
    loop.observe(1, [1, 2j])
    loop.observe(1, [9, 9])
    loop.beam(3)
    before = loop.estimate(3).mean
    loop.observe(0, [9, 9])
    assert loop.ignored_feedback == 2
    assert np.array_equal(loop.estimate(3).mean, before)


def test_feedback_later_than_its_delay_is_still_used(loop):
    for block in range(20):
        loop.pilots(block)
        loop.beam(block)
    loop.observe(0, [1, 2j])
    assert loop.estimate(19).mean.any()


def test_a_huge_skip_returns_to_the_prior(rng):
    model = pl.ChannelModel(random_covariance(rng, 3), coefficients=coefficients_of_order(3))
    loop = pl.Loop(model)
    loop.observe(0, loop.pilots(0) @ normal(rng, 3))
    assert_allclose(loop.estimate(10**12).covariance, model.covariance, atol=1e-9)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda loop: loop.observe(9, [1, 1]), "not been sent"),
        (lambda loop: loop.observe(5, [1, 1, 1]), "shape"),
        (lambda loop: loop.observe(5, [1, np.nan]), "finite"),
        (lambda loop: loop.observe(5, [1, 1], noise_variance=0), "noise_variance"),
        (lambda loop: loop.sent(5, np.ones((4, 2))), "shape"),
        (lambda loop: loop.pilots(4), "skipped"),
        (lambda loop: loop.beam(-1), "block"),
        (lambda loop: loop.pilots(6.5), "whole number"),
    ],
)
def test_misuse_is_refused_and_loses_nothing(loop, misuse, cause):
    loop.pilots(5)
    with pytest.raises(ValueError, match=cause):
        misuse(loop)
    loop.observe(5, [1, 1])
    assert loop.estimate(7).mean.any()


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: pl.ChannelModel(np.broadcast_to(1.0, (10**6, 10**6)), 0.9), "1024"),
        (lambda: pl.exponential_covariance(10**6), "1024"),
        (lambda: pl.Loop(pl.ChannelModel([[1]], 0.9), pilots=1025), "1024"),
        (lambda: pl.Loop(pl.ChannelModel([[1]], 0.9), delay=65), "64"),
        (lambda: pl.solve_pilots([[1]], [[1]], 1, 10**9), "1024"),
        (lambda: pl.ChannelModel([[1]], coefficients=[0.1] * 5), "4"),
        (lambda: pl.link_config(block_length=65537), "65536"),
    ],
)
def test_limits_are_named(make, limit):
    with pytest.raises(ValueError, match=f"limit of {limit}"):
        make()


def test_a_look_ahead_does_not_release_held_feedback(loop):
    loop.pilots(0)
    loop.observe(0, [1, 2j])
    assert loop.estimate(2).mean.any()
    assert not loop.estimate(1).mean.any()
