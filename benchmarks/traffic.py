"""What the radio examples' link carries, in lock-step: traffic.py [PART...]"""

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._config.packets import SCHEMES
from gnuradio.pilotloop._support.randomness import complex_normal
from targets import check, finish

RATE, WARMUP = 1.25e6, 500
LINK = {
    "waveform": True, "subcarriers": 48, "sample_rate": RATE, "pilots": 2, "antennas": 4,
    "learn": True, "delay": 12, "carrier_hz": 2.45e9, "channel": "jakes", "echoes": "3:-3,7.5:-6",
    "antenna_phases": True, "covariance": "identity", "warmup": WARMUP, "blocks": WARMUP + 3000,
}  # fmt: skip
CELLS = list(itertools.product((5, 15, 25), (3, 10, 30)))  # dB and km/h
# Those that can be the best at each SNR. The others are slower at it, or lose nearly all.
RIVALS = {5: SCHEMES[3:9], 15: SCHEMES[7:14], 25: SCHEMES[10:]}
Fault = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of samples, and their times in ms


class Disturbance(gr.sync_block):
    def __init__(self, fault: Fault) -> None:
        super().__init__("disturbance", [np.complex64], [np.complex64])
        self._fault = fault

    def work(self, inputs: Any, outputs: Any) -> int:
        count = len(outputs[0])
        times = (self.nitems_read(0) + np.arange(count)) * 1e3 / RATE
        outputs[0][:] = self._fault(inputs[0][:count], times)
        return count


class Carried(NamedTuple):
    kbps: float
    lost: int
    status: dict[str, Any]  # the encoder's


def numbered(size: int, seed: int) -> Iterator[bytes]:
    rng = np.random.default_rng(seed)
    for number in itertools.count():
        yield number.to_bytes(4, "big") + rng.bytes(size - 4)


def carry(
    snr_db: float,
    *,
    wired: bool = True,
    size: int = 1400,
    busy: Sequence[bool] = (True,),
    fault: Fault | None = None,
    **settings: Any,
) -> list[Carried]:
    """For each user that is busy."""
    snrs = {"pilot_snr_db": snr_db, "data_snr_db": snr_db}
    config = pl.link_config(**LINK | snrs | settings, users=len(busy))
    graph, transmitter, air = gr.top_block(), pl.transmitter(config), pl.channel_emulator(config)
    graph.connect(transmitter, air)
    ends, antennas, kept = [], config.settings.receive_antennas, []
    for user, is_busy in enumerate(busy):
        packets, arrived = numbered(size, user) if is_busy else [], []
        encoder = pl.packet_encoder(config, user=user, packets=packets)
        decoder = pl.packet_decoder(config, user=user, on_packet=arrived.append)
        receiver = pl.receiver(config, user=user)
        graph.connect(encoder, (transmitter, user))
        for antenna in range(antennas):
            kept.append(path := [Disturbance(fault)] if fault else [])
            graph.connect((air, user * antennas + antenna), *path, (receiver, antenna))
        graph.connect(receiver, decoder)
        graph.msg_connect(receiver, "feedback", transmitter, "feedback")
        if wired:
            graph.msg_connect(decoder, "feedback", transmitter, "feedback")
            graph.msg_connect(transmitter, "grants", encoder, "grants")
        if is_busy:
            ends.append((encoder, arrived))
    pl.run(graph, timeout=300)
    milliseconds = config.settings.blocks - config.settings.warmup
    return [
        Carried(
            8 * size * len(arrived) / milliseconds,
            int.from_bytes(arrived[-1][:4], "big") + 1 - len(arrived) if arrived else 0,
            encoder.status(),
        )
        for encoder, arrived in ends
    ]


def best_fixed(snr_db: int, **settings: Any) -> tuple[Carried, tuple[str, str]]:
    runs = {
        (modulation, rate): carry(snr_db, modulation=modulation, code_rate=rate, **settings)[0]
        for modulation, rate in RIVALS[snr_db]
    }
    scheme = max(runs, key=lambda each: runs[each].kbps)
    return runs[scheme], scheme


def rates() -> None:
    kinds = {False: "sent once", True: "with retransmission"}
    ratios: dict[bool, list[float]] = {False: [], True: []}
    for snr_db, speed in CELLS:
        (auto,) = carry(snr_db, speed_kmh=speed)
        (lossy,) = carry(snr_db, speed_kmh=speed, feedback_loss=0.2)
        latency, worst = auto.status["latency_ms"], auto.status["worst_latency_ms"]
        carried = f"{auto.kbps:.0f} kbit/s, {latency:.0f} ms, {worst:.0f} at worst"
        print(f"{snr_db} dB, {speed} km/h: {carried}")
        for wired, kind in kinds.items():
            fixed, scheme = best_fixed(snr_db, speed_kmh=speed, wired=wired)
            ratios[wired].append(auto.kbps / fixed.kbps)
            least = 0.95 if scheme == SCHEMES[-1] and not fixed.lost else 1
            check(f"over {' '.join(scheme)} {kind}", ratios[wired][-1], least=least)
        check("share left with a fifth of the feedback lost", lossy.kbps / auto.kbps, least=0.8)
        check("packets lost", auto.lost + lossy.lost, most=0)
    check("mean over the best fixed scheme, sent once", np.mean(ratios[False]), least=1.15)
    print(f"     and over the best with retransmission: {np.mean(ratios[True]):.3f}")


def faults() -> None:
    rng = np.random.default_rng(1)

    def bursts(samples: np.ndarray, ms: np.ndarray) -> np.ndarray:
        """100 us in every tenth frame's data, 15 dB over the signal."""
        hit = (ms > WARMUP) & (ms % 10 > 3.64) & (ms % 10 < 3.74)
        return samples + hit * level * complex_normal(rng, len(samples))

    def missed_frames(samples: np.ndarray, ms: np.ndarray) -> np.ndarray:
        return samples * ~((ms > WARMUP) & (ms.astype(int) % 50 == 25))

    def measured(samples: np.ndarray, ms: np.ndarray) -> np.ndarray:
        energies.append(np.vdot(samples, samples).real)
        return samples

    for wired in True, False:
        energies: list[float] = []
        options = {"wired": wired, "speed_kmh": 1, "size": 500}
        (clean,) = carry(15, fault=measured, **options)
        level = np.sqrt(10**1.5 * sum(energies) / (LINK["blocks"] * RATE / 1e3))
        for fault in bursts, missed_frames:
            (hurt,) = carry(15, fault=fault, **options)
            name = fault.__name__.replace("_", " ") + ("" if wired else ", sent once")
            check(f"{name}: share of the clean goodput", hurt.kbps / clean.kbps, least=0.9)
            if wired:
                check("packets lost", hurt.lost, most=0)


def users() -> None:
    for gain_db in 0, -20:
        three = {"user_speeds_kmh": (1, 1, 1), "user_gains_db": (0, -10, gain_db)}
        (busy,) = carry(20, busy=(False, False, True), **three)
        (alone,) = carry(20 + gain_db, speed_kmh=1)
        check(
            f"one busy user of three at {20 + gain_db} dB, over its own link",
            busy.kbps / alone.kbps,
            least=0.85,
        )
    speeds = 5, 10, 15
    together = carry(20, busy=[True] * 3, user_speeds_kmh=speeds)
    own = [carry(20, speed_kmh=speed)[0].kbps for speed in speeds]
    for speed, each, alone in zip(speeds, together, own, strict=True):
        check(f"the busy user at {speed} km/h, over its own link", each.kbps / alone, least=0.3)
    check(
        "their sum over taking turns", sum(each.kbps for each in together) / np.mean(own), least=1
    )


def streams() -> None:
    one, two, auto = (
        carry(25, speed_kmh=3, receive_antennas=2, streams=count)[0].kbps
        for count in (1, 2, "auto")
    )
    print(f"one stream to two antennas at 25 dB: {one:.0f} kbit/s")
    check("two streams over one", two / one, least=1.7)
    check("auto over one", auto / one, least=1.7)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rates, faults, users, streams)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    finish()
