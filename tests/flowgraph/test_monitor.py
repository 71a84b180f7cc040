"""link_monitor on made-up frames, truths and symbols."""

import struct

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._blocks.runtime import messages, tags
from gnuradio.pilotloop._blocks.transmit.report_queue import ReportQueue
from gnuradio.pilotloop._link.link import resolved
from helpers import wait_until
from links import running

ANTENNAS, SYMBOLS, GAIN = 3, 7, 2 - 1j
CORNERS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


class MadeUp:
    """One block, with its figures worked out in NumPy."""

    def __init__(self, block, epoch=1, sent_at=0.0, late=False, behind_clock=False, sent=None):
        def normal(size):
            return rng.normal(size=size) + 1j * rng.normal(size=size)

        rng = np.random.default_rng(block)
        channel, weights, estimate = normal((3, ANTENNAS))
        sent = np.array(rng.choice(CORNERS, SYMBOLS) if sent is None else sent, np.complex64)
        self.heard = (sent + normal(SYMBOLS)).astype(np.complex64)
        self.start = epoch, block, GAIN
        self.truth = struct.pack("=qqQ", epoch, block, ANTENNAS) + channel.astype("c8").tobytes()
        self.frame = b"".join(
            [
                struct.pack(
                    "=qqqq??dddd", epoch, block, 0, 1, late, behind_clock, sent_at, 5, 10, 1
                ),
                struct.pack("=qqq", block // 4, block // 10, block % 2),
                struct.pack("=q?ddd", block // 20, block >= 20, 10 * (block % 2), -3, np.nan),
                struct.pack("=qqqqq", block // 3, -1, 0, 0, 0),
                struct.pack("=qqqq5x", ANTENNAS, ANTENNAS, ANTENNAS, SYMBOLS),
                np.concatenate([weights, estimate, weights, sent]).astype("c8").tobytes(),
            ]
        )
        power = np.linalg.norm(channel) ** 2
        self.score = (
            5,
            10 * abs(weights @ channel) ** 2,
            10 * power,
            np.linalg.norm(channel - estimate) ** 2 / power,
            np.linalg.norm(GAIN * sent) ** 2,
            np.linalg.norm(GAIN * (self.heard - sent)) ** 2,
            np.sum(np.sign(sent.view(np.float32)) != np.sign(self.heard.view(np.float32))),
            2 * SYMBOLS,
        )


def score(monitor, symbols, starts):
    monitor.add_symbols(symbols, starts, 0)
    return monitor.score_ready()


def native_monitor(most_waiting=100):
    return _native.Monitor(ANTENNAS, 1, most_waiting, True, True, False, 1, 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_scores_do_not_depend_on_the_order_of_arrival(seed):
    made_up, lost = [MadeUp(block) for block in range(20, 40)], {24, 25, 32}
    heard = [each for each in made_up if each.start[1] not in lost]
    stream = np.concatenate([each.heard for each in heard])
    monitor, rng, rows = native_monitor(), np.random.default_rng(seed), []
    monitor.add_truths(made_up[0].truth)  # the first precedes its samples
    frames, truths, done = list(made_up), made_up[1:], 0
    while frames or truths or done < len(stream):
        if frames and (count := rng.integers(4)):
            monitor.add_frames(b"".join(each.frame for each in frames[:count]))
            del frames[:count]
        if truths and (count := rng.integers(4)):
            monitor.add_truths(b"".join(each.truth for each in truths[:count]))
            del truths[:count]
        piece = stream[done : done + rng.integers(3 * SYMBOLS)]
        starts = [(at * SYMBOLS - done, *each.start) for at, each in enumerate(heard)]
        rows += score(monitor, piece, [start for start in starts if 0 <= start[0] < len(piece)])
        done += len(piece)
    assert [(row[1], row[5]) for row in rows] == [(at, at in lost) for at in range(20, 40)]
    for row, each in zip(rows, made_up, strict=True):
        expected = (*each.score[:4], *[np.nan] * 4) if row[5] else each.score
        np.testing.assert_allclose(row[-1], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("gains", "sums"), [([2j], (12, 4 + 16)), ([0], (0, 4 + 9 + 1)), ([2j, 0], (8, 4 + 9))]
)
def test_each_symbol_counts_with_its_subcarriers_gain(gains, sums):
    """Without a gain, all that is received is distortion."""
    monitor = native_monitor()
    monitor.add_frames(MadeUp(0, sent=np.ones(SYMBOLS)).frame)
    monitor.add_symbols(np.array([2, 3, 1], np.complex64), [(0, 1, 0, np.array(gains))], 0)
    assert monitor.score_rest(0)[0][-1][4:6] == sums


@pytest.mark.parametrize("phasor", [1, 0.3j, 2 * np.exp(0.4j)])
@pytest.mark.parametrize("points", [[1, -1], [1, 1j, -1, -1j]], ids=["bpsk", "qpsk"])
def test_bit_errors_are_those_of_the_nearest_point(rng, points, phasor):
    monitor, points, errors = native_monitor(), phasor * np.array(points), []
    for block in range(20):
        labels = np.r_[0, 1, rng.integers(len(points), size=SYMBOLS - 2)]
        each = MadeUp(block, sent=points[labels])
        steps = (abs(each.heard[:, None] - points).argmin(axis=1) - labels) % len(points)
        errors.append(np.minimum(steps, len(points) - steps).sum())  # as Gray labels differ
        monitor.add_frames(each.frame)
        [row] = score(monitor, each.heard, [(0, *each.start)])
        assert row[-1][-2:] == (errors[-1], SYMBOLS * len(points) // 2)
    assert sum(errors) > 0


@pytest.mark.parametrize("other", [3 + 1j, 2**0.5, 0], ids=["qam", "8psk", "silence"])
def test_other_data_withholds_the_error_rate_of_the_whole_run(other):
    made_up = [MadeUp(block) for block in range(10)]
    made_up[5], rows = MadeUp(5, sent=np.r_[CORNERS, other, CORNERS[:2]]), []
    monitor = pl.link_monitor(pl.link_config(antennas=ANTENNAS, pilots=3), on_block=rows.append)
    pl.run(graph_with(monitor, made_up, made_up), timeout=20)
    assert [row["ber"] is None for row in rows] == [False] * 5 + [True] * 5
    assert monitor.summary()["ber"] is None


def test_a_monitor_without_data_does_not_trail_the_transmitter():
    monitor = _native.Monitor(ANTENNAS, 1, 10, False, True, False, 1, 1)
    for block in range(20):
        monitor.add_frames(MadeUp(block).frame)
        rows = monitor.score_ready()
    assert [row[1] for row in rows] == [19]


@pytest.mark.parametrize(("last_block", "missed"), [(2, [0, 1, 2]), (9, [])])
def test_unheard_frames_are_missed_only_if_the_run_was_complete(last_block, missed):
    monitor = native_monitor()
    monitor.add_frames(b"".join(MadeUp(block).frame for block in range(3)))
    assert [row[1] for row in monitor.score_rest(last_block) if row[5]] == missed


def test_frames_that_a_restart_lost_are_not_missed():
    monitor, fresh = native_monitor(), MadeUp(0, epoch=2)
    monitor.add_frames(MadeUp(8).frame + fresh.frame)
    assert [row[:2] for row in score(monitor, fresh.heard, [(0, *fresh.start)])] == [(2, 0)]


def test_a_damaged_group_of_frames_is_refused_whole():
    monitor, frame = native_monitor(), MadeUp(0).frame
    not_finite = MadeUp(1, sent_at=np.nan).frame
    for damaged in (
        b"",
        frame + not_finite,
        *(frame + frame[:cut] for cut in range(1, len(frame))),
    ):
        with pytest.raises(ValueError, match=r"cut short|not finite"):
            monitor.add_frames(damaged)
    with pytest.raises(ValueError, match="another size"):
        _native.Monitor(ANTENNAS + 1, 1, 9, True, True, False, 1, 1).add_frames(frame)
    assert len(monitor.score_rest(0)) == 0


@pytest.mark.parametrize(("size", "count"), [(100, 4), (50_000, 21), (100_000, 40)])
def test_small_reports_share_a_message_and_none_changes_with_its_source(size, count):
    sent, timing = [], resolved(pl.link_config(realtime=True, delay=8)).timing
    queue, body = ReportQueue(sent.append, "frame", timing), bytearray(size)
    for block in range(40):
        body[:] = [block] * size
        queue.add(memoryview(body), block)
    queue.flush()
    found = np.concatenate([messages.unwrap("frame", each) for each in sent])
    assert np.array_equal(found, np.arange(40).repeat(size))
    assert len(sent) == count


def graph_with(monitor, made_up, heard):
    marks = [
        gr.python_to_tag((at * SYMBOLS, tags.BLOCK, tags.block_value(*each.start), pmt.PMT_F))
        for at, each in enumerate(heard)
    ]
    graph = gr.top_block()
    stream = np.concatenate([each.heard for each in heard])
    graph.connect(blocks.vector_source_c(stream, False, 1, marks), monitor)
    for first in range(0, len(made_up), 64):
        group = b"".join(each.frame for each in made_up[first : first + 64])
        monitor._scorer._post(pmt.intern("frame"), messages.wrap("frame", group))
    return graph


def test_the_rate_and_the_late_blocks_come_from_the_frames():
    config = pl.link_config(antennas=ANTENNAS, pilots=3, warmup=10)
    made_up = [
        MadeUp(block, sent_at=7 + block / 722, late=block % 5 == 0, behind_clock=block % 10 == 0)
        for block in range(200)
    ]
    monitor = pl.link_monitor(config)
    pl.run(graph_with(monitor, made_up, made_up[:50] + made_up[53:]), timeout=20)
    summary = monitor.summary()
    assert summary["blocks_per_second"] == pytest.approx(722)
    counts = "blocks", "scored_blocks", "late_blocks", "behind_clock_blocks", "missed_frames"
    assert [summary[name] for name in counts] == [200, 190, 38, 19, 3]
    assert summary["shed_blocks"] == 199 // 3 - 9 // 3
    of_feedback = "lost_feedback", "rejected_feedback", "feedback_age"
    assert [summary[name] for name in of_feedback] == [47, 19, 0.5]
    assert (summary["late_feedback"], summary["locked_blocks"]) == (9, 180)
    reported = [summary[name] for name in ("reported_snr_db", "array_gain_db", "level_dbfs")]
    assert reported == [pytest.approx(10 * np.log10(5.5)), pytest.approx(-3), None]


@pytest.mark.parametrize("with_data", [False, True])
def test_blocks_are_scored_while_no_data_comes(with_data):
    config = pl.link_config(antennas=ANTENNAS, block_length=4000)
    graph, monitor = gr.top_block(), pl.link_monitor(config, with_data=with_data)
    frames = messages.wrap("frame", b"".join(MadeUp(block).frame for block in range(100)))
    graph.msg_connect(blocks.message_strobe(frames, 20), "strobe", monitor, "frame")
    if with_data:
        graph.connect(
            blocks.null_source(8), blocks.throttle(8, 1e5), gate := blocks.copy(8), monitor
        )
        gate.set_enabled(False)
    with running(graph):
        wait_until(lambda: monitor.blocks >= 100)
    assert monitor.summary()["missed_frames"] == with_data * monitor.blocks
