"""A learner's subspace turns towards the array's Toeplitz form."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import db, normal

RADIO = {"beam": "gain", "delay": 8, "track_phase": True, "pilot_snr_db": 0, "data_snr_db": 0}


def panel_rows(rng, blocks, lines, length, polarisations):
    """Eight paths, most of which lie between the DFT's beams."""
    across, down = rng.uniform(-0.6, 0.6, (8, 1, 1, 1)), rng.uniform(-0.3, 0.3, (8, 1, 1, 1))
    waves = np.exp(1j * np.pi * (across * np.arange(length) + down * np.arange(lines)[:, None]))
    paths = (normal(rng, 8, polarisations, 1, 1) * waves).reshape(8, -1)
    shifts = 0.04 * np.cos(rng.uniform(0, np.pi, 8))
    rows = np.exp(1j * np.outer(np.arange(blocks), shifts)) @ paths
    return rows / np.sqrt(np.mean(abs(rows) ** 2))


def learned_gap(rows, rank):
    """In the last 200 blocks."""
    guess = pl.ChannelModel(np.eye(rows.shape[1]), 0.999)
    loop, rng, gain = pl.Loop(guess, learn=True, rank=rank, **RADIO), np.random.default_rng(0), 0
    for block, h in enumerate(rows):
        phasor = np.exp(2j * np.pi * rng.random())
        loop.observe(block, phasor * loop.pilots(block) @ h + normal(rng, 3))
        if block >= len(rows) - 200:
            gain += abs(loop.beam(block) @ h) ** 2
    return db(np.linalg.norm(rows[-200:]) ** 2 / gain)


@pytest.mark.parametrize("shape", [(8, 12, 1), (6, 8, 2)])
def test_a_subspace_learns_a_panel_as_well_as_the_exact_filter(shape):
    channels = [panel_rows(np.random.default_rng(seed), 900, *shape) for seed in range(3)]
    small, exact = (np.mean([learned_gap(rows, r) for rows in channels]) for r in (32, "full"))
    assert small < exact + 0.15


def test_a_basis_that_has_turned_for_long_is_still_orthonormal():
    rng = np.random.default_rng(0)
    loop = pl.Loop(pl.ChannelModel(np.eye(32), 0.999), learn=True, rank=10, **RADIO)
    for block, h in enumerate(panel_rows(rng, 4000, 4, 8, 1)):
        pilots = loop.pilots(block)
        loop.observe(block, pilots @ h + normal(rng, 3))
    assert np.linalg.norm(pilots) ** 2 == pytest.approx(3, rel=1e-9)
    assert np.linalg.norm(loop.beam(block)) == pytest.approx(1, rel=1e-9)


def test_auto_learns_a_flat_channel_of_128_antennas_exactly():
    rows = panel_rows(np.random.default_rng(0), 30, 8, 8, 2)
    assert learned_gap(rows, "auto") == learned_gap(rows, "full")
