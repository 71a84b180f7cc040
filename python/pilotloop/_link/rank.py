"""The size of the filter's subspace, and the directions that it starts with."""

import numpy as np

from .._config.parts import LoopConfig
from .._designs import follows_the_channel
from .._model.eigenspace import Eigenspace
from .._model.model import ChannelModel, eigenspace_of
from .._support import checks
from .._support.checks import Array
from .._support.randomness import complex_normal

ALWAYS_EXACT = 64  # antennas
# More directions take longer to learn than they give back, and the more so in noise.
_RANK_WHILE_LEARNING, _RANK_IN_NOISE, _NOISY_DB = 32, 24, 5
_LEAST_SHARE = 1e-3  # of the usable power, for a direction to be kept
_SPARE = 8  # directions, for what the model has not seen
_LARGEST_RANK = 96  # what a core can keep up with in blocks of 1 ms


def _rank_for(space: Eigenspace, pilot_snr: float) -> int:
    """A weak direction cannot be measured well, and gives the beam even less than its power."""
    usable = space.variances**2 / (space.variances + 1 / pilot_snr)
    return int(np.count_nonzero(usable > _LEAST_SHARE * usable.sum())) + _SPARE


def filter_rank(model: ChannelModel, loop: LoopConfig) -> int | None:
    """None stands for the exact filter."""
    if isinstance(loop.rank, int):
        return loop.rank if loop.rank < model.antennas else None
    if loop.rank == "full" or model.antennas <= ALWAYS_EXACT:
        return None
    if not follows_the_channel(loop.design):
        return None
    if loop.learn:
        return _RANK_IN_NOISE if loop.pilot_snr_db < _NOISY_DB else _RANK_WHILE_LEARNING
    rank = _rank_for(eigenspace_of(model), checks.power_ratio("pilot_snr_db", loop.pilot_snr_db))
    if rank > 0.75 * model.antennas and model.antennas <= 2 * ALWAYS_EXACT:
        return None  # a subspace would spare little
    return min(rank, _LARGEST_RANK)


def require_room_for(users: int, antennas: int, rank: int | str) -> None:
    """Each user's beam takes a direction, and must avoid the others' channels."""
    if users > antennas:
        raise ValueError(f"{users} users need as many antennas, not {antennas}")
    if users > 1 and isinstance(rank, int) and rank < antennas:
        raise ValueError(
            f"rank {rank} does not work with several users: each one's beam must avoid all the "
            "directions of the others"
        )


def starting_subspace(space: Eigenspace, rank: int) -> tuple[Array, Array, float]:
    """The strongest directions with their variances, and the mean variance of the others."""
    vectors, variances = space.vectors[:, :rank], space.variances[:rank]
    if spare := rank - len(variances):
        others = complex_normal(np.random.default_rng(0), space.antennas, spare)
        vectors = np.linalg.qr(np.hstack([vectors, others]))[0]
    outside_power = float(space.variances[rank:].sum()) / (space.antennas - rank)
    return vectors, np.pad(variances, (0, spare)), outside_power


def require_streams(
    streams: int, users: int, receive_antennas: int, antennas: int, rank: int | str
) -> None:
    """Each stream needs a dimension of its own, at both ends and in the filter."""
    if streams > receive_antennas:
        raise ValueError(
            f"streams {streams} needs as many receive_antennas, not {receive_antennas}"
        )
    if streams * users > antennas:
        for_whom = f" for each of {users} users" if users > 1 else ""
        raise ValueError(
            f"streams {streams}{for_whom} needs {streams * users} antennas, not {antennas}"
        )
    if isinstance(rank, int) and streams > rank:
        raise ValueError(f"streams {streams} needs a rank of as many, not {rank}")
