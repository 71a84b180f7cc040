"""The parts that a link's settings resolve into. A component takes only the part that it needs.

A field that has the name of a setting holds that setting, with its default filled in.
"""

import math
from dataclasses import dataclass, replace

from .._designs import UserDesign
from .._model.echoes import Band
from .._model.model import ChannelModel
from .._model.paths import Paths
from .._native import OfdmLayout
from .._support.checks import Array
from .emulation import Impairments


@dataclass(frozen=True)
class FrameConfig:
    """How a block is laid out on the air."""

    antennas: int
    subcarriers: int
    users: int
    receive_antennas: int  # of each user
    streams: int  # of each user, unless the link chooses
    most_streams: int  # that the link may choose
    pilots: int
    block_length: int
    reference_symbols: int
    data_symbols: int
    gain: str
    waveform: bool
    symbol_rate: float
    samples_per_symbol: int
    sample_rate: float | None  # None at symbol level
    link_id: int
    feedback_bits: int | None  # of the report that the receiver returns for it
    amplitude: float
    timed_bursts: bool
    seed: int
    ofdm_layout: OfdmLayout | None
    frame_items: int  # a block's length on the stream
    block_duration: float  # seconds
    sample_scale: float  # from symbols in units of the noise to samples; 1 at symbol level

    @property
    def bandwidth(self) -> float:
        """Hertz that the waveform takes up."""
        if layout := self.ofdm_layout:
            spacing = self.symbol_rate * (1 + layout.cyclic_prefix / layout.fft_size)
            return min(self.subcarriers + 1, layout.fft_size) * spacing
        return 1.35 * self.symbol_rate  # the pulses have a roll-off of 0.35


@dataclass(frozen=True)
class LoopConfig:
    """How the channel is estimated, and how the pilots and the beam are chosen."""

    pilots: int
    pilot_snr_db: float
    data_snr_db: float
    design: str | UserDesign  # resolve_design() loads FILE.py:FUNCTION
    solver: str
    draws: int
    beam: str
    delay: int
    learn: bool
    track_phase: bool
    seed: int
    sounding: bool
    rank: int | str = "full"  # or "auto"
    streams: int = 1  # of each user, unless the link chooses
    filter_seconds: float = math.inf  # a block, for one receive antenna of all users, in real time


@dataclass(frozen=True)
class TimingConfig:
    """When the blocks leave."""

    realtime: bool
    lead: int
    cpu: int | None
    delay: int
    timed: bool  # a radio plays each frame at its time, and drops one that comes later
    continuous: bool  # one stream in real time, which a radio may play by its own clock
    block_duration: float  # seconds
    batch: int  # blocks that leave together in real time

    def on_radio_time(self) -> "TimingConfig":
        """A continuous stream that follows its radio's clock has times, and so no backlog."""
        if not self.continuous:
            return self
        return replace(self, timed=True, continuous=False, lead=self.lead or self.batch)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelConfig(Impairments):
    """One user's emulated channel and return path. It has one of a model, paths and a trace."""

    antennas: int
    subcarriers: int
    users: int
    receive_antennas: int  # of each user
    user: int
    amplitude_gain: float  # on top of the model, the paths or the scaled trace
    band: Band | None  # with more than one
    seed: int
    feedback_loss: float
    common_phase: bool
    antenna_phases: bool
    transmitter_gain_db: str | None
    carrier_hz: float
    received_scale: float  # on a waveform and its noise, to keep them in full scale; else 1
    fading: str  # "gauss-markov" or "jakes"
    doppler: float  # radians a block of Jakes fading or paths; otherwise 0
    model: ChannelModel | None  # the true one; that of each echo, if the band has echoes
    paths: Paths | None
    trace: Array | None  # (blocks, [receive antennas,] [subcarriers,] antennas), perhaps mapped
    trace_scale: float  # brings all the users' traces together to unit mean gain an antenna


@dataclass(frozen=True)
class PacketConfig:
    """How packets are coded."""

    modulation: str
    code_rate: str
    lead_blocks: int  # that carry none after a start, while the beam is found
    packet_bytes: int  # of those that `pilotloop run` sends; 0 for none


@dataclass(frozen=True)
class RunConfig:
    """How long a run is, and which blocks count."""

    blocks: int | None  # None is endless
    warmup: int
    channel_every: int
