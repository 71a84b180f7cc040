"""The plan is what a design is told of the channel, with the pilots in flight counted."""

import copy

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import TextbookFilter, coefficients_of_order, normal, random_covariance, simulate
from numpy.testing import assert_allclose

UPSETS = ("lost", "late", "noise", "sent", "skip")


class NotingDesign:
    def __call__(self, state):
        self.state = state
        pilots = normal(state.rng, state.pilots, len(state.mean))
        return pilots * np.sqrt(state.energy) / np.linalg.norm(pilots)


class TextbookPlanner:
    """Works every plan out afresh."""

    def __init__(self, model, delay, track_phase):
        self._filter = TextbookFilter(model.covariance, model.coefficients)
        self._delay, self._track_phase, self._at = delay, track_phase, -1
        self.sent, self.heard = {}, {}

    def plan(self, block):
        for due in sorted(self.heard.keys() & range(self._at + 1, block - self._delay)):
            self._filter.predict(due - self._at)
            self._filter.update(self.sent[due], *self.heard[due], self._track_phase)
            self._at = due
        counting, at = copy.copy(self._filter), self._at
        for flying in sorted(self.sent.keys() & range(block - self._delay, block)):
            counting.predict(flying - at).update(self.sent[flying], 0)
            at = flying
        mean = copy.copy(self._filter).predict(block - self._at).estimate()[0]
        return mean, counting.predict(block - at).estimate()[1]


def check_plans(rng, order, delay, track_phase, upset_of):
    model = pl.ChannelModel(random_covariance(rng, 5), coefficients=coefficients_of_order(order))
    loop = pl.Loop(model, design=(design := NotingDesign()), delay=delay, track_phase=track_phase)
    textbook, arrivals = TextbookPlanner(model, delay, track_phase), {}
    for block, channel in enumerate(simulate(rng, model.covariance, model.coefficients, 90)):
        if (upset := upset_of(block)) == "skip":
            continue
        textbook.sent[block] = pilots = loop.pilots(block)
        mean, error = textbook.plan(block)
        assert_allclose(design.state.mean, mean, atol=1e-9, err_msg=f"block {block}")
        assert_allclose(design.state.covariance, error, atol=1e-9, err_msg=f"block {block}")
        if upset == "sent" and (other := block - delay // 2) in textbook.sent:
            textbook.sent[other] = textbook.sent[other] + 0.3 * normal(rng, 3, 5)
            loop.sent(other, textbook.sent[other])
        if upset != "lost":
            report = pilots @ channel + normal(rng, 3), 2.0 if upset == "noise" else 1.0
            arrivals[block] = block + (delay + 1) * (upset == "late"), report
        for heard in [each for each, (when, _) in arrivals.items() if when <= block]:
            textbook.heard[heard] = arrivals.pop(heard)[1]
            loop.observe(heard, *textbook.heard[heard])


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("upset", [None, *UPSETS])
def test_a_plan_agrees_with_a_textbook_filter(rng, upset, order, track_phase):
    # Alone, a late report is overtaken. In a pair, the first is still used.
    check_plans(rng, order, 4, track_phase, lambda block: block % 20 in (7, 15, 16) and upset)


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize(("order", "delay"), [(1, 0), (3, 0), (2, 1), (4, 3), (1, 8), (3, 20)])
@pytest.mark.usefixtures("every_instruction_set")
def test_a_plan_agrees_through_every_upset_at_once(rng, order, delay, track_phase):
    upsets = rng.choice([*UPSETS, "lost", *[None] * 6], 90)
    check_plans(rng, order, delay, track_phase, upsets.__getitem__)


@pytest.mark.parametrize("track_phase", [False, True])
def test_a_plan_outlasts_a_long_silence(rng, track_phase):
    check_plans(rng, 2, 8, track_phase, lambda block: 20 < block < 60 and "lost")


def test_with_learning_a_plan_is_near_what_the_filter_comes_to(rng):
    """Once the reports in flight are in, the filter's own forecast is what was planned for."""
    delay, misses, models = 4, [], []
    loop = pl.Loop(
        pl.ChannelModel(np.eye(5), 0.999),
        design=(design := NotingDesign()),
        delay=delay,
        learn=True,
    )
    for block, channel in enumerate(simulate(rng, random_covariance(rng, 5), [0.95 + 0.05j], 600)):
        pilots, model = loop.pilots(block), loop.model
        # The plan counts the pilots up to block - 1, as does the beam of block - 1 + delay.
        ahead = loop.estimate(block - 1 + delay).covariance
        if block >= 200:
            assert model.order == 1
            kept = abs(model.coefficients[0]) ** (2 * (delay - 1))
            planned = kept * design.state.covariance + (1 - kept) * model.covariance
            misses.append(np.linalg.norm(planned - ahead) / np.linalg.norm(ahead))
        loop.observe(block, pilots @ channel + normal(rng, 3))
        models.append((model.time_correlation, model.covariance.tobytes()))
    # No plan can foresee what the reports in flight do to the model.
    foreseeable = [
        miss for at, miss in enumerate(misses, 200) if len(set(models[at : at + delay + 1])) == 1
    ]
    assert len(foreseeable) > 150
    assert np.mean(foreseeable) < 0.01
    assert max(foreseeable) < 0.1
