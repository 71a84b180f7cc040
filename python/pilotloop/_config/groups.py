"""Every setting of a link, once: its default, its limits, its label and its meaning.

The flags and the scenario file's keys come from here. A group is a tab of Companion's Link Config
and a table of docs/settings.md: run scripts/generate.py after a change.
"""

from dataclasses import dataclass
from typing import Any

from .._checks import (
    MAX_ANTENNAS,
    MAX_BLOCK,
    MAX_BLOCK_LENGTH,
    MAX_DELAY,
    MAX_PILOTS,
    MAX_RECEIVE_ANTENNAS,
    MAX_SEED,
    MAX_SNR_DB,
    MAX_SUBCARRIERS,
    MAX_USERS,
)
from .._codec import LEAST_BITS, MOST_BITS
from .._designs import DESIGNS
from .._designs.solvers import SOLVERS
from .._loop import BEAMS, MAX_DRAWS
from .._model.traces import MISSING
from .._packets import CODE_RATES, MAX_PACKET_BYTES, MODULATIONS
from .fields import (
    decibels,
    each_user,
    echo_list,
    name_or_function,
    names_or_numbers,
    number,
    one_of,
    panel_shape,
    rank_or_name,
    source,
    switch,
    text,
    whole,
)

COVARIANCES = ("exponential", "one-ring", "identity")
SAMPLES_PER_SYMBOL = (2, 16)  # least and most
_MOST_PATHS = 256
_WIDEST_SPREAD = 256  # samples

# Each reads: default, limits or choices, label in Companion, meaning.
# fmt: off


@dataclass(frozen=True, eq=False)
class General:
    """The link"""

    antennas: int | None = whole(
        None, 1, MAX_ANTENNAS, "Antennas",
        "transmit antennas (16, or as many as the array or a file has)", shown="always",
    )
    array: str | None = panel_shape(
        "Array (8x16x2)",
        "rows x columns x polarisations, such as 8x16x2, for the emulator and the plots (a line)",
        shown="changed",
    )
    subcarriers: int = whole(
        None, 1, MAX_SUBCARRIERS, "Subcarriers",
        "subcarriers in use; with a waveform, more than 1 selects OFDM "
        "(1, or as many as a file has)", shown="changed",
    )
    users: int = whole(
        None, 1, MAX_USERS, "Users",
        "receivers that are served at once, each with its own data (1, or as many as a file has)",
        shown="changed",
    )
    receive_antennas: int = whole(
        None, 1, MAX_RECEIVE_ANTENNAS, "Receive Antennas",
        "antennas of each receiver (1, or as many as a file has)", shown="changed",
    )
    pilots: int = whole(
        None, 1, MAX_PILOTS, "Pilots a Block", "pilot symbols a block (3; OFDM 1)", shown="always"
    )
    design: Any = name_or_function(
        DESIGNS, "Design",
        f"pilot design: {', '.join(DESIGNS)}, or FILE.py:FUNCTION "
        "(snr; lookahead with a trace, a waveform or learning; rate with several users)",
        live=True, shown="always",
    )
    beam: str = one_of(
        None, BEAMS, "Beam",
        "snr is the paper's beam, gain is for a receiver that measures its gain, and sweep "
        "ignores the feedback "
        "(snr; gain with a waveform or gain reference)", live=True, shown="changed",
    )
    pilot_snr_db: float = decibels(
        10.0, "Pilot SNR (dB)", "pilot power over the noise", live=True, shown="always"
    )
    data_snr_db: float = decibels(
        10.0, "Data SNR (dB)", "data power over the noise", live=True, shown="always"
    )
    block_length: int = whole(
        None, 2, MAX_BLOCK_LENGTH, "Block Length (symbols)",
        "symbols a block (10; single carrier 250; OFDM as many as fit in 1 ms)", shown="changed",
    )
    symbol_rate: float = number(
        None, 1e-3, 1e12, "Symbol Rate (Hz)",
        "symbols a second (10000; single carrier 250000; OFDM from the sample rate)",
        shown="changed",
    )
    delay: int = whole(
        None, 0, MAX_DELAY, "Delay (blocks)",
        "blocks before feedback steers the beam (0; real time 8; waveform 2; both 20)",
        shown="changed",
    )
    feedback_bits: int | None = whole(
        None, LEAST_BITS, MOST_BITS, "Feedback Bits",
        "bits that a block's feedback is quantised to (unquantised)", shown="changed",
    )
    realtime: bool = switch("Real Time", "pace the blocks by the clock, and never wait")
    blocks: int | None = whole(
        None, 1, MAX_BLOCK, "Blocks (0: endless)",
        "blocks to run (the whole trace; else run 1000, compare 40)", shown="changed",
    )


@dataclass(frozen=True, eq=False)
class Model:
    """The tracker's model"""

    model: Any = source(
        "Model File", "model file for the tracker, or one for each user with commas between",
        is_file=True, shown="changed",
    )
    learn: bool = switch(
        "Learn", "learn the model in the loop, from the model file or an identity covariance"
    )
    track_phase: bool = switch(
        "Track Phase", "follow a common phase that jumps (off; waveform on)", default=None
    )
    rank: int | str = rank_or_name(
        "Rank",
        "directions that the filter works in: auto, full or a number (full; real time auto)",
        shown="changed",
    )


@dataclass(frozen=True, eq=False)
class Channel:
    """The emulated channel"""

    channel: str = one_of(
        "gauss-markov", ("gauss-markov", "jakes"), "Fading", "emulated fading: gauss-markov, jakes"
    )
    speed_kmh: float = number(
        3.0, 0, 1e6, "Speed (km/h)", "speed of the receiver",
        live=True, shown="not (trace or timed_bursts) and time_correlation is None",
    )
    carrier_hz: float = number(2e9, 1, 1e15, "Carrier (Hz)", "carrier frequency", live=True)
    time_correlation: float | None = number(
        None, -1, 1, "Time Correlation",
        "correlation between blocks (from the speed, by Jakes' formula)",
        live=True, shown="changed",
    )
    covariance: Any = source(
        "Covariance",
        f"{', '.join(COVARIANCES)} or a matrix file (exponential)",
        choices=COVARIANCES,
        is_file=True,
    )
    antenna_correlation: float = number(
        0.81, -1, 1, "Antenna Correlation", "between neighbours, for exponential"
    )
    paths: int = whole(
        0, 0, _MOST_PATHS, "Paths (0: none)",
        "emulate so many paths, in place of a covariance and a fading", shown="changed",
    )
    angle_deg: float = number(
        0.0, -180, 180, "Angle (deg)", "centre of the one-ring or the paths, from broadside"
    )
    spread_deg: float = number(
        10.0, 0, 180, "Spread (deg)", "half the width of the one-ring or the paths"
    )
    user_angles_deg: str | None = each_user(
        -180, 180, "Users' Angles (deg)",
        "each user's angle, such as 0,20,45 (evenly over 120 degrees about angle_deg)",
        shown="changed",
    )
    user_speeds_kmh: str | None = each_user(
        0, 1e6, "Users' Speeds (km/h)",
        "each user's speed, such as 3,3,30 (evenly from half of speed_kmh to 1.5 times it)",
        live=True, shown="changed",
    )
    user_gains_db: str | None = each_user(
        -MAX_SNR_DB, MAX_SNR_DB, "Users' Gains (dB)",
        "gain on each user's channel, such as 0,0,-20 (0)", shown="changed",
    )
    drift_deg_per_s: float = number(
        0.0, 0, 1e3, "Drift (deg/s)", "fastest drift of a path's angles", shown="changed"
    )
    delay_spread: float | None = number(
        None, 0, _WIDEST_SPREAD, "Delay Spread (samples)",
        "with subcarriers, the RMS spread of each path's delay, in samples "
        "(2% of a symbol; with echoes 0)", shown="changed",
    )
    echoes: str | None = echo_list(
        "Echoes (DELAY:DB,...)",
        "with subcarriers, paths after the first, in samples and dB, such as 3:-3,7.5:-10",
        shown="changed",
    )
    skew: float = number(
        0.0, 0, _WIDEST_SPREAD, "Antenna Skew (samples)",
        "with subcarriers, samples between the earliest antenna and the latest", shown="changed",
    )
    common_phase: bool = switch(
        "Random Common Phase", "emulate a random common phase in every block"
    )
    antenna_phases: bool = switch(
        "Unknown Antenna Phases", "emulate a fixed unknown phase on each antenna"
    )
    feedback_loss: float = number(
        0.0, 0, 1, "Feedback Loss (0 to 1)", "share of the feedback to lose",
        live=True, shown="changed",
    )


@dataclass(frozen=True, eq=False)
class Trace:
    """A recorded channel"""

    trace: Any = source(
        "Trace File",
        "channel to replay: blocks, any users, receive antennas and subcarriers, and antennas",
        is_file=True, shown="changed",
    )
    variable: str | None = text("Variable", "which array of a file to read")
    axes: str | None = text(
        "Axes", "the trace's axes in order, such as antennas,blocks,subcarriers"
    )
    select: Any = source("Select", "one index of any other axis: subcarriers=15")
    columns: Any = names_or_numbers(
        "Columns", "a table's columns or an array's antennas, by name or from 0: h*, or 2:6"
    )
    missing: str | None = one_of(
        None, MISSING, "Missing Samples",
        "fill them by interpolation, or drop their blocks; only fit can keep them (refused)",
    )
    fit_rows: str | None = text(
        "Fit Rows (START:STOP)", "START:STOP of the trace to fit a model on (its first third)"
    )


@dataclass(frozen=True, eq=False)
class Waveform:
    """The waveform"""

    waveform: bool = switch(
        "Waveform",
        "send frames that a receiver can find: a single carrier, or OFDM with subcarriers",
    )
    sample_rate: float | None = number(
        None, 1e-3, 1e14, "Sample Rate (Hz)",
        "samples a second; a block then lasts 1 ms unless its length is set "
        "(the symbol rate times the samples a symbol; OFDM 2e6 up to 48 subcarriers)",
        needs_waveform=True,
    )
    samples_per_symbol: int = whole(
        None, *SAMPLES_PER_SYMBOL, "Samples a Symbol",
        "of the single carrier (2, or the sample rate over the symbol rate)",
    )
    fft_size: int = whole(
        None, 8, 2 * MAX_SUBCARRIERS, "FFT Size",
        "samples in an OFDM symbol, without its prefix (64 for 48 subcarriers, and in proportion)",
    )
    cyclic_prefix: int = whole(
        None, 0, MAX_SUBCARRIERS, "Cyclic Prefix (samples)",
        "the longest spread of echoes that OFDM bears (a quarter of fft_size)",
    )
    link_id: int = whole(
        0, 0, 2**16 - 1, "Link ID", "a receiver ignores the frames of links with another",
        needs_waveform=True, shown="changed",
    )
    frame_version: int = whole(
        2, 1, 2, "Frame Version",
        "of the single-carrier frames that are sent; a receiver takes both", needs_waveform=True,
    )
    amplitude: float = number(
        0.15, 1e-6, 1, "Amplitude (RMS of full scale)",
        "RMS of each antenna's samples, of full scale 1",
    )
    timed_bursts: bool = switch(
        "Timed Bursts",
        "tag each frame with its time and length, for a USRP Sink",
        needs_waveform=True,
    )
    start_delay: int = whole(
        0, 0, 10**9, "Start Delay (samples)",
        "emulated samples of noise before the waveform", needs_waveform=True,
    )
    # Companion has a Channel Model block for these three.
    cfo_hz: float = number(
        0.0, -1e12, 1e12, None, "emulated carrier offset of the waveform", needs_waveform=True
    )
    clock_ppm: float = number(
        0.0, -200, 200, None, "emulated sample clock offset of the waveform", needs_waveform=True
    )
    receiver_gain_db: float = decibels(
        0.0, None, "emulated gain on the waveform and its noise", needs_waveform=True
    )
    # It has stock blocks for these too.
    linewidth_hz: float = number(
        0.0, 0, 1e9, None, "emulated phase noise, as the carrier's width at half its height",
        needs_waveform=True,
    )
    dc_db: float | None = decibels(
        None, None, "emulated DC offset, over one antenna's signal (none)", needs_waveform=True
    )
    tone_db: float | None = decibels(
        None, None, "emulated steady tone, over one antenna's signal (none)", needs_waveform=True
    )
    tone_hz: float = number(
        50e3, -1e14, 1e14, None, "frequency of that tone, from the receiver's centre",
        needs_waveform=True,
    )
    clip_db: float | None = decibels(
        None, None, "emulated limit of the received I and Q, over one antenna's RMS (none)",
        needs_waveform=True,
    )


@dataclass(frozen=True, eq=False)
class Packets:
    """Packets"""

    modulation: str = one_of(
        None, MODULATIONS, "Modulation", f"modulation of packets: {', '.join(MODULATIONS)} (qpsk)",
        live=True, shown="changed",
    )
    code_rate: str = one_of(
        None, CODE_RATES, "Code Rate", f"code rate of packets: {', '.join(CODE_RATES)} (1/2)",
        live=True, shown="changed",
    )
    packet_bytes: int = whole(
        None, 0, MAX_PACKET_BYTES, None,
        "size of the packets that run sends "
        "(0, for none; with a modulation or a code rate, 32 to 1500 to suit the block)", live=True,
    )


@dataclass(frozen=True, eq=False)
class Rare:
    """Less often needed"""

    gain: str = one_of(
        None, ("told", "reference"), "Receiver Gain",
        "how the receiver gets its gain: told, reference (told; reference with a waveform, or with "
        "subcarriers and track_phase)",
    )
    reference_symbols: int = whole(
        None, 0, MAX_BLOCK_LENGTH, "Reference Symbols",
        "known symbols along the beam (0; gain reference 4; single carrier 8; OFDM 1)",
    )
    solver: str = one_of(
        "native", SOLVERS, "Solver of sdr",
        f"back end of the sdr design: {', '.join(SOLVERS)}", live=True,
    )
    draws: int = whole(
        1, 1, MAX_DRAWS, "Draws of sdr", "sdr keeps the best of this many draws", live=True
    )
    sounding: bool = switch(
        "Sounding", "record the channel: sets pilots, design and rank to sweep all antennas"
    )
    lead: int = whole(
        0, 0, MAX_DELAY, "Lead (blocks)", "blocks that real time runs ahead of its clock"
    )
    cpu: int | None = whole(
        None, -1, 4095, "CPU Core (-1: any)",
        "core for the Python blocks (the present one; -1 for any)",
    )
    warmup: int = whole(
        0, 0, MAX_BLOCK, "Warm-up (blocks)",
        "first blocks, which carry no packets and are left out of the figures"
    )
    seed: int = whole(1, 0, MAX_SEED, "Seed", "seed of everything random")


GROUPS = (General, Model, Channel, Trace, Waveform, Packets, Rare)
