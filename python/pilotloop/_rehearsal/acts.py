"""What a rehearsal does to a link, and what it measures after each."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from .profiles import DEEPEST
from .programs import Program, ProgramFailed
from .traffic import Traffic

_POLL, _TO_START = 0.05, 60  # seconds of the computer's
_TO_SETTLE, _UNDERFLOW, _IN_QUEUE = 5.0, 0.1, 0.008  # seconds of the air's
_FRESH_FRAMES = 200  # over which a receiver takes its means
GAIN_TOLERANCE_DB = 1.0


@dataclass(frozen=True)
class Outcome:
    """Gaps, late bursts and overflows are counted over the whole act, and the rest once settled."""

    act: str
    settled_s: float | None  # from the end of the fault, or from the program's first sample
    locked: bool
    array_gain_db: float | None
    best_gain_db: float | None  # None where it depends on the channel
    snr_db: float | None
    goodput_kbit_s: float | None  # None if the flowgraphs carry no packets
    lost_packets: int | None
    wrong_packets: int | None
    missed_frames: int
    gaps: int
    late_bursts: int
    overflows: int
    seen_overflows: int  # by the receiver itself, since it started

    @property
    def faults(self) -> list[str]:
        checks = {
            "the receiver had no lock": self.locked,
            f"the link did not settle in {_TO_SETTLE:g} s": self.settled_s is not None,
            f"the array gain was over {GAIN_TOLERANCE_DB:g} dB under its best": _has_gain(
                self.array_gain_db, self.best_gain_db
            ),
            "no packet came": self.goodput_kbit_s != 0,
            "packets came damaged, repeated or out of order": not self.wrong_packets,
        }
        return [fault for fault, holds in checks.items() if not holds]


def _has_gain(gain_db: float | None, best_db: float | None) -> bool:
    return best_db is None or (gain_db is not None and gain_db >= best_db - GAIN_TOLERANCE_DB)


def _mean(looks: list[dict[str, Any]], name: str) -> float | None:
    values = [look[name] for look in looks if look.get(name) is not None]
    return fmean(values) if values else None


class Rehearsal:
    def __init__(
        self, transmitter: Program, receiver: Program, slowdown: float, seconds: float
    ) -> None:
        self._transmitter, self._receiver = transmitter, receiver
        self._slowdown, self._seconds = slowdown, seconds
        self._traffic: Traffic | None = None
        self.radios: dict[str, list[tuple[str, int]]] = {}

    def acts(self, with_faults: bool) -> Iterator[Outcome]:
        transmitter, receiver = self._transmitter, self._receiver
        yield (first := self._act("start", self._start))
        if with_faults and not first.faults:
            yield self._act("underflow", lambda: transmitter.stall(_UNDERFLOW * self._slowdown))
            yield self._act("overflow", self._overflow)
            yield self._act("receiver restarts", lambda: self._restart(receiver))
            yield self._act("transmitter restarts", lambda: self._restart(transmitter))
        receiver.stop()
        transmitter.stop()

    def _start(self) -> None:
        self._transmitter.start()
        self._receiver.start()
        sending, receiving = map(self._await_link, (self._transmitter, self._receiver))
        self._link = sending["link"]
        if "deframer" not in receiving:
            raise ValueError("the second flowgraph has no receiver: the transmitter comes first")
        self._rate = receiving["link"]["sample_rate"]
        servers, clients = sending["ports"].get("UDP_SERVER"), receiving["ports"].get("UDP_CLIENT")
        if servers and clients:
            latency = self._link["delay"] * self._link["block_duration"] + _IN_QUEUE
            self._traffic = Traffic(servers, clients[0], latency * self._slowdown)

    def _await_link(self, program: Program) -> dict[str, Any]:
        deadline = time.monotonic() + _TO_START
        while not (state := program.state()):
            if time.monotonic() > deadline:
                raise ProgramFailed(
                    f"the {program.end} ran no link in {_TO_START} s", program.output
                )
            time.sleep(_POLL)
        if not state["radios"]:
            raise ValueError(f"the {program.end}'s flowgraph has no radio")
        self.radios[program.end] = state["radios"]
        return state

    def _overflow(self) -> None:
        self._receiver.stall(1.2 * DEEPEST / self._rate * self._slowdown)

    def _restart(self, program: Program) -> None:
        program.stop()
        program.start()
        self._await_link(program)

    def _now(self) -> float:
        return time.monotonic() / self._slowdown

    def _look(self) -> dict[str, Any]:
        time.sleep(_POLL)
        self._transmitter.state()
        state = self._receiver.state()
        packets = self._traffic.counts if self._traffic else {}
        if not self._traffic and (decoded := state.get("packet_decoder", {})).get("bytes"):
            packets = {"bytes": decoded["bytes"], "lost": decoded["lost_packets"]}
        return {**state.get("deframer", {"frames": 0}), **packets, "time": self._now()}

    def _best_gain_db(self) -> float | None:
        """With one antenna at the far end, N antennas in step are N times as strong."""
        link = self._link
        is_plain = link["users"] == link["receive_antennas"] == 1 and link["beam"] in (
            "snr",
            "gain",
        )
        return 10 * math.log10(link["antennas"]) if is_plain else None

    def _settle(self) -> float | None:
        first = last = self._look()
        while (look := self._look())["time"] - first["time"] < _TO_SETTLE:
            if (
                look["frames"] - first["frames"] >= _FRESH_FRAMES
                and _has_gain(look.get("array_gain_db"), self._best_gain_db())
                and ("bytes" not in look or look["bytes"] > last.get("bytes", 0))
            ):
                return float(look["time"] - first["time"])
            last = look
        return None

    def _act(self, name: str, cause: Callable[[], None]) -> Outcome:
        before = self._counts()
        cause()
        settled, looks = self._settle(), [self._look()]
        while looks[-1]["time"] - looks[0]["time"] < self._seconds:
            looks.append(self._look())
        first, last = looks[0], looks[-1]
        rise = {
            key: last[key] - first[key]
            for key in ("time", "missed_frames", "bytes", "lost")
            if key in first
        }
        counts = {key: count - before[key] for key, count in self._counts().items()}
        return Outcome(
            act=name,
            settled_s=settled,
            locked=bool(last.get("locked")),
            array_gain_db=_mean(looks, "array_gain_db"),
            best_gain_db=self._best_gain_db(),
            snr_db=_mean(looks, "snr_db"),
            goodput_kbit_s=8e-3 * rise["bytes"] / rise["time"] if "bytes" in rise else None,
            lost_packets=rise.get("lost"),
            wrong_packets=last.get("wrong"),
            missed_frames=rise.get("missed_frames", 0),
            gaps=counts["gaps"],
            late_bursts=counts["late"],
            overflows=counts["overflows"],
            seen_overflows=last.get("overflows", 0),
        )

    def _counts(self) -> dict[str, int]:
        return self._transmitter.counts | {"overflows": self._receiver.counts["overflows"]}
