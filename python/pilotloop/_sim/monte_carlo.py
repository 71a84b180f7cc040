"""Designs side by side on the core: the same channels, noise and data for each."""

import contextlib
import dataclasses
import functools
import logging
import math
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from .. import _checks as checks
from .. import _native
from .._air import symbols
from .._checks import MAX_SEED, Array
from .._config.link import Link
from .._controller import Controller
from .._designs import UserDesign
from .._randomness import Stream, complex_normal, generator
from .channels import make_channel
from .figures import Score

_MOST_DATA_SYMBOLS = 64  # simulated in a block; more would only sharpen the measured SNR
Designs = dict[str, str | UserDesign]


def _one_design(link: Link, choice: str | UserDesign, seed: int) -> Iterator[Score]:
    frame, loop = link.frame, dataclasses.replace(link.loop, seed=seed)
    controller = Controller(link.model, loop)
    design = controller.make_design(choice, loop)
    channel, rng = make_channel(link.channel, seed), generator(seed, Stream.NOISE)
    data_snr = checks.power_ratio("data_snr_db", loop.data_snr_db)
    references = symbols.chirp(frame.reference_symbols)
    data = symbols.QPSK[rng.integers(4, size=min(frame.data_symbols, _MOST_DATA_SYMBOLS))]
    stream = np.concatenate([references, data])
    for block in range(link.run.blocks or 0):
        h = channel.at(block)
        noise = complex_normal(rng, frame.pilots + len(stream))
        heard = controller.pilots(block, design) @ h + noise[: frame.pilots]
        if rng.random() >= link.channel.feedback_loss:
            controller.observe(block, heard, None)
        weights, estimate, predicted_snr, told_gain = controller.beam(block)
        controller.warn_if_model_misfits()
        heard = math.sqrt(data_snr) * (weights @ h) * stream + noise[frame.pilots :]
        gain: complex = math.sqrt(data_snr) * told_gain
        if frame.gain == "reference":
            gain = symbols.measured_gain(heard[: len(references)], references)
        yield Score(
            predicted_snr,
            *_native.against_truth(h, weights, estimate, data_snr, loop.track_phase),
            *_native.against_data(data, symbols.equalise(heard[len(references) :], gain), gain),
        )


@functools.lru_cache(maxsize=1)
def _unpacked(payload: bytes) -> tuple[Link, bytes]:
    return cloudpickle.loads(payload)


def _run(payload: bytes, run: int) -> Array:
    """Scores, (designs, blocks, figures). They depend on the run's number and nothing else."""
    link, packed_designs = _unpacked(payload)
    designs = cloudpickle.loads(packed_designs)  # afresh, since a user's design may keep state
    seed = int(generator(link.loop.seed, Stream.RUN, run).integers(MAX_SEED))
    scores = []
    for name, design in designs.items():
        try:
            scores.append(list(_one_design(link, design, seed)))
        except (Exception, SystemExit) as error:
            raise RuntimeError(f"design {name} failed: {checks.describe(error)}") from error
    return np.array(scores)


def _prepare_process() -> None:
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("pilotloop").addFilter(_OncePerMessage())


Mapper = Callable[[Callable[[int], Array], range], Iterator[Array]]


@contextlib.contextmanager
def runner(jobs: int, scheduler: str | None) -> Iterator[Mapper]:
    """Gives an ordered map over runs: in this process, in local ones, or on a Dask cluster."""
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            yield client.get_executor(pure=False).map
    elif jobs == 1:
        logging.getLogger("pilotloop").addFilter(once := _OncePerMessage())
        try:
            with threadpool_limits(1):
                yield map
        finally:
            logging.getLogger("pilotloop").removeFilter(once)
    else:
        pool = ProcessPoolExecutor(jobs, initializer=_prepare_process)
        try:
            yield pool.map
            pool.shutdown()
        finally:
            for process in multiprocessing.active_children():
                process.kill()
            # An interrupt can leave one of the pool's locks held, and then a wait would never end.
            pool.shutdown(wait=False, cancel_futures=True)


class _OncePerMessage(logging.Filter):
    """Every run would repeat the same warning with other figures."""

    def __init__(self) -> None:
        self._seen: set[object] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        fresh = record.msg == "%s" or record.msg not in self._seen
        self._seen.add(record.msg)
        return fresh


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler with workers at {address}: {error}") from None
    return client


class Outcome(NamedTuple):
    """One design's figures: by block, over all scored blocks, and that mean's 95% half-width."""

    curves: dict[str, list[float | None]]
    summary: dict[str, float | None]
    interval: dict[str, float | None]


def _with_rate(link: Link, score: Sequence[float]) -> dict[str, float | None]:
    means, frame = Score(*map(float, score)), link.frame
    rate = (1 - frame.pilots / frame.block_length) * math.log2(1 + means.predicted_snr)
    return {**means.figures(), "rate": rate}


def _outcome(link: Link, by_block: Array, by_run: Array) -> Outcome:
    rows = [_with_rate(link, score) for score in by_block]
    curves = {name: [row[name] for row in rows] for name in rows[0]}
    runs, interval = len(by_run), dict.fromkeys(curves)
    if runs > 1:
        # The jackknife, since most figures are ratios of means.
        without_each = [_with_rate(link, s) for s in (by_run.sum(axis=0) - by_run) / (runs - 1)]
        for name in curves:
            spread = np.std(np.array([row[name] for row in without_each], dtype=float))
            width = float(special.stdtrit(runs - 1, 0.975) * spread * math.sqrt(runs - 1))
            interval[name] = width if math.isfinite(width) else None
    return Outcome(curves, _with_rate(link, by_run.mean(axis=0)), interval)


def compare(
    link: Link, designs: Designs, runs: int, mapper: Mapper, on_run: Callable[[], Any]
) -> dict[str, Outcome]:
    _ = link.model, link.channel  # so that each is made once, and not in every process
    payload = cloudpickle.dumps((link, cloudpickle.dumps(designs)))
    total: Any = 0.0
    by_run = []
    for scores in mapper(functools.partial(_run, payload), range(runs)):
        total = total + scores
        by_run.append(np.nanmean(scores[:, link.run.warmup :], axis=1))
        on_run()
    return {
        name: _outcome(link, total[at] / runs, np.array(by_run)[:, at])
        for at, name in enumerate(designs)
    }
