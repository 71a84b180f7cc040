"""From a wideband channel's parts to its response on the subcarriers, and to a filter.

The parts are a row over the antennas for each echo or plane wave, each tap of a model, or each
subcarrier of a trace. At symbol level the response is all there is. A waveform meets a filter.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .. import _native
from .._config.parts import ChannelConfig, FrameConfig
from .._model.echoes import Band
from .._model.model import tap_shares_of
from .._support.checks import Array

_SINC_REACH, _KAISER_BETA = 6, 4.5  # a fractional delay is true to 1% over 3/4 of the sample rate
_MISMATCH = 1e-5  # of the power: what a fitted filter may leave out for the sake of being short
_REWEIGHTINGS = 8
_SAMPLED_ROWS = 256


class Responses:
    """Each symbol meets the response of its own subcarrier."""

    def __init__(self, config: ChannelConfig) -> None:
        band = config.band
        self._patterns = None  # of each part, across the subcarriers. A trace needs none
        if band is not None and band.echoes is not None:
            self._patterns = band.responses(band.echoes.delays)
        elif band is not None and config.model is not None:
            self._patterns = config.model.taps
        self._skews = None if band is None or band.skews is None else band.responses(band.skews)

    def convert(self, parts: Array) -> tuple[Array, Array]:
        response = parts if self._patterns is None else _native.product(self._patterns, parts)
        if self._skews is not None:
            response = response * self._skews
        return response, response


class Filters:
    """A filter for each antenna, (lags, antennas).

    A delay between two samples rings before it arrives, so the filter may start at a lag below 0.
    The receiver sees that as a few samples more of travel, which the true response leaves out.
    """

    def __init__(self, config: ChannelConfig, band: Band) -> None:
        if band.echoes is not None:
            first, shapes = _delay_filters(band.echoes.delays)
        elif config.model is not None:
            taps = config.model.taps
            across = taps * tap_shares_of(config.model) @ taps.conj().T
            first, shapes = _shortest_filters(band, across)
            shapes = shapes @ taps
        else:
            assert config.trace is not None
            first, shapes = _shortest_filters(band, _across_subcarriers(config.trace))
        earlier, skews = _delay_filters(
            np.zeros(config.antennas) if band.skews is None else band.skews
        )
        filters = _native.EchoFilters(
            shapes, skews, first + earlier, band.subcarriers, band.symbol_samples
        )
        self.lags, self.convert = filters.lags, filters.convert


def _delay_filters(delays: Array) -> tuple[int, Array]:
    """The first lag, and a column for each delay: a Kaiser-windowed sinc, or a single 1."""
    reaches = np.where(delays % 1 == 0, 0, _SINC_REACH)
    first = math.ceil((delays - reaches).min())
    offsets = np.arange(first, math.floor((delays + reaches).max()) + 1)[:, None] - delays
    inside = np.maximum(1 - (offsets / _SINC_REACH) ** 2, 0)
    window = np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA)
    return first, np.where(np.abs(offsets) <= reaches, np.sinc(offsets) * window, 0j)


def _across_subcarriers(trace: Array) -> Array:
    """The covariance of the subcarriers, from rows all over the trace."""
    rows = (np.asarray(row, complex) for row in trace[:: -(-len(trace) // _SAMPLED_ROWS)])
    at_antennas = (each for row in rows for each in row.reshape(-1, *trace.shape[-2:]))
    total = np.asarray(sum(row @ row.conj().T for row in at_antennas))
    return total if total.any() else np.eye(len(total))


def _shortest_filters(band: Band, covariance: Array) -> tuple[int, Array]:
    """The first lag, and the matrix that turns such responses into filters that match them.

    The response is free outside the subcarriers, so many filters match. Each round takes the one of
    least weighted energy, with weights that favour the lags that held the energy in the last.
    This is FOCUSS (Gorodnitsky and Rao, IEEE Transactions on Signal Processing, 1997).
    """
    size, covariance = band.symbol_samples, covariance / covariance.diagonal().real.mean()
    tapered = np.hanning(band.subcarriers + 2)[1:-1, None] * band.responses(np.arange(size))
    powers = np.sum(tapered.conj() * (covariance @ tapered), axis=0).real
    # Lags repeat with the symbol's length. The filter's ends go where there is least energy.
    nearby = sum(np.roll(powers, shift) for shift in range(-(size // 8), size // 8 + 1))
    lags = int(np.argmin(nearby)) - size + np.arange(size)
    if lags[np.argmax(powers[lags])] < -size // 2:
        lags += size
    powers = powers[lags % size]

    def fitted(lags: Array, powers: Array) -> Array:
        responses = band.responses(lags)
        weighted = responses * np.sqrt(np.maximum(powers, 0) / powers.sum())
        gram = weighted @ responses.conj().T + _MISMATCH * np.eye(band.subcarriers)
        return np.asarray(linalg.solve(gram, weighted, assume_a="pos").conj().T)

    for _ in range(_REWEIGHTINGS):
        shapes = fitted(lags, powers)
        powers = np.sum(shapes @ covariance * shapes.conj(), axis=1).real
    start, last = np.searchsorted(np.cumsum(powers) / powers.sum(), [_MISMATCH, 1 - _MISMATCH])
    return int(lags[start]), fitted(lags[start : last + 1], powers[start : last + 1])


# convert() gives the true response, (antennas,) or (subcarriers, antennas), and the channel as the
# medium takes it.
Propagation = Responses | Filters


def make_propagation(config: ChannelConfig, frame: FrameConfig) -> Propagation:
    if frame.waveform and config.band is not None:
        return Filters(config, config.band)
    return Responses(config)


def make_medium(frame: FrameConfig, propagations: Sequence[Propagation]) -> _native.Medium:
    """A silent one, for all the ports of the users who have these propagations."""
    ports = len(propagations) * frame.receive_antennas
    if lags := [each.lags for each in propagations if isinstance(each, Filters)]:
        gap = _native.OfdmModulator.burst_gap if frame.timed_bursts else 0
        return _native.EchoMedium(frame.antennas, ports, max(lags), frame.frame_items - gap)
    return _native.SymbolMedium(frame.antennas, ports)
