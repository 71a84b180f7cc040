"""No radio is opened here. A stand-in plays the stream as a Soapy sink does."""

import time

import numpy as np
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from helpers import wait_until
from links import running

RATE, FRAME = 125e3, 500  # samples a second, and a block of 4 ms


class DeepSink(gr.basic_block):
    """Takes all that comes, and plays it over a fixed channel by a clock that is 50 ppm slow.

    The last `held` samples never play. The second input only keeps the block awake.
    """

    def __init__(self, held):
        super().__init__("deep_sink", [(np.complex64, 2), np.uint8], [np.complex64])
        self.waiting, self.played_until, self.is_playing = np.zeros(0, np.complex64), 0, True
        self.held = held

    def forecast(self, room, inputs):
        return [0, 1]

    def general_work(self, inputs, outputs):
        self.waiting = np.append(self.waiting, inputs[0] @ np.complex64([0.8, 0.6j]))
        self.consume(0, len(inputs[0]))
        self.consume(1, 1)
        time.sleep(2e-3)
        now = int(time.monotonic() * RATE * (1 - 50e-6))
        playable = max(len(self.waiting) - self.held, 0) if self.is_playing else 0
        due = min(now - self.played_until, playable)
        count = min(due, len(outputs[0]))
        outputs[0][:count], self.waiting = self.waiting[:count], self.waiting[count:]
        self.played_until = now - (due - count)
        return count


def link(held=0):
    config = pl.link_config(
        antennas=2, pilots=2, waveform=True, realtime=True, sample_rate=RATE, block_length=250
    )
    graph, sink = gr.top_block(), DeepSink(held)
    transmitter, receiver = pl.transmitter(config), pl.receiver(config)
    data = blocks.vector_source_c([1j], True)
    graph.connect(data, transmitter, sink, receiver, blocks.null_sink(8))
    graph.connect(blocks.null_source(1), (sink, 1))
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    return graph, sink, receiver


def test_a_plain_transmitter_drains_what_a_stalled_sink_has_gathered():
    graph, sink, receiver = link()
    with running(graph):
        wait_until(lambda: receiver.status()["frames"])
        sink.is_playing = False
        wait_until(lambda: len(sink.waiting) > 80 * FRAME)
        sink.is_playing = True
        wait_until(lambda: len(sink.waiting) < 20 * FRAME, 30)
    assert receiver.status()["missed_frames"] == 0


def test_buffers_that_the_delay_cannot_cover_are_named(caplog):
    graph, _sink, _ = link(held=40 * FRAME)
    with running(graph):
        wait_until(lambda: "keeps getting feedback too late" in caplog.text)
    assert "the delay is 20" in caplog.text
    assert "buffers or the receiver's may be deeper than the delay covers" in caplog.text
