"""The emulator's settings: the channel between the two ends, and the radios' impairments."""

from dataclasses import dataclass
from typing import Any

from .._model.echoes import Echoes
from .._support import checks
from .._traces.full_trace import MISSING
from .fields import (
    any_text,
    decibels,
    each_antenna,
    each_user,
    file_name,
    names_or_numbers,
    number,
    one_of,
    parsed_by,
    source,
    switch,
    text,
    whole,
)

COVARIANCES = ("exponential", "one-ring", "identity")
_MOST_PATHS = 256
_WIDEST_SPREAD = 256  # samples

# Each reads: default, limits or choices, label in Companion, meaning.
# fmt: off


@dataclass(frozen=True, eq=False)
class Channel:
    """The emulated channel"""

    channel: str = one_of(
        "gauss-markov", ("gauss-markov", "jakes"), "Fading",
        "how the emulated channel fades from block to block: gauss-markov or jakes",
    )
    speed_kmh: float = number(
        3.0, 0, 1e6, "Speed (km/h)",
        "speed of the receiver in km/h, which sets how fast the channel fades",
        live=True, shown="not (trace or timed_bursts) and time_correlation is None",
    )
    carrier_hz: float = number(
        2e9, 1, 1e15, "Carrier (Hz)",
        "carrier frequency in Hz, which turns the speed into a Doppler shift", live=True,
    )
    time_correlation: float | None = number(
        None, -1, 1, "Time Correlation",
        "correlation of the channel from one block to the next, from -1 to 1 (from the speed, by "
        "Jakes' formula)", live=True, shown="changed",
    )
    covariance: Any = text(
        source, "Covariance",
        f"how the antennas' channels are correlated: {', '.join(COVARIANCES)} or a matrix file "
        "(exponential)", choices=COVARIANCES, is_file=True,
    )
    antenna_correlation: float = number(
        0.81, -1, 1, "Antenna Correlation",
        "correlation between neighbouring antennas, for the exponential covariance",
    )
    paths: int = whole(
        0, 0, _MOST_PATHS, "Paths (0: none)",
        "number of propagation paths to emulate in place of a covariance and a fading",
        shown="changed",
    )
    angle_deg: float = number(
        0.0, -180, 180, "Angle (deg)",
        "direction of the one-ring's or the paths' centre, in degrees from broadside",
    )
    spread_deg: float = number(
        10.0, 0, 180, "Spread (deg)",
        "half the angular width of the one-ring or the paths, in degrees",
    )
    user_angles_deg: str | None = each_user(
        -180, 180, "Users' Angles (deg)",
        "each user's direction in degrees, such as 0,20,45 (spread evenly over 120 degrees about "
        "angle_deg)", shown="changed",
    )
    user_speeds_kmh: str | None = each_user(
        0, 1e6, "Users' Speeds (km/h)",
        "each user's speed in km/h, such as 3,3,30 (spread evenly from half of speed_kmh to 1.5 "
        "times it)", live=True, shown="changed",
    )
    user_gains_db: str | None = each_user(
        -checks.MAX_SNR_DB, checks.MAX_SNR_DB, "Users' Gains (dB)",
        "gain on each user's channel in dB, such as 0,0,-20 (0)", shown="changed",
    )
    drift_deg_per_s: float = number(
        0.0, 0, 1e3, "Drift (deg/s)", "fastest drift of a path's angles, in degrees a second",
        shown="changed",
    )
    delay_spread: float | None = number(
        None, 0, _WIDEST_SPREAD, "Delay Spread (samples)",
        "with subcarriers, the RMS spread of the paths' delays, in samples "
        "(2% of a symbol; with echoes 0)", shown="changed",
    )
    echoes: str | None = text(
        parsed_by(Echoes.parse), "Echoes (DELAY:DB,...)",
        "with subcarriers, the echoes after the first path, each as its delay in samples and its "
        "power in dB, such as 3:-3,7.5:-10", shown="changed",
    )
    skew: float = number(
        0.0, 0, _WIDEST_SPREAD, "Antenna Skew (samples)",
        "with subcarriers, the timing error between the earliest antenna and the latest, in "
        "samples", shown="changed",
    )
    common_phase: bool = switch(
        "Random Common Phase",
        "turn the whole emulated channel by a new random phase in every block",
    )
    antenna_phases: bool = switch(
        "Unknown Antenna Phases", "emulate a fixed unknown phase on each antenna"
    )
    transmitter_gain_db: str | None = each_antenna(
        -100, 100, "Antennas' Gains (dB)",
        "emulated gain error of the transmit antennas in dB, as one number or one for each, such "
        "as 0,-1,0.5,-3 (0)", shown="changed",
    )
    feedback_loss: float = number(
        0.0, 0, 1, "Feedback Loss (0 to 1)",
        "probability that a block's feedback is lost, from 0 to 1", live=True, shown="changed",
    )


@dataclass(frozen=True, eq=False)
class Trace:
    """A recorded channel"""

    trace: Any = text(
        source, "Trace File",
        "file with a recorded channel to replay; its axes are the blocks, then any users, receive "
        "antennas and subcarriers, then the antennas", is_file=True, shown="changed",
    )
    variable: str | None = text(
        any_text, "Variable", "name of the array to read, if the file holds several",
    )
    axes: str | None = text(
        any_text, "Axes", "the trace's axes in order, such as antennas,blocks,subcarriers"
    )
    select: Any = text(
        source, "Select",
        "which index or range to take along an axis of the trace, such as subcarriers=15 or "
        "blocks=100:900",
    )
    columns: Any = text(
        names_or_numbers, "Columns",
        "which of a table's columns or an array's antennas to read, by name or by number from 0, "
        "such as h* or 2:6",
    )
    missing: str | None = one_of(
        None, MISSING, "Missing Samples",
        "what to do with a trace's missing samples: fill interpolates them, drop leaves out their "
        "blocks, and keep is only for pilotloop fit (they are refused)",
    )
    fit_rows: str | None = text(
        any_text, "Fit Rows (START:STOP)",
        "rows of the trace to fit the filter's model on, as START:STOP; they are never "
        "scored (its first third)",
    )


@dataclass(frozen=True, eq=False)
class Impairments:
    """What two real radios do to a waveform."""

    start_delay: int = whole(
        0, 0, 10**9, "Start Delay (samples)",
        "samples of noise that the emulator gives before the waveform starts", needs_waveform=True,
    )
    cfo_hz: float = number(
        0.0, -1e12, 1e12, "Carrier Offset (Hz)",
        "emulated offset between the two ends' carriers, in Hz", needs_waveform=True,
    )
    clock_ppm: float = number(
        0.0, -200, 200, "Clock Offset (ppm)",
        "emulated offset between the two ends' sample clocks, in parts per million",
        needs_waveform=True,
    )
    receiver_gain_db: float = decibels(
        0.0, "Front-End Gain (dB)",
        "emulated gain of the receiver on both the signal and the noise, in dB",
        needs_waveform=True,
    )
    linewidth_hz: float = number(
        0.0, 0, 1e9, "Linewidth (Hz)",
        "emulated phase noise, as the carrier's width in Hz at half its height",
        needs_waveform=True,
    )
    dc_db: float | None = decibels(
        None, "DC Offset (dB)", "emulated DC offset, in dB over the signal from one antenna (none)",
        needs_waveform=True,
    )
    tone_db: float | None = decibels(
        None, "Tone Level (dB)",
        "emulated interfering tone, in dB over the signal from one antenna (none)",
        needs_waveform=True,
    )
    tone_hz: float = number(
        50e3, -1e14, 1e14, "Tone Frequency (Hz)",
        "frequency of that tone, in Hz from the receiver's centre", needs_waveform=True,
    )
    clip_db: float | None = decibels(
        None, "Clipping Level (dB)",
        "level at which the emulated receiver clips I and Q, in dB over the RMS signal from one "
        "antenna (none)", needs_waveform=True,
    )
    lo_leakage_dbc: str | None = each_antenna(
        -200, 0, "LO Leakage (dBc)",
        "emulated leakage of the transmitter's oscillator, in dB over an antenna's signal at the "
        "set amplitude, as one number or one for each antenna (none)", needs_waveform=True,
    )
    iq_gain_db: str | None = each_antenna(
        -20, 20, "IQ Gain Imbalance (dB)",
        "emulated gain of the transmitter's Q over its I in dB, as one number or one for each "
        "antenna (0)", needs_waveform=True,
    )
    iq_phase_deg: str | None = each_antenna(
        -45, 45, "IQ Phase Imbalance (deg)",
        "emulated error in the right angle between the transmitter's I and Q in degrees, as one "
        "number or one for each antenna (0)", needs_waveform=True,
    )
    pa_backoff_db: str | None = each_antenna(
        -20, 100, "Amplifier Back-Off (dB)",
        "saturation of the emulated power amplifiers, in dB over an antenna's signal at the set "
        "amplitude, as one number or one for each antenna (they are linear)", needs_waveform=True,
    )
    pa_smoothness: str | None = each_antenna(
        0.5, 100, "Amplifier Smoothness",
        "the exponent p of those amplifiers in Rapp's model, where a large one clips hard, as one "
        "number or one for each antenna (2)", needs_waveform=True,
    )
    interference: Any = text(
        file_name, "Interference File",
        "SigMF recording or raw sample file that the emulator adds as interference, in a loop",
        is_file=True, needs_waveform=True,
    )
    interference_db: float = decibels(
        0.0, "Interference Level (dB)",
        "mean power of that interference in the received samples, in dB over the noise",
        needs_waveform=True,
    )
    interference_rate: float | None = number(
        None, 1, 1e12, "Interference Rate (S/s)",
        "sample rate of that recording, which a raw file needs (its core:sample_rate)",
        needs_waveform=True,
    )
    interference_offset_hz: float | None = number(
        None, -1e12, 1e12, "Interference Offset (Hz)",
        "centre of that recording, in Hz from the link's carrier (its core:frequency less "
        "carrier_hz, or 0 if it has none)", needs_waveform=True,
    )
