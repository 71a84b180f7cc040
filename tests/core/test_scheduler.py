"""Which users a block serves, and with how many streams."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal
from numpy.testing import assert_allclose

ROOM = [500, 470, 440, 410]  # symbols of each stream, by the count of layers


class Cell:
    """A controller whose users have still channels, (users, receive antennas, antennas)."""

    def __init__(self, channels, snr_db=20, slot=1, room=ROOM, fading=0.99999, rates=True):
        self._channels, self._rng = np.asarray(channels, complex), np.random.default_rng(0)
        users, receivers, antennas = self._channels.shape
        models = [pl.ChannelModel(np.eye(antennas), fading)] * users
        options = {"receive_antennas": receivers, "beam": "gain", "design": "mse"}
        self._loop = pl.Loop(models, antennas, 20, snr_db, **options)
        self.controller, self.block = self._loop._controller, -1
        self.controller.set_frames(slot, room)
        for user in range(users):
            self.controller.set_demand(user, True, 1, receivers, rates)

    def run(self, blocks, silent=(), ahead=0):
        """The streams of each block and user."""
        rows = []
        for _ in range(blocks):
            self.block += 1
            pilots = self._loop.pilots(self.block)
            for user, own in enumerate(self._channels):
                samples = own @ pilots.T + normal(self._rng, len(own), len(pilots))
                if user not in silent:
                    self._loop.observe(self.block, samples.squeeze(), user=user)
            self.steered = self.controller.schedule(self.block + ahead)
            rows.append([streams for streams, _, _ in self.steered])
        return np.array(rows)


def apart(users):
    return 2 * np.eye(4)[:users, None]


@pytest.mark.parametrize("rates", [False, True])
def test_an_idle_user_gets_no_power_and_no_null(rng, rates):
    channels = normal(rng, 3, 1, 4)
    cell = Cell(channels, rates=rates)
    for user in (0, 2):
        cell.controller.set_demand(user, False, 1, 1, rates)
    assert np.all(cell.run(10) == [0, 1, 0])
    weights = np.array([weights for _, weights, _ in cell.steered])
    assert_allclose(np.linalg.norm(weights, axis=1), [0, 1, 0])
    assert abs(channels[1, 0] @ weights[1]) > 0.999 * np.linalg.norm(channels[1])
    cell.controller.set_demand(1, False, 1, 1, rates)
    assert np.all(cell.run(3) == 1)


def test_users_that_do_not_disturb_each_other_are_served_together():
    assert np.all(Cell(apart(3)).run(100)[5:] == 1)


def test_users_with_one_channel_take_equal_turns_whatever_their_gains(rng):
    streams = Cell(np.multiply.outer([1, 0.3, 0.1], normal(rng, 1, 4))).run(400)[100:]
    assert np.all(streams.sum(axis=1) == 1)
    assert_allclose(streams.mean(axis=0), 1 / 3, atol=0.04)


def test_users_whose_forecasts_are_poor_are_served_alone():
    streams = Cell(apart(3), snr_db=25, fading=0.9).run(200, ahead=12)[50:]
    assert np.all(streams.sum(axis=1) == 1)


def test_a_user_without_rates_is_always_served(rng):
    cell = Cell(np.multiply.outer([1, 1, 1], normal(rng, 1, 4)))
    cell.controller.set_demand(1, True, 1, 1, False)
    assert np.all(cell.run(50)[:, 1] == 1)


@pytest.mark.parametrize(("weaker", "wanted"), [(1, 2), (0.02, 1)])
def test_a_second_stream_is_used_where_it_pays(weaker, wanted):
    assert np.all(Cell([[[2, 0, 0, 0], [0, 2j * weaker, 0, 0]]]).run(20)[3:] == wanted)


def test_no_more_layers_are_chosen_than_a_frame_can_carry():
    streams = Cell(apart(4), room=ROOM[:2]).run(200)[20:]
    assert np.all(streams.sum(axis=1) == 2)
    assert_allclose(streams.mean(axis=0), 0.5, atol=0.05)


def test_a_slot_keeps_its_choice_when_demands_change_or_it_is_steered_again(rng):
    cell = Cell(np.multiply.outer([1, 1], normal(rng, 1, 4)), slot=8)
    streams = cell.run(83)
    slots = streams[:80].reshape(10, 8, 2)
    assert np.all(slots == slots[:, :1])
    assert slots[:, 0].sum(axis=0).min() >= 4
    cell.controller.set_demand(streams[-1].argmax(), False, 1, 1, True)
    assert [each[0] for each in cell.controller.schedule(82)] == list(streams[-1])
    later = cell.run(6)
    assert np.all(later[:5] == streams[-1])
    assert np.all(later[5] == 1 - streams[-1])


def test_an_absent_user_is_not_served_even_if_it_alone_has_data():
    cell = Cell(apart(2))
    cell.controller.set_demand(1, False, 1, 1, True)
    assert np.all(cell.run(10) == [1, 0])
    assert np.all(cell.run(50, silent=[0])[-10:] == [0, 1])
    assert np.all(cell.run(2) == [1, 0])


def test_sixteen_users_all_get_their_share(rng):
    streams = Cell(normal(rng, 16, 1, 16), snr_db=25, room=[500] * 16).run(150)[50:]
    assert streams.sum(axis=1).min() >= 8
    assert streams.mean(axis=0).min() > 0.4
