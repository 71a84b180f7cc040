"""Designs side by side on the core: the same channels, noise and data for each."""

import contextlib
import dataclasses
import functools
import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from .. import _checks as checks
from .. import _native
from .._air import symbols
from .._checks import MAX_SEED, Array
from .._config.link import Link
from .._config.memory import Needs
from .._designs import UserDesign
from .._processes import end_with_parent
from .._randomness import Stream, complex_normal, generator
from .bands import Responses
from .channels import make_channel
from .outcomes import COLUMNS, Outcome, outcome
from .schemes import bits_a_block, make_scheme, pilots_of

_MOST_DATA_SYMBOLS = 64  # simulated in a block; more would only sharpen the measured SNR
_A_PROCESS = 10e6  # bytes that a worker does not share with its parent
_MOST_QUEUED_RUNS = 10_000  # each takes 2 kB while it waits
Designs = dict[str, str | UserDesign]


def _one_design(link: Link, choice: str | UserDesign, seed: int) -> Iterator[tuple[float, ...]]:
    """A row of outcomes.COLUMNS for each block."""
    frame, loop = link.frame, dataclasses.replace(link.loop, seed=seed, design=choice)
    scheme = make_scheme(link, loop)
    channel, rng = make_channel(link.channel, seed), generator(seed, Stream.NOISE)
    data_snr = checks.power_ratio("data_snr_db", loop.data_snr_db)
    responses, width = Responses(link.channel), frame.subcarriers
    references = symbols.chirp(frame.reference_symbols)
    rows = min(frame.data_symbols // width, -(-_MOST_DATA_SYMBOLS // width))
    data = symbols.QPSK[rng.integers(4, size=(rows, width))]
    along_beam = np.vstack([np.outer(references, np.ones(width)), data])[None]
    trial = _native.BeamTrial(along_beam, len(references), data_snr, frame.gain == "reference")
    for block in range(link.run.blocks or 0):
        h = responses.convert(channel.at(block))[0]
        noise = complex_normal(rng, frame.pilots + len(references) + rows, width)
        sent = scheme.pilots(block)
        heard = (sent @ h)[:, None] if width == 1 else np.einsum("pkn,kn->pk", sent, h)
        delivered = rng.random() >= link.channel.feedback_loss
        scheme.hear(block, heard + noise[: frame.pilots], delivered)
        weights, estimate, predicted_snr = scheme.beam(block)
        truth = h.reshape(1, 1, width, -1)
        scores = trial.run(truth, weights, estimate, noise[frame.pilots :], loop.track_phase)
        yield predicted_snr, *scores[0, :-2], scheme.controller.innovation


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
            scores.append(np.fromiter(_one_design(link, design, seed), (float, COLUMNS)))
        except (Exception, SystemExit) as error:
            raise RuntimeError(f"design {name} failed: {checks.describe(error)}") from error
    return np.array(scores)


def _prepare_process(parent: int) -> None:
    end_with_parent(parent)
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
        # A fork server would come between the workers and the parent that they are to end with.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        pool = ProcessPoolExecutor(jobs, context, _prepare_process, (os.getpid(),))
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


def needs(links: list[Link], designs: Designs, runs: int, as_text: bool) -> tuple[Needs, Needs]:
    """The memory for the results of all the points of a sweep, and for each job's work."""
    rows = [len(designs) * (link.run.blocks or 0) for link in links]
    a_value = 32 + 48 * as_text  # bytes as a Python float, and in the copies of a file's text
    trace, model = links[0].channel.trace, links[0].models[0]
    inputs = 2 * model.covariance.nbytes * model.taps.shape[1] + (
        0 if trace is None else trace.nbytes
    )
    results: Needs = {
        "blocks, --designs or --sweep": COLUMNS * (a_value * sum(rows) + 16 * max(rows)),
        "--runs": runs * (500 + 16 * COLUMNS * len(designs)),
    }
    filters = (
        link.filter_needs(pilots_of(design)) for link in links for design in designs.values()
    )
    return results, max(filters, key=lambda each: sum(each.values())) | {
        "blocks, --designs or --sweep": 16 * COLUMNS * max(rows),
        "the size of the trace or model": 3 * inputs,  # as packed, as sent and as used
        "--jobs": _A_PROCESS,
    }


def compare(
    link: Link, designs: Designs, runs: int, mapper: Mapper, on_run: Callable[[], Any]
) -> dict[str, Outcome]:
    _ = link.unsized_model, link.channel  # so that each is made once, and not in every process
    payload = cloudpickle.dumps((link, cloudpickle.dumps(designs)))
    total: Any = 0.0
    by_run = np.empty((len(designs), runs, COLUMNS))
    for first in range(0, runs, _MOST_QUEUED_RUNS):
        queued = range(runs)[first : first + _MOST_QUEUED_RUNS]
        for run, scores in enumerate(mapper(functools.partial(_run, payload), queued), first):
            total = total + scores
            by_run[:, run] = np.nanmean(scores[:, link.run.warmup :], axis=1)
            on_run()
    return {
        name: outcome(link, total[at] / runs, by_run[at], bits_a_block(link, design))
        for at, (name, design) in enumerate(designs.items())
    }
