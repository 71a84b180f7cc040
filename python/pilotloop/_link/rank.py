"""The size of the filter's subspace, and the directions that it starts with."""

import math
from collections.abc import Sequence

import numpy as np

from .._config.parts import LoopConfig
from .._designs import follows_the_channel
from .._model.eigenspace import Eigenspace
from .._model.model import ChannelModel, eigenspace_of
from .._support import checks
from .._support.checks import Array
from .._support.randomness import complex_normal

USUALLY_EXACT = 64  # antennas, up to which only real time may need a subspace
# Up to here a core keeps up with an exact filter of one tap, or nearly so.
_EXACT_IF_IT_PAYS = 128  # antennas
# A path takes several directions until its angle is known, but subcarriers multiply the work.
_LEARNED_RANK, _WITH_SUBCARRIERS = 48, 32
# In noise, more directions slow the search for the antennas' phases. Each of several users also has
# the others' directions.
_LEAST_LEARNED_RANK, _NOISY_DB = 24, 5
_LEAST_SHARE = 1e-3  # of the usable power, for a direction to be kept
_SPARE = 8  # directions, for what the model has not seen
_LARGEST_RANK = 96  # what a core can keep up with in blocks of 1 ms
_WORTHWHILE = 0.75  # of the antennas: a larger subspace would spare little
# In real time. A filter's work is its rank squared, and a core does about so much of it a second
# with little shed. At a few times that, a smaller subspace steers better than what shedding leaves.
_WORK_A_SECOND, _HOPELESS_OVERLOAD = 7e7, 2.5
_LEAST_RANK_A_USER = 8


def _rank_for(space: Eigenspace, pilot_snr: float) -> int:
    """A weak direction cannot be measured well, and gives the beam even less than its power."""
    usable = space.variances**2 / (space.variances + 1 / pilot_snr)
    return int(np.count_nonzero(usable > _LEAST_SHARE * usable.sum())) + _SPARE


def _rank_to_learn_in(first: ChannelModel, users: int, pilot_snr_db: float) -> int:
    """The exact learner finds the antennas' phases far sooner, so it stays where it is affordable.

    Several users keep it with subcarriers too, since nulls suffer most from that wait.
    """
    is_flat = first.subcarriers == 1
    if first.antennas <= (_EXACT_IF_IT_PAYS if is_flat or users > 1 else USUALLY_EXACT):
        return first.antennas
    if users > 1 or pilot_snr_db < _NOISY_DB:
        return _LEAST_LEARNED_RANK * users
    return _LEARNED_RANK if is_flat else _WITH_SUBCARRIERS


def _rank_in_time(wanted: int, models: Sequence[ChannelModel], seconds: float) -> int:
    filters = sum(model.taps.shape[1] for model in models)
    if filters * wanted**2 <= _HOPELESS_OVERLOAD * _WORK_A_SECOND * seconds:
        return wanted
    affordable = round(math.sqrt(_WORK_A_SECOND * seconds / filters))
    return min(wanted, max(affordable, _LEAST_RANK_A_USER * len(models)))


def _rank_to_follow(models: Sequence[ChannelModel], pilot_snr_db: float) -> int:
    pilot_snr = checks.power_ratio("pilot_snr_db", pilot_snr_db)
    rank = sum(_rank_for(eigenspace_of(model), pilot_snr) for model in models)
    if len(models) == 1 and models[0].antennas > _EXACT_IF_IT_PAYS:
        return min(rank, _LARGEST_RANK)
    return rank


def filter_rank(models: Sequence[ChannelModel], loop: LoopConfig) -> int | None:
    """Of the subspace that the users share. None stands for the exact filter."""
    antennas = models[0].antennas
    if isinstance(loop.rank, int):
        rank = loop.rank * len(models)
        return rank if rank < antennas else None
    if loop.rank == "full" or antennas < USUALLY_EXACT or not follows_the_channel(loop.design):
        return None
    if loop.learn:
        wanted = _rank_to_learn_in(models[0], len(models), loop.pilot_snr_db)
        chosen = _rank_in_time(min(wanted, antennas), models, loop.filter_seconds)
    elif antennas > USUALLY_EXACT:
        chosen = _rank_to_follow(models, loop.pilot_snr_db)
    else:
        return None
    return chosen if chosen <= _WORTHWHILE * antennas else None


def require_room_for(users: int, antennas: int) -> None:
    """Each user's beam takes a direction, and must avoid the others' channels."""
    if users > antennas:
        raise ValueError(f"{users} users need as many antennas, not {antennas}")


def starting_basis(spaces: Sequence[Eigenspace], rank: int) -> Array:
    """The strongest directions of the users' channels together, each at unit power."""
    roots = [
        space.vectors[:, :rank] * np.sqrt(space.variances[:rank] / space.variances.sum())
        for space in spaces
    ]
    vectors = np.linalg.svd(np.hstack(roots), full_matrices=False)[0][:, :rank]
    if spare := rank - vectors.shape[1]:
        others = complex_normal(np.random.default_rng(0), len(vectors), spare)
        vectors = np.linalg.qr(np.hstack([vectors, others]))[0]
    return vectors


def seen_from(vectors: Array, space: Eigenspace) -> tuple[Array, Array, float]:
    """In that basis: the covariance, its strongest direction, and the mean variance outside."""
    root = vectors.conj().T @ space.vectors * np.sqrt(space.variances)
    covariance = root @ root.conj().T
    outside = max(space.variances.sum() - covariance.trace().real, 0.0)
    beam = np.linalg.eigh(covariance)[1][:, -1]
    return covariance, beam, outside / (space.antennas - len(covariance))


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
