"""The defaults that depend on other settings. No function here reads a file.

They are chosen in two steps, since the first says which rows of a trace the second must look at.
"""

import dataclasses
import math

from .._config.fields import numbers_in
from .._config.groups import SAMPLES_PER_SYMBOL
from .._config.packets import AUTO
from .._config.settings import FIELDS
from .._native import OfdmLayout
from .._support import checks
from .._traces.full_trace import Sizes
from . import methods
from .rank import USUALLY_EXACT
from .settings import LEAST_WAVEFORM_DELAY, WAVEFORM_BLOCK, Settings

_OFDM_SPACING = 31_250.0  # Hz between subcarriers, unless a rate is given
_LEAST_OFDM_RATE = 2e6  # that is chosen so


def with_loop(given: Settings, antennas: int, sizes: Sizes) -> Settings:
    """The first step: the sizes that the user's files agree on, the delay and the filter."""
    settings = dataclasses.replace(given, antennas=antennas, **sizes._asdict())
    settings = settings.filled(streams="auto")
    if settings.sounding:
        settings = dataclasses.replace(settings, pilots=antennas, design="orthogonal", rank="full")
    if settings.realtime:
        settings = settings.filled(rank="auto", delay=20 if settings.waveform else 8)
    else:
        delay = LEAST_WAVEFORM_DELAY if settings.waveform else 0
        settings = settings.filled(rank="full", delay=delay)
    return settings.filled(pilots=1 if settings.ofdm else 3, learn=bool(unmodelled(settings)))


def with_frame(
    settings: Settings, phase_jumps: bool, first_order_models: bool, row_seconds: float | None
) -> Settings:
    """The second step: the frame, and the design, the beam and the packets that suit it."""
    settings = settings.filled(track_phase=settings.waveform or phase_jumps)
    if settings.ofdm:
        framed = _with_ofdm(settings)
    elif settings.waveform:
        framed = _with_single_carrier(settings)
    else:
        framed = _with_symbols(settings, phase_jumps)
        if row_seconds and settings.symbol_rate is None:  # a block lasts as long as a trace's row
            framed = dataclasses.replace(framed, symbol_rate=framed.block_length / row_seconds)
    return _with_packets(_with_methods(framed, first_order_models))


def unmodelled(settings: Settings) -> list[str]:
    """The settings by which the emulator leaves the model that the filter starts from."""
    has_trace = settings.trace is not None
    # Several users' subspace soon fills the array, and then follows nothing.
    is_large = (settings.antennas or 0) > USUALLY_EXACT and settings.users == 1
    follows_paths = settings.rank != "full" and is_large
    found = {
        "antenna_phases": settings.antenna_phases,
        "transmitter_gain_db": any(numbers_in(settings.transmitter_gain_db or "0")),
        "skew": settings.subcarriers > 1 and (has_trace or settings.model is not None),
        "drift_deg_per_s": settings.paths and not (follows_paths or has_trace),
    }
    return [name for name, matters in found.items() if matters and getattr(settings, name)]


def can_tell_phase(settings: Settings) -> bool:
    """Only a block's own report shows its common phase."""
    return settings.track_phase and not (settings.delay or settings.feedback_loss)


def _with_symbols(settings: Settings, phase_jumps: bool) -> Settings:
    layers = settings.users * settings.fixed_streams
    more = max(0, layers - 4)  # a reference for each
    length = settings.block_length or (settings.pilots + 7 if settings.sounding else 10 + more)
    references = settings.reference_symbols
    if references is None:
        references = min(4 + more, length - settings.pilots - 1)
    if settings.gain is not None:
        measures = settings.gain == "reference"
    elif settings.track_phase or phase_jumps:
        # A told gain has the phase only if the filter has just had it, which one lost or wild
        # report undoes. So it serves only a block that has no room for references.
        measures = references >= layers or not can_tell_phase(settings)
    else:
        measures = bool(settings.reference_symbols)
    return settings.filled(
        gain="reference" if measures else "told",
        reference_symbols=max(references, layers) if measures else 0,
        block_length=length if measures or settings.sounding else 10,
        samples_per_symbol=2,
        symbol_rate=10_000.0,
    )


def _with_single_carrier(settings: Settings) -> Settings:
    if settings.sample_rate is None:
        symbol_rate, samples = settings.symbol_rate or 250_000.0, settings.samples_per_symbol or 2
        length = 250
    else:
        symbol_rate, samples = _rates_at(settings.sample_rate, settings)
        length = min(round(symbol_rate * WAVEFORM_BLOCK), checks.MAX_BLOCK_LENGTH)
    return settings.filled(
        gain="reference",
        reference_symbols=8,
        block_length=max(length, 150 + settings.pilots) if settings.sounding else length,
        samples_per_symbol=samples,
        symbol_rate=symbol_rate,
        sample_rate=symbol_rate * samples,
    )


def _rates_at(sample_rate: float, settings: Settings) -> tuple[float, int]:
    """The symbol rate and the samples a symbol, either of which gives the other."""
    symbol_rate, given = settings.symbol_rate, settings.samples_per_symbol
    if symbol_rate is None:
        symbol_rate = sample_rate / (given or 2)
        FIELDS["symbol_rate"].check("sample_rate / samples_per_symbol", symbol_rate)
    ratio, (least, most) = sample_rate / symbol_rate, SAMPLES_PER_SYMBOL
    samples = given or min(max(round(ratio), least), most)
    if not math.isclose(ratio, samples, rel_tol=1e-9):
        wanted = (
            f"samples_per_symbol {given}" if given else f"a whole number from {least} to {most}"
        )
        raise ValueError(
            f"sample_rate {sample_rate:.10g} over symbol_rate {symbol_rate:.10g} is "
            f"{ratio:.10g}, not {wanted}. Leave one of the rates out"
        )
    return symbol_rate, samples


def _with_ofdm(settings: Settings) -> Settings:
    fft_size = settings.fft_size or OfdmLayout.default_fft_size(settings.subcarriers)
    prefix = fft_size // 4 if settings.cyclic_prefix is None else settings.cyclic_prefix
    samples, symbol_rate = fft_size + prefix, settings.symbol_rate
    usual_rate = max(fft_size * _OFDM_SPACING, _LEAST_OFDM_RATE)
    sample_rate = settings.sample_rate or (symbol_rate * samples if symbol_rate else usual_rate)
    if symbol_rate and not math.isclose(sample_rate, symbol_rate * samples, rel_tol=1e-9):
        raise ValueError(
            f"sample_rate {sample_rate:.10g} is not symbol_rate {symbol_rate:.10g} "
            f"times the {samples} samples of an OFDM symbol. Leave symbol_rate out"
        )
    sized = settings.filled(
        gain="reference",
        reference_symbols=1,
        fft_size=fft_size,
        cyclic_prefix=prefix,
        symbol_rate=sample_rate / samples,
        sample_rate=sample_rate,
    )
    # Where the usual time would leave no room for data, half of a longer block is data.
    usual = sized.layout_of(sized.usual_samples)
    length = sized.usual_samples // samples if usual.data_elements > 0 else 2 * usual.overhead
    return sized.filled(block_length=length)


def _with_methods(settings: Settings, first_order_models: bool) -> Settings:
    if settings.model is None:
        first_order_models = settings.channel == "gauss-markov" and not settings.paths
    papers_model = first_order_models and settings.trace is None and not settings.learn
    measures_gain = settings.gain == "reference"
    beam = settings.beam or methods.default_beam(measures_gain)
    samples = settings.pilots * settings.subcarriers * settings.receive_antennas
    bits = (settings.feedback_bits or math.inf) / samples
    design = methods.default_design(settings.users, measures_gain, beam, papers_model, bits)
    return settings.filled(beam=beam, design=design)


def _with_packets(settings: Settings) -> Settings:
    wanted = settings.modulation is not None or settings.code_rate is not None
    size = min(max(32, 2 * settings.data_symbols), 1500) if wanted else 0
    code_rate = AUTO if settings.modulation in (None, AUTO) else "1/2"
    return settings.filled(packet_bytes=size, modulation=AUTO, code_rate=code_rate)
