"""The settings of a link's two ends, each once: its default, limits, label and meaning.

emulation.py has the emulator's. Run scripts/generate.py after a change to either.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from .._designs import DESIGNS
from .._designs.custom import checked_design
from .._designs.solvers import SOLVERS
from .._model.panel import Panel
from .._support import checks
from .fields import decibels, number, one_of, parsed_by, source, switch, text, whole
from .packets import AUTO, CODE_RATES, MAX_PACKET_BYTES, MODULATIONS

SAMPLES_PER_SYMBOL = (2, 16)  # least and most

# Each reads: default, limits or choices, label in Companion, meaning.
# fmt: off


@dataclass(frozen=True, eq=False)
class General:
    """The link"""

    antennas: int | None = whole(
        None, 1, checks.MAX_ANTENNAS, "Antennas",
        "number of transmit antennas (16, or as many as the array or a file has)", shown="always",
    )
    array: str | None = text(
        parsed_by(Panel.parse), "Array (8x16x2)",
        "shape of the antenna panel for the emulator and the plots, as rows x columns x "
        "polarisations, such as 8x16x2 (one row)", shown="changed",
    )
    subcarriers: int = whole(
        None, 1, checks.MAX_SUBCARRIERS, "Subcarriers",
        "number of subcarriers in use; with a waveform, more than 1 selects OFDM (1, or as many "
        "as a file has)", shown="changed",
    )
    users: int = whole(
        None, 1, checks.MAX_USERS, "Users",
        "number of receivers that are served at once, each with its own data (1, or as many as a "
        "file has)", shown="changed",
    )
    receive_antennas: int = whole(
        None, 1, checks.MAX_RECEIVE_ANTENNAS, "Receive Antennas",
        "number of antennas at each receiver (1, or as many as a file has)", shown="changed",
    )
    streams: int | str = text(
        checks.streams, "Streams",
        "number of streams that each user gets at once, up to its receive antennas; or auto, with "
        "which a link that chooses the rates of packets chooses this too, and any other has 1 "
        "(auto)", choices=("auto",), shown="changed",
    )
    pilots: int = whole(
        None, 1, checks.MAX_PILOTS, "Pilots a Block",
        "number of pilots, the known symbols that probe the channel, in each block (3; 1 with "
        "OFDM)", shown="always",
    )
    design: Any = text(
        partial(checked_design, choices=DESIGNS), "Design",
        f"rule that chooses each block's pilots: {', '.join(DESIGNS)}, or your own as "
        "FILE.py:FUNCTION (snr; lookahead unless the model is the paper's; mse if the receiver "
        "measures its gain or feedback_bits is low; rate with several users)",
        choices=DESIGNS, live=True, shown="always",
    )
    beam: str = one_of(
        None, checks.BEAMS, "Beam",
        "rule that chooses the data's beam: snr is the paper's, gain suits a receiver that "
        "measures its gain, and off, also called sweep, steps through fixed beams with the mean "
        "gain of one antenna while the filter goes on tracking (snr; gain if the receiver measures "
        "its gain, as it does with a waveform)", live=True, shown="changed",
    )
    pilot_snr_db: float = decibels(
        10.0, "Pilot SNR (dB)", "total transmit power of a pilot over the receiver's noise, in dB",
        live=True, shown="always",
    )
    data_snr_db: float = decibels(
        10.0, "Data SNR (dB)",
        "total transmit power of a data symbol over the receiver's noise, in dB",
        live=True, shown="always",
    )
    block_length: int = whole(
        None, 2, checks.MAX_BLOCK_LENGTH, "Block Length (symbols)",
        "length of a block in symbols, pilots included (10; 250 with the single-carrier waveform; "
        "as many as fit in 1 ms with OFDM)", shown="changed",
    )
    symbol_rate: float = number(
        None, 1e-3, 1e12, "Symbol Rate (Hz)",
        "symbols a second (10000, or a block for each row of a trace that gives its timing; 250000 "
        "with the single-carrier waveform; from the sample rate with OFDM)", shown="changed",
    )
    delay: int = whole(
        None, 0, checks.MAX_DELAY, "Delay (blocks)",
        "number of blocks that pass before a block's feedback steers the beam (0; 8 in real time; "
        "2 with a waveform; 20 with both)", shown="changed",
    )
    feedback_bits: int | None = whole(
        None, checks.LEAST_BITS, checks.MOST_BITS, "Feedback Bits",
        "number of bits that each block's feedback is quantised to (not quantised)",
        shown="changed",
    )
    realtime: bool = switch(
        "Real Time", "send the blocks by the clock, and never wait for feedback or data",
    )
    blocks: int | None = whole(
        None, 1, checks.MAX_BLOCK, "Blocks (0: endless)",
        "number of blocks to run (the whole trace; without one, 1000 for run, 40 for compare, and "
        "no end for a flowgraph)", shown="changed",
    )


@dataclass(frozen=True, eq=False)
class Model:
    """The tracker's model"""

    model: Any = text(
        source, "Model File",
        "file with the channel statistics that the Kalman filter starts from, as pilotloop fit "
        "writes it; or one for each user, with commas between", is_file=True, shown="changed",
    )
    learn: bool = switch(
        "Learn",
        "learn the channel's statistics from the feedback while running, starting from the model "
        "file or from uncorrelated antennas (off; on if the emulator adds what the model cannot "
        "know, such as antenna_phases)", default=None, shown="changed",
    )
    track_phase: bool = switch(
        "Track Phase",
        "follow a phase that all antennas share and that jumps between blocks, as it does between "
        "two radios (off; on with a waveform, common_phase or a trace that has such jumps)",
        default=None,
    )
    rank: int | str = text(
        checks.rank, "Rank",
        "number of the channel's strongest directions that the filter tracks for each user, or "
        "auto or full; fewer are faster (full; auto in real time)",
        choices=checks.RANKS, shown="changed",
    )


@dataclass(frozen=True, eq=False)
class Framing:
    """How a waveform is sent."""

    waveform: bool = switch(
        "Waveform",
        "send frames that a receiver can find, as a radio needs: a single carrier, or OFDM with "
        "subcarriers",
    )
    sample_rate: float | None = number(
        None, 1e-3, 1e14, "Sample Rate (Hz)",
        "samples a second; a block then lasts 1 ms unless its length is set (the symbol rate "
        "times the samples a symbol; 2e6 for OFDM with up to 48 subcarriers)", needs_waveform=True,
    )
    samples_per_symbol: int = whole(
        None, *SAMPLES_PER_SYMBOL, "Samples a Symbol",
        "samples in each symbol of the single carrier (2, or the sample rate over the symbol "
        "rate)",
    )
    fft_size: int = whole(
        None, 8, 2 * checks.MAX_SUBCARRIERS, "FFT Size",
        "samples in an OFDM symbol, without its prefix (64 for 48 subcarriers, and in proportion)",
    )
    cyclic_prefix: int = whole(
        None, 0, checks.MAX_SUBCARRIERS, "Cyclic Prefix (samples)",
        "samples in an OFDM symbol's prefix, which must outlast the channel's echoes (a quarter "
        "of fft_size)",
    )
    link_id: int = whole(
        0, 0, 2**16 - 1, "Link ID",
        "number that marks this link's frames; a receiver ignores frames with another",
        needs_waveform=True, shown="changed",
    )
    amplitude: float = number(
        0.15, 1e-6, 1, "Amplitude (RMS of full scale)",
        "RMS amplitude of each antenna's samples, where the radio's full scale is 1",
    )
    timed_bursts: bool = switch(
        "Timed Bursts",
        "tag each frame with its time and length, for a USRP Sink",
        needs_waveform=True,
    )


@dataclass(frozen=True, eq=False)
class Packets:
    """Packets"""

    modulation: str = one_of(
        None, (AUTO, *MODULATIONS), "Modulation",
        f"modulation of packets: {', '.join(MODULATIONS)}; or auto, which the link chooses if it "
        "has grants and acknowledgements, and which is otherwise qpsk (auto)",
        live=True, shown="changed",
    )
    code_rate: str = one_of(
        None, (AUTO, *CODE_RATES), "Code Rate",
        f"code rate of packets: {', '.join(CODE_RATES)}; or auto, which is chosen likewise, or "
        "else is 1/2 (auto; 1/2 with a named modulation)",
        live=True, shown="changed",
    )
    packet_bytes: int = whole(
        None, 0, MAX_PACKET_BYTES, None,
        "size in bytes of the random packets that pilotloop run sends (0, for none; with a "
        "modulation or a code rate, 32 to 1500 to suit the block)", live=True,
    )


@dataclass(frozen=True, eq=False)
class Rare:
    """Less often needed"""

    gain: str = one_of(
        None, ("told", "reference"), "Receiver Gain",
        "how the receiver gets the gain that it divides the data by: told reads it from stream "
        "tags, and reference measures it on known symbols (told; reference with a waveform, "
        "phase tracking or a phase that jumps)",
    )
    reference_symbols: int = whole(
        None, 0, checks.MAX_BLOCK_LENGTH, "Reference Symbols",
        "number of known symbols that each block sends along the beam, for the receiver to "
        "measure its gain (0; up to 4 if gain is reference; 8 with the single-carrier waveform; 1 "
        "with OFDM)",
    )
    solver: str = one_of(
        "native", SOLVERS, "Solver of sdr",
        f"solver for the semidefinite relaxation of the sdr design: {', '.join(SOLVERS)}",
        live=True,
    )
    draws: int = whole(
        1, 1, checks.MAX_DRAWS, "Draws of sdr",
        "number of random candidates from which the sdr design keeps the best", live=True,
    )
    sounding: bool = switch(
        "Sounding",
        "measure every antenna in every block, to record the channel; this sets pilots, design "
        "and rank",
    )
    channel_every: int = whole(
        10, 1, checks.MAX_BLOCK, "Channel Every (blocks)",
        "number of blocks from one message on the transmitter's port channel, with the channel "
        "estimates and the weights, to the next",
    )
    lead: int = whole(
        0, 0, checks.MAX_DELAY, "Lead (blocks)",
        "number of blocks by which a real-time transmitter runs ahead of its clock, so that they "
        "reach a radio in time",
    )
    cpu: int | None = whole(
        None, -1, 4095, "CPU Core (-1: any)",
        "CPU core that the link's Python blocks share, or -1 for any (the one on which they are "
        "made)",
    )
    warmup: int = whole(
        0, 0, checks.MAX_BLOCK, "Warm-up (blocks)",
        "number of first blocks that carry no packets and are left out of the figures; it grows to "
        "cover a trace's fitted rows",
    )
    seed: int = whole(
        1, 0, checks.MAX_SEED, "Seed", "seed of all random numbers, so that a run can be repeated",
    )
