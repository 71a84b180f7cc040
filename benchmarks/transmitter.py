"""What a radio's computer must do: the transmitter's process alone, beside its arithmetic.

The emulator and the receivers are in another process. Samples go there through gr-zeromq, whose
threads stand in for a radio's driver and are not counted. Feedback returns over UDP. All that
would fill two cores, so the same blocks are sent at half the pace, on a channel half as fast.
"""

import argparse
import itertools
import math
import multiprocessing
import socket
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr, zeromq
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from targets import check, finish
from threadpoolctl import threadpool_limits

LINK = {"realtime": True, "learn": True, "waveform": True, "delay": 12, "subcarriers": 48}
PACKETS = {"modulation": "16qam", "code_rate": "1/2", "data_snr_db": 20}
ROWS: list[dict[str, Any]] = [
    {"antennas": 4, "sample_rate": 1.25e6},
    {"antennas": 4, "sample_rate": 20e6, **PACKETS},
    {"antennas": 32, "sample_rate": 2e6},
    {"antennas": 16, "users": 4, "sample_rate": 2e6},
    {"subcarriers": 300, "antennas": 8, "sample_rate": 7.68e6},
]
DRIVER_THREADS = "push_sink", "ZMQbg"
SETTLING = 2.0  # seconds
QPSK = np.exp(1j * np.pi * (np.random.default_rng(0).integers(4, size=9973) + 0.5) / 2)


def at_half_pace(settings: dict[str, Any]) -> dict[str, Any]:
    usual = pl.link_config(**settings).settings
    halved = {"sample_rate": usual.sample_rate / 2, "speed_kmh": usual.speed_kmh / 2}
    return settings | halved | {"block_length": usual.block_length}


def far_end(settings: dict[str, Any], samples: str, feedback: str, ready: Any, done: Any) -> None:
    config, graph = pl.link_config(**settings), gr.top_block()
    source = zeromq.pull_source(gr.sizeof_gr_complex, config.antennas, samples, 1, True)
    source.set_blkd_input_timer_value(1)
    source.set_min_output_buffer(0, 8 * resolved(config).frame.frame_items)
    air, sender = pl.channel_emulator(config), pl.feedback_sender(config, feedback)
    graph.connect(source, air)
    for user in range(config.users):
        receiver = pl.receiver(config, user=user)
        graph.msg_connect(receiver, "feedback", sender, "in")
        if "modulation" in settings:
            sink = pl.packet_decoder(config, user=user)
            graph.msg_connect(sink, "feedback", sender, "in")
        else:
            sink = blocks.null_sink(gr.sizeof_gr_complex)
        graph.connect((air, user), receiver, sink)
    graph.start()
    ready.set()
    done.wait()
    graph.stop()
    graph.wait()


def cpu_by_thread() -> Counter[str]:
    """In seconds, by name."""
    times: Counter[str] = Counter()
    for task in Path("/proc/self/task").iterdir():
        name = (task / "comm").read_text().strip()
        times[name] += int((task / "schedstat").read_text().split()[0]) / 1e9
    return times


def free_address() -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def transmit(settings: dict[str, Any], seconds: float) -> tuple[float, float, Any]:
    """The CPU seconds a block, the share of the blocks that were shed, and the learned models."""
    config, graph, feedback = pl.link_config(**settings), gr.top_block(), free_address()
    with tempfile.TemporaryDirectory() as folder:
        samples, transmitter = f"ipc://{folder}/samples", pl.transmitter(config)
        sink = zeromq.push_sink(gr.sizeof_gr_complex, config.antennas, samples, 100, True, 8)
        graph.connect(transmitter, sink)
        graph.msg_connect(pl.feedback_listener(config, feedback), "out", transmitter, "feedback")
        for user in range(config.users):
            if "modulation" in settings:
                packets = itertools.repeat(np.random.default_rng(user).bytes(1500))
                source = pl.packet_encoder(config, user=user, packets=packets)
                graph.msg_connect(transmitter, "grants", source, "grants")
            else:
                source = blocks.vector_source_c(QPSK, True)
            graph.connect(source, (transmitter, user))
        spawn = multiprocessing.get_context("spawn")
        ready, done = spawn.Event(), spawn.Event()
        other = spawn.Process(target=far_end, args=(settings, samples, feedback, ready, done))
        other.start()
        try:
            if not ready.wait(60):
                raise RuntimeError("the other process did not start")
            graph.start()
            time.sleep(SETTLING)
            epoch = transmitter.engine.epoch
            before = cpu_by_thread(), epoch.controller.newest_sent, transmitter.framer.shed_blocks
            heard = sum(epoch.reports)
            time.sleep(seconds)
            spent, sent = cpu_by_thread() - before[0], epoch.controller.newest_sent - before[1]
            shed = transmitter.framer.shed_blocks - before[2]
            if sum(epoch.reports) - heard < 0.95 * sent * config.users:
                raise RuntimeError("the feedback did not come")
        finally:
            graph.stop()
            graph.wait()
            done.set()
            other.join()
    own = sum(cpu for name, cpu in spent.items() if not name.startswith(DRIVER_THREADS))
    return own / sent, shed / sent, transmitter.model()


def flops_a_second(kind: type) -> float:
    """Of one core, in OpenBLAS's product of complex matrices."""
    matrix, times = np.ones((384, 384), kind), []
    for _ in range(10):
        start = time.process_time()
        matrix @ matrix
        times.append(time.process_time() - start)
    return 8 * len(matrix) ** 3 / min(times)


def arithmetic(settings: dict[str, Any], models: Any) -> tuple[float, float]:
    """Floating-point operations a block: on the samples, and in the filters and the beams.

    Only the textbook's main terms count, and only the taps that hold 98% of the learned power.
    """
    config = pl.link_config(**settings)
    antennas, users, width = config.antennas, config.users, config.settings.subcarriers
    size, symbols = config.settings.fft_size, config.settings.block_length
    samples = symbols * antennas * (5 * size * math.log2(size) + 8 * users * width)
    beams, tracking = 4, 8 * antennas * width * users * (antennas + 2 * users)
    for model in models if users > 1 else [models]:
        powers = np.sort(np.einsum("tii->t", model.tap_covariances).real)[::-1]
        taps = np.searchsorted(np.cumsum(powers), 0.98 * powers.sum()) + 1
        state = antennas * model.order
        kalman = state * antennas * (model.order + beams) + state**2 * beams / 2
        tracking += 8 * taps * (kalman + width * (taps / 2 + antennas))
    return samples, tracking


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4, help="of each run")
    options = parser.parse_args()
    with threadpool_limits(1):
        single, double = flops_a_second(np.complex64), flops_a_second(np.complex128)
    print(f"one core: {single / 1e9:.0f} Gflop/s in single precision, {double / 1e9:.0f} in double")
    for row in ROWS:
        cpu, shed, models = transmit(at_half_pace(LINK | row), options.seconds)
        samples, tracking = arithmetic(LINK | row, models)
        least = samples / single + tracking / double
        print(
            f"{row}\n     {1e6 * cpu:.0f} us of CPU a block, {100 * shed:.0f}% shed. Its "
            f"{(samples + tracking) / 1e6:.2f} Mflop would take {1e6 * least:.0f} us at that rate"
        )
        check("cores that the transmitter takes at 1,000 blocks/s", 1000 * cpu, most=1)
    finish()
