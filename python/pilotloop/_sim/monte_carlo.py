"""Designs side by side on the core: the same channels, noise and data for each."""

import contextlib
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
from .._config.link import LinkConfig
from .._designs import UserDesign
from .._loop import Loop
from .._randomness import Stream, complex_normal, generator
from .figures import Score

_MOST_DATA_SYMBOLS = 64  # simulated in a block; more would only sharpen the measured SNR
Designs = dict[str, str | UserDesign]


def _one_design(config: LinkConfig, design: str | UserDesign, seed: int) -> Iterator[Score]:
    settings = config.settings
    loop = Loop(
        config.model,
        settings.pilots,
        settings.pilot_snr_db,
        settings.data_snr_db,
        design=design,
        delay=settings.delay,
        track_phase=settings.track_phase,
        learn=settings.learn,
        seed=seed,
        solver=settings.solver,
        draws=settings.draws,
    )
    channel, rng = config._make_channel(seed), generator(seed, Stream.NOISE)
    estimator, data_snr = loop._estimator, settings.data_snr
    references = symbols.chirp(settings.reference_symbols)
    data = symbols.QPSK[rng.integers(4, size=min(settings.data_symbols, _MOST_DATA_SYMBOLS))]
    stream = np.concatenate([references, data])
    for block in range(config._blocks or 0):
        h = channel.at(block)
        noise = complex_normal(rng, settings.pilots + len(stream))
        heard = loop.pilots(block) @ h + noise[: settings.pilots]
        if rng.random() >= settings.feedback_loss:
            loop.observe(block, heard)
        beam = estimator.steer(block)
        heard = math.sqrt(data_snr) * (beam.weights @ h) * stream + noise[settings.pilots :]
        gain: complex = math.sqrt(data_snr) * beam.gain
        if settings.gain == "reference":
            gain = symbols.measured_gain(heard[: len(references)], references)
        estimate = estimator.space.channel(beam.coordinates)
        yield Score(
            beam.predicted_snr,
            *_native.against_truth(h, beam.weights, estimate, data_snr, settings.track_phase),
            *_native.against_data(data, symbols.equalise(heard[len(references) :], gain), gain),
        )


@functools.lru_cache(maxsize=1)
def _unpacked(payload: bytes) -> tuple[LinkConfig, bytes]:
    return cloudpickle.loads(payload)


def _run(payload: bytes, run: int) -> Array:
    """Scores, (designs, blocks, figures). They depend on the run's number and nothing else."""
    config, packed_designs = _unpacked(payload)
    designs = cloudpickle.loads(packed_designs)  # afresh, since a user's design may keep state
    seed = int(generator(config.settings.seed, Stream.RUN, run).integers(MAX_SEED))
    scores = []
    for name, design in designs.items():
        try:
            scores.append(list(_one_design(config, design, seed)))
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


def _with_rate(config: LinkConfig, score: Sequence[float]) -> dict[str, float | None]:
    means, settings = Score(*map(float, score)), config.settings
    rate = (1 - settings.pilots / settings.block_length) * math.log2(1 + means.predicted_snr)
    return {**means.figures(), "rate": rate}


def _outcome(config: LinkConfig, by_block: Array, by_run: Array) -> Outcome:
    rows = [_with_rate(config, score) for score in by_block]
    curves = {name: [row[name] for row in rows] for name in rows[0]}
    runs, interval = len(by_run), dict.fromkeys(curves)
    if runs > 1:
        # The jackknife, since most figures are ratios of means.
        without_each = [_with_rate(config, s) for s in (by_run.sum(axis=0) - by_run) / (runs - 1)]
        for name in curves:
            spread = np.std(np.array([row[name] for row in without_each], dtype=float))
            width = float(special.stdtrit(runs - 1, 0.975) * spread * math.sqrt(runs - 1))
            interval[name] = width if math.isfinite(width) else None
    return Outcome(curves, _with_rate(config, by_run.mean(axis=0)), interval)


def compare(
    config: LinkConfig, designs: Designs, runs: int, mapper: Mapper, on_run: Callable[[], Any]
) -> dict[str, Outcome]:
    config._prepare()
    payload = cloudpickle.dumps((config, cloudpickle.dumps(designs)))
    total: Any = 0.0
    by_run = []
    for scores in mapper(functools.partial(_run, payload), range(runs)):
        total = total + scores
        by_run.append(np.nanmean(scores[:, config.settings.warmup :], axis=1))
        on_run()
    return {
        name: _outcome(config, total[at] / runs, np.array(by_run)[:, at])
        for at, name in enumerate(designs)
    }
