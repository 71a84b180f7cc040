"""The memory that a link needs, compared with what this process may have.

The factors count the work arrays, and were rounded down from measured peaks.
"""

import contextlib
import math
import re
import resource
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._config.parts import FrameConfig, LoopConfig
from .._designs import ignores_feedback, searches
from .._model.model import ChannelModel, doppler_of, eigenspace_of
from .._model.taps import most_learned_taps
from .._support.checks import MAX_ORDER
from .rank import filter_rank

Needs = dict[str, float]  # bytes, under the names of the settings that they grow with

_COMPLEX, _STACK = 16, 2**23  # bytes
_A_SPECTRUM = 4800  # bytes, for one direction of one tap
_NEGLIGIBLE = 2**24  # bytes that are not worth a look at the limits
# For each version of cgroups: the mount, its limit, its usage, and the cache that is part of that.
_CGROUPS = {
    "": ("/sys/fs/cgroup", "memory.max", "memory.current", "(?:in)?active_file"),
    "memory": (
        "/sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_(?:in)?active_file",
    ),
}


class FilterSize(NamedTuple):
    antennas: int
    subcarriers: int
    taps: int  # each has a filter
    rank: int
    order: int
    has_spectra: bool = False  # a learner finds its own


def _filter_needs(size: FilterSize, loop: LoopConfig, blocks: int | None) -> Needs:
    """Of a controller and its design, over so many blocks, or for ever."""
    antennas, subcarriers, taps, rank, order, _ = size
    pilots, longest = loop.pilots, blocks or math.inf
    order = MAX_ORDER if loop.learn and longest > 32 else order  # learning may raise it
    taps = most_learned_taps(subcarriers, taps) if loop.learn else taps
    squares = 2 * order**2 + 2 * order + 4  # matrices of rank by rank, for each tap
    squares += (10 if loop.learn else 0) + (10 if loop.design == "sdr" else 0)
    sent = pilots * subcarriers * antennas
    remembered = min(longest, loop.delay + min(max(2**21 // sent, 8), 256))
    planned = 0 if ignores_feedback(loop.design) else min(longest, loop.delay)
    columns = planned * (order + 1) + 2 * order + (40 if searches(loop.design) else 0)
    a_pilot = remembered * subcarriers * (antennas + rank) + taps * (columns * rank + 3 * pilots)
    factors = {f"the model's order is {order}": order, f"there are up to {taps} taps": taps}
    why = ", and ".join(words for words, factor in factors.items() if factor > 1)
    band = "subcarriers, " if subcarriers > 1 else ""
    spectra = _A_SPECTRUM * 2 * antennas if loop.learn or size.has_spectra else 0
    a_tap = _COMPLEX * squares * rank**2 + spectra
    return {
        f"antennas ({why})" if why else "antennas": taps * a_tap,
        f"{band}pilots or delay": _COMPLEX * pilots * a_pilot,
    }


def needs_of(
    sizes: Sequence[FilterSize], loop: LoopConfig, receive_antennas: int, blocks: int | None = None
) -> Needs:
    """With a filter for each receive antenna of each user."""
    total: Counter[str] = Counter()
    for size in sizes:
        total.update(_filter_needs(size, loop, blocks))
    others = "users, receive_antennas or " if len(sizes) * receive_antennas > 1 else ""
    return {others + name: receive_antennas * amount for name, amount in total.items()}


def users_needs(
    models: Sequence[ChannelModel],
    loop: LoopConfig,
    receive_antennas: int,
    blocks: int | None = None,
) -> Needs:
    subspace = filter_rank(models, loop)
    every_direction = loop.learn or len(models) > 1

    def size(model: ChannelModel) -> FilterSize:
        rank = subspace or (model.antennas if every_direction else eigenspace_of(model).rank)
        sizes = model.antennas, model.subcarriers, model.taps.shape[1], rank, model.order
        return FilterSize(*sizes, has_spectra=doppler_of(model)[1] is not None)

    return needs_of(list(map(size, models)), loop, receive_antennas, blocks)


def model_needs(antennas: int, taps: int = 1) -> Needs:
    """Of building a model. NumPy's eigenvalues are garbage, and no error, if memory runs out."""
    return {"antennas": (3 + 4 * taps) * _COMPLEX * antennas**2}


def stream_needs(frame: FrameConfig) -> Needs:
    """Of a flowgraph's buffers. Antenna vectors are made in pieces, and never a frame at a time."""
    frames = frame.users * (
        48 * frame.receive_antennas * frame.frame_items + 256 * frame.data_symbols
    )
    factor = "subcarriers" if frame.subcarriers > 1 else "samples_per_symbol"
    return {f"block_length or {factor}": 2**23 + frames}


def _sum_of(names: str, path: Path | str) -> int:
    """Of those lines of one of Linux's tables, in bytes. Raises OSError if there is none."""
    lines = re.findall(rf"^(?:{names}):?\s+(\d+)( kB)?$", Path(path).read_text(), re.MULTILINE)
    if not lines:
        raise OSError(f"{path} has no {names}")
    return sum(int(amount) * (1024 if unit else 1) for amount, unit in lines)


def _own_room() -> dict[str, float]:
    """Under the limits that each process has to itself."""
    room: dict[str, float] = {}
    for flag, limit, used in (
        ("-v", resource.RLIMIT_AS, "VmSize"),
        ("-d", resource.RLIMIT_DATA, "VmData"),
    ):
        if (most := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                room[f"ulimit {flag}"] = most - _sum_of(used, "/proc/self/status")
    return room


def _cgroup_room(kind: str, group: str) -> float:
    mount, limit, usage, cache = _CGROUPS[kind]
    room, path = math.inf, Path(group.lstrip("/"))
    for folder in (mount / each for each in (path, *path.parents)):
        with contextlib.suppress(OSError, ValueError):  # no such group, or a limit of "max"
            left = int((folder / limit).read_text()) - int((folder / usage).read_text())
            room = min(room, left + _sum_of(cache, folder / "memory.stat"))
    return room


def _shared_room() -> dict[str, float]:
    """Under the limits that this process shares with its workers."""
    room = {"the machine": math.inf}
    with contextlib.suppress(OSError):
        room["the machine"] = _sum_of("MemAvailable|SwapFree", "/proc/meminfo")
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kind, group = line.split(":", 2)
            if kind in _CGROUPS:
                room[f"the {kind or 'unified'} cgroup"] = _cgroup_room(kind, group)
    return room


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size, 0) / 1e6:.0f} MB"


def _require_within(needs: Needs, room: dict[str, float]) -> None:
    total = sum(needs.values())
    for limit, left in sorted(room.items(), key=lambda item: item[1]):
        if total > left:
            largest = sorted(needs, key=needs.__getitem__, reverse=True)
            causes = [name for name in largest if needs[name] >= 0.1 * total]
            raise ValueError(
                f"these settings need about {_amount(total)} of memory, and {limit} leaves "
                f"{_amount(left)}: lower {', or '.join(causes)}"
            )


def require(needs: Needs, threads: int = 0) -> None:
    """Raises ValueError, with the amount and what to lower, unless this process has the room.

    The stacks of the threads that it will start count only under ulimit.
    """
    if sum(needs.values()) > _NEGLIGIBLE:
        own = {limit: left - threads * _STACK for limit, left in _own_room().items()}
        _require_within(needs, own | _shared_room())


def jobs_that_fit(needs: Needs, each_job: Needs, jobs: int, exactly: bool) -> int:
    """So many worker processes, or unless `exactly` fewer. One job runs in this process."""
    require({name: needs.get(name, 0) + each_job.get(name, 0) for name in needs | each_job})
    room, a_job = _shared_room(), sum(each_job.values())
    if exactly and jobs > 1:
        _require_within(needs | {"--jobs": jobs * a_job}, room)
    return max(1, int(min(jobs, (min(room.values()) - sum(needs.values())) / a_job)))
