"""What two real radios do to a waveform of any kind, from GNU Radio's own blocks."""

import cmath
import math
from typing import Any

from gnuradio import analog, blocks, channels, gr

from ..._config.parts import ChannelConfig, FrameConfig
from ..._support.randomness import Stream, generator


def connect_impairments(
    graph: gr.hier_block2, source: Any, frame: FrameConfig, channel: ChannelConfig
) -> Any:
    """Connects them after `source`, which has added the noise, and returns the last block.

    Only those that are set are there: a block takes much of a core even to change nothing.
    """
    rate = frame.sample_rate or frame.symbol_rate
    gain = 10 ** (channel.receiver_gain_db / 20)
    all_the_power = frame.amplitude * math.sqrt(frame.antennas)  # RMS
    one_antenna = gain * channel.received_scale * all_the_power
    rng = generator(channel.seed, Stream.FRONT_END, channel.user)  # alike at a user's antennas
    dc_phase, tone_phase = rng.uniform(-math.pi, math.pi, 2)
    chain = [source]

    def level(decibels: float) -> float:
        return one_antenna * 10 ** (decibels / 20)

    def combine(operation: Any, *others: Any) -> None:
        graph.connect(*others, (operation, 1))
        chain.append(operation)

    if channel.cfo_hz or channel.clock_ppm or channel.receiver_gain_db:
        offsets = channel.cfo_hz / rate, 1 + 1e-6 * channel.clock_ppm
        chain.append(channels.channel_model(0.0, *offsets, taps=[gain], block_tags=True))
    if channel.linewidth_hz:
        # A random walk in phase, whose spectrum is so wide at half its height.
        step = math.sqrt(2 * math.pi * channel.linewidth_hz / rate)
        steps = analog.noise_source_f(analog.GR_GAUSSIAN, step, int(rng.integers(1, 2**31)))
        combine(blocks.multiply_cc(), steps, blocks.vco_c(1.0, 1.0, 1.0))
    if channel.tone_db is not None:
        tone = channel.tone_hz, level(channel.tone_db), 0, tone_phase
        combine(blocks.add_cc(), analog.sig_source_c(rate, analog.GR_COS_WAVE, *tone))
    if channel.dc_db is not None:
        chain.append(blocks.add_const_cc(cmath.rect(level(channel.dc_db), dc_phase)))
    if channel.clip_db is not None:
        rail = analog.rail_ff(-level(channel.clip_db), level(channel.clip_db))
        as_floats = gr.sizeof_float, 2
        chain += [blocks.vector_to_stream(*as_floats), rail, blocks.stream_to_vector(*as_floats)]
    if len(chain) > 1:
        graph.connect(*chain)
    return chain[-1]
