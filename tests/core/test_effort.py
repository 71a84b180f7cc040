"""Real time's levels of effort, run in lock-step, and the choice among them."""

import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._link.rank import filter_rank
from gnuradio.pilotloop._sim.bands import Responses
from gnuradio.pilotloop._sim.channels import Channel
from helpers import normal

DELAY, BEST, DEEPEST = 8, 1, 8


class Link:
    """Learns an emulated channel whose phase jumps. It sheds blocks as real time does."""

    def __init__(self, level, **settings):
        config = pl.link_config(**{"subcarriers": 48, "antennas": 8, "learn": True} | settings)
        link, self.level = resolved(config), level
        self.snr = 10 ** (link.loop.data_snr_db / 10)
        self.channels = [(Channel(user, 1), Responses(user)) for user in link.channels]
        names = "learn", "pilot_snr_db", "data_snr_db", "rank"
        options = {name: getattr(link.loop, name) for name in names}
        options |= {"design": settings.get("design"), "delay": DELAY, "track_phase": True}
        self.loop = pl.Loop(config.model, 1, **options)
        self.loop._controller.set_effort(level)
        self.rng, self.shed = np.random.default_rng(1), [False] * DELAY

    def gap(self, blocks, change=lambda h: h):
        """Of the mean SINR under that of users who do not interfere, in dB."""
        got = ideal = 0.0
        for block in range(len(self.shed) - DELAY, len(self.shed) - DELAY + blocks):
            h = change(np.array([band.convert(own.at(block))[0] for own, band in self.channels]))
            h = h.reshape(len(h), -1, h.shape[-1]) * np.exp(2j * np.pi * self.rng.random())
            self.shed.append(self.loop._controller.shed(block, self.level))
            pilots = self.loop.pilots(block)
            for user, own in enumerate(h):
                received = np.sum(pilots * own, axis=-1).reshape(pilots.shape[:-1])
                self.loop.observe(block, received + normal(self.rng, *received.shape), user=user)
            if not self.shed[block]:
                self.beams = self.loop.beam(block).reshape(h.shape)
            powers = self.snr * np.abs(np.einsum("ukn,vkn->uvk", h, self.beams)) ** 2
            signal = np.einsum("uuk->uk", powers)
            got += np.sum(signal / (1 + powers.sum(axis=1) - signal))
            ideal += self.snr * np.sum(np.abs(h) ** 2) / len(h)
        return 10 * np.log10(ideal / got)


def settled_gap(level, **settings):
    link = Link(level, **settings)
    link.gap(600)
    return link.gap(500)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"learn": False, "echoes": "3:-12,9:-20,14:-26"},
        {"pilot_snr_db": -3},
        {"users": 2, "antennas": 12},
        {"paths": 8, "speed_kmh": 30, "spread_deg": 40},
        {"design": "lookahead", "antennas": 24, "rank": 12, "paths": 4},
    ],
    ids=str,
)
def test_what_real_time_always_spares_costs_next_to_nothing(settings):
    assert settled_gap(BEST, **settings) < settled_gap(0, **settings) + 0.15


@pytest.mark.parametrize("level", range(BEST + 1, DEEPEST + 1))
def test_each_level_of_shedding_keeps_a_walkers_beam(level):
    link = Link(level, antennas=4)
    link.gap(800)
    assert link.gap(400) < 0.5
    assert 1 - np.mean(link.shed[DELAY:]) == pytest.approx(0.618 ** (level - 2), abs=0.005)


def test_a_design_that_cycles_still_sounds_every_direction():
    """Every second or fourth block of this design would sound the same few antennas."""
    for level in (3, 4, 5):
        assert settled_gap(level, design="orthogonal", antennas=16, speed_kmh=1) < 0.7


def test_a_tap_that_rests_takes_up_a_new_echo():
    late = np.exp(-2j * np.pi * 11 / 48 * np.arange(48))[:, None] * np.exp(2j * np.arange(8))
    link = Link(BEST)
    link.gap(800)
    link.gap(200, lambda h: h + 0.7 * late)
    assert link.gap(200, lambda h: h + 0.7 * late) < 0.3


def test_a_sure_timing_still_follows_a_jump():
    link, slope = Link(BEST), np.exp(2j * np.pi * 0.13 * np.arange(48))[:, None]
    link.gap(500)
    assert link.gap(40, lambda h: h * slope) < 0.2
    assert link.loop._controller.rejected_reports == 0


def test_the_predictor_idles_only_on_a_slow_channel():
    def has_spectra(level, speed):
        link = Link(level, paths=6, speed_kmh=speed, spread_deg=40)
        link.gap(500)
        for _ in range(5):  # a learner that has started afresh has none for a while
            link.gap(100)
            if link.loop._controller.summed_correlations(0)[1]:
                return True
        return False

    assert [has_spectra(*case) for case in [(0, 1), (BEST, 1), (BEST, 30)]] == [True, False, True]


def test_a_user_whose_shed_reports_come_keeps_its_power():
    link = Link(DEEPEST, users=2, antennas=4, subcarriers=8)
    link.gap(100)
    observe = link.loop.observe

    def lose_the_worked_ones(block, samples, user):
        if user == 0 or link.shed[-1]:
            observe(block, samples, user=user)

    link.loop.observe = lose_the_worked_ones
    link.gap(100)
    np.testing.assert_allclose(np.sum(np.abs(link.beams) ** 2, axis=-1), 0.5)


def test_taps_that_rest_are_pickled_where_they_stand():
    link = Link(BEST)
    link.gap(400)
    twin = pickle.loads(pickle.dumps(link.loop))
    twin._controller.set_effort(BEST)
    np.testing.assert_allclose(twin.beam(400), link.loop.beam(400), atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "rank"),
    [
        ({}, 32),
        ({"realtime": False, "rank": "auto"}, None),
        ({"rank": "full"}, None),
        ({"users": 1}, None),
        ({"antennas": 32}, None),
        ({"block_length": 200}, None),
        ({"antennas": 128, "users": 8}, 64),
    ],
    ids=str,
)
def test_auto_takes_a_subspace_where_real_time_would_shed_most_reports(settings, rank):
    usual = {"waveform": True, "subcarriers": 48, "antennas": 64, "users": 4, "realtime": True}
    config = pl.link_config(learn=True, **usual | settings)
    models = config.model if config.users > 1 else [config.model]
    assert filter_rank(models, resolved(config).loop) == rank


def levels(reviews, load_at):
    """`load_at` gives a review's figures at a level: see link/load_shedder.h."""
    shedder, chosen = _native.LoadShedder(), []
    for review in range(reviews):
        shedder.review(*load_at(shedder.level, review))
        chosen.append(shedder.level)
    return np.array(chosen)


def on_a_core_of_its_own(work):
    def load_at(level, review):
        busy = min(1.0, work(review) * 0.62 ** (level - BEST))
        return busy, busy, 0.0, 0.7, float(busy == 1), False

    return load_at


@pytest.mark.parametrize(("work", "level"), [(0.8, BEST), (1.2, 2), (3, 4), (1000, DEEPEST)])
def test_it_sheds_until_the_filter_keeps_up(work, level):
    assert set(levels(200, on_a_core_of_its_own(lambda _: work))[DEEPEST:]) == {level}


def test_it_takes_the_work_back_once_there_is_room():
    chosen = levels(100, on_a_core_of_its_own(lambda review: 4 if review < 50 else 0.4))
    assert chosen[49] > 3
    assert set(chosen[75:]) == {BEST}


def test_on_a_shared_core_it_sheds_for_the_stream_and_seldom_tries_again():
    def load_at(level, _):
        cpu = 0.5 * 0.62 ** (level - BEST)
        return cpu, cpu, 0.0, min(0.75, 1 - cpu), 0.0, cpu > 0.25

    chosen = levels(5000, load_at)
    assert set(chosen[2:]) == {2, 3}
    assert np.count_nonzero(chosen[1000:] == 2) <= 5


@pytest.mark.parametrize(
    "load",
    [
        (0.3, 0.3, 0.1, 0.5, 0.5, False),  # too short a delay
        (0.1, 0.1, 0.0, 0.3, 1.0, False),  # a slow design in a process of its own
        (0.4, 0.4, 0.1, 1.0, 0.0, True),  # the samples fill a core of their own
        (0.02, 0.02, 0.01, 0.1, 0.0, True),  # a sink that holds the stream up
    ],
)
def test_it_sheds_nothing_where_that_would_not_help(load):
    assert set(levels(50, lambda *_: load)) == {BEST}
