"""Designs side by side on the core: the same channels, noise and data for each."""

import dataclasses
import functools
from collections.abc import Iterator

import cloudpickle
import numpy as np

from .. import _native
from .._air import symbols
from .._designs import UserDesign
from .._link.link import Link
from .._link.memory import Needs
from .._sim.bands import Responses
from .._sim.downlink import Downlink
from .._support import checks
from .._support.checks import MAX_SEED, Array
from .._support.randomness import Stream, complex_normal, generator
from .intervals import piece_correlation
from .outcomes import COLUMNS, MOST_SAMPLES
from .schemes import make_scheme, pilots_of
from .workers import Mapper

_MOST_DATA_SYMBOLS = 64  # simulated in a block; more would only sharpen the measured SNR
_A_PROCESS = 10e6  # bytes that a worker does not share with its parent
_MOST_QUEUED_RUNS = 10_000  # each takes 2 kB while it waits
Designs = dict[str, str | UserDesign]


def _along_beams(link: Link, rng: np.random.Generator) -> Array:
    """The references and then the data, (layers, symbols, subcarriers)."""
    frame, width = link.frame, link.frame.subcarriers
    layers = frame.users * frame.streams
    rows = min(frame.data_symbols // width, -(-_MOST_DATA_SYMBOLS // width))
    data = symbols.QPSK[rng.integers(4, size=(layers, rows, width))]
    known = [symbols.references(frame.reference_symbols, layer) for layer in range(layers)]
    return np.hstack([np.multiply.outer(known, np.ones(width)), data])


def _one_design(link: Link, choice: str | UserDesign, seed: int) -> Array:
    """An outcomes.Row for each block and user."""
    frame, loop = link.frame, dataclasses.replace(link.loop, seed=seed, design=choice)
    scheme, rng = make_scheme(link, loop), generator(seed, Stream.NOISE)
    downlink = Downlink(link.channels, [Responses(each) for each in link.channels], seed)
    data_snr = checks.power_ratio("data_snr_db", loop.data_snr_db)
    sent, measure_gain = _along_beams(link, rng), frame.gain == "reference"
    trial = _native.BeamTrial(sent, frame.reference_symbols, data_snr, measure_gain, frame.streams)
    ports, pilots, width = (frame.users, frame.receive_antennas), frame.pilots, frame.subcarriers
    rows = np.empty((link.run.blocks or 0, frame.users, COLUMNS))
    for block, row in enumerate(rows):
        h = np.array([response for response, _ in downlink.at(block)]).reshape(*ports, width, -1)
        noise = complex_normal(rng, *ports, pilots + sent.shape[1], width)
        x = scheme.pilots(block)
        received = x @ h.swapaxes(2, 3) if width == 1 else np.einsum("pkn,urkn->urpk", x, h)
        received += noise[:, :, :pilots]
        for user in range(frame.users):
            scheme.report(block, user, received[user], rng.random() >= link.channel.feedback_loss)
        weights, estimate, row[:, 0] = scheme.beam(block)
        row[:, 1:-1] = trial.run(h, weights, estimate, noise[:, :, pilots:], loop.track_phase)
        row[:, -1] = scheme.controller.innovations
    return rows


@functools.lru_cache(maxsize=1)
def _unpacked(payload: bytes) -> tuple[Link, bytes]:
    return cloudpickle.loads(payload)


def _run(payload: bytes, run: int) -> Array:
    """Rows, (designs, blocks, users, COLUMNS). They depend on the run's number and nothing else."""
    link, packed_designs = _unpacked(payload)
    designs = cloudpickle.loads(packed_designs)  # afresh, since a user's design may keep state
    seed = int(generator(link.loop.seed, Stream.RUN, run).integers(MAX_SEED))
    scores = []
    for name, design in designs.items():
        try:
            scores.append(_one_design(link, design, seed))
        except (Exception, SystemExit) as error:
            raise RuntimeError(f"design {name} failed: {checks.describe(error)}") from error
    return np.array(scores)


def needs(links: list[Link], designs: Designs, runs: int, as_text: bool) -> tuple[Needs, Needs]:
    """The memory for the results of all the points of a sweep, and for each job's work."""
    blocks = max(link.run.blocks or 0 for link in links)
    users = max(link.frame.users for link in links)
    row, outcomes = 8 * COLUMNS, len(designs) * len(links)
    text = 10 * row if as_text else 0  # as Python floats, and in the copies of a file's text
    curves_text = text // 2 if len(links) == 1 else 0  # the file of a sweep has no curves
    a_run = len(designs) * blocks * users * row
    samples = min(MOST_SAMPLES, runs * blocks) * (users + 1)
    trace, models = links[0].channel.trace, links[0].models
    inputs = sum(2 * model.covariance.nbytes * model.taps.shape[1] for model in models)
    inputs += 0 if trace is None else users * trace.nbytes
    results: Needs = {
        "blocks, --designs or --sweep": 3 * a_run
        + outcomes * (blocks * (2 + users) * (2 * row + curves_text) + 16 * samples)
        + (len(designs) + 4) * samples * row,
        "--runs": runs * (outcomes * (row * (3 + users) + text) + len(designs) * users * row),
    }
    filters = (
        link.filter_needs(pilots_of(design)) for link in links for design in designs.values()
    )
    return results, max(filters, key=lambda each: sum(each.values())) | {
        "blocks, --designs or --sweep": 2 * a_run,
        "the size of the trace or model": 3 * inputs,  # as packed, as sent and as used
        "--jobs": _A_PROCESS,
    }


def channel_correlation(link: Link) -> float:
    """That of the scored rows of the slowest user's trace, or 0 without a trace."""
    scored = slice(link.run.warmup, link.run.blocks)
    traces = (user.trace[scored] for user in link.channels if user.trace is not None)
    return max(map(piece_correlation, traces), default=0.0)


def each_run(link: Link, designs: Designs, runs: int, mapper: Mapper) -> Iterator[Array]:
    """The rows of one run after another, as _run() gives them."""
    _ = link.models, link.channels  # so that each is made once, and not in every process
    payload = cloudpickle.dumps((link, cloudpickle.dumps(designs)))
    try:
        for first in range(0, runs, _MOST_QUEUED_RUNS):
            queued = range(runs)[first : first + _MOST_QUEUED_RUNS]
            yield from mapper(functools.partial(_run, payload), queued)
    finally:
        _unpacked.cache_clear()  # it may hold a whole trace
