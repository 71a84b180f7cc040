"""What DC and a tone cost the receiver: frames, the data's SNR, and time."""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio.pilotloop._air import air_interface
from targets import check, finish

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from interference import Signal

TRIALS, SNR_DB = 40, 27
rng = np.random.default_rng(1)


def dc(signal: Signal) -> np.ndarray:
    return signal.tone(10 + 10 * np.log10(signal.frame.antennas), phase=rng.uniform(0, 7))


def tone(signal: Signal) -> np.ndarray:
    return signal.tone(5, rng.uniform(-170e3, 170e3), rng.uniform(0, 7))


def slow_tone(signal: Signal) -> np.ndarray:
    return signal.tone(5, rng.choice([-1, 1]) * 10 ** rng.uniform(0, 3.7), rng.uniform(0, 7))


CASES = {
    "DC": ([dc], 1),
    "a tone": ([tone], 3),
    "DC and a tone": ([dc, tone], 3),
    "DC and a tone within 5 kHz of it": ([dc, slow_tone], 3),
}


def seconds(signal: Signal, samples: np.ndarray) -> float:
    out, samples = np.zeros(2**13, np.complex64), samples.astype(np.complex64)
    demodulator, start = air_interface(signal.frame).demodulator(), time.process_time()
    for first in range(0, len(samples), len(out)):
        demodulator.receive(samples[first : first + len(out)], out)
    return time.process_time() - start


for name, (sources, most_db) in CASES.items():
    losses, lost = [], 0
    for _ in range(TRIALS):
        signal = Signal(
            rng,
            SNR_DB,
            data=rng.choice(["random", "repeated", "constant"]),
            cfo=rng.choice([0, rng.uniform(-50, 50), rng.uniform(-3e4, 3e4)]),
            antennas=int(rng.choice([1, 4, 16])),
        )
        clean, heard = signal.heard(), signal.heard(sum(source(signal) for source in sources))
        losses.append(clean.snr_db() - heard.snr_db())
        lost += heard.lost
    check(f"{name}: frames lost", lost, most=0)
    check(f"{name}: mean loss of SNR, dB", float(np.mean(losses)), most=most_db)
    check(f"{name}: worst loss of SNR, dB", max(losses), most=most_db)

signal = Signal(rng, SNR_DB, frames=1000)
streams = signal.samples, signal.samples + dc(signal) + tone(signal)
plain, cancelling = (min(seconds(signal, each) for _ in range(5)) for each in streams)
print(f"     {1e9 * plain / len(signal.time):.0f} ns a clean sample")
check("time with DC and a tone, over that without", cancelling / plain, most=2)
finish()
