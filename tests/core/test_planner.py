import copy

import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from helpers import TextbookFilter, normal, random_covariance
from numpy.testing import assert_allclose, assert_array_equal

DELAY = 4


def loop_of(rng, coefficients=(0.9j,), **options):
    model = pl.ChannelModel(random_covariance(rng, 5), coefficients=coefficients)
    return pl.Loop(model, design="random", delay=DELAY, **options)


def planned(planner, loop, block):
    outlook = loop._estimator.outlook(block)
    mean, error = planner.forecast(outlook.tracker, block, outlook.in_flight)
    return outlook.space.channel(mean), outlook.space.covariance(error)


@pytest.mark.parametrize("coefficients", [[0.9j], [1.6 + 0.2j, -0.7 - 0.15j]])
def test_a_plan_carried_on_agrees_with_a_textbook_filter(rng, coefficients):
    loop, planner, history = loop_of(rng, coefficients), _native.Planner(), []
    arrived = TextbookFilter(loop.model.covariance, coefficients)
    for block in range(20):
        if block > DELAY:
            arrived.predict().update(*history[block - DELAY - 1])
        in_flight, counting = history[-DELAY:], copy.copy(arrived)
        for pilots, _ in in_flight:
            counting.predict().update(pilots, 0)
        mean, error = planned(planner, loop, block)
        assert planner.blocks_counted == min(block, 1)
        assert_allclose(error, counting.predict().estimate()[1], atol=1e-9)
        expected = copy.copy(arrived).predict(len(in_flight) + 1).estimate()[0]
        assert_allclose(mean, expected, atol=1e-9)
        history.append((loop.pilots(block), normal(rng, 3)))
        loop.observe(block, history[-1][1])


@pytest.mark.parametrize("upset", ["lost", "noise", "sent", "skip", "track_phase", "learn"])
def test_a_plan_starts_again_when_things_go_otherwise(rng, upset):
    loop = loop_of(rng, track_phase=upset == "track_phase", learn=upset == "learn")
    planner, counts = _native.Planner(), []
    for block in range(60):
        fresh = planned(_native.Planner(), loop, block)
        for got, expected in zip(planned(planner, loop, block), fresh, strict=True):
            assert_array_equal(got, expected)
        counts.append(planner.blocks_counted)
        now = upset if block % 10 == 9 else None
        if now != "skip":
            loop.pilots(block)
        if now == "sent":
            loop.sent(block - 2, normal(rng, 3, 5))
        if now not in ("lost", "skip"):
            loop.observe(block, normal(rng, 3), noise_variance=2.0 if now == "noise" else None)
    assert max(counts[DELAY + 2 :]) > 1
