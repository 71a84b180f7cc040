"""Compares designs on a running link."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._designs import runs_slow_python
from ..._designs.custom import resolve_design
from ..._link.link import LinkConfig, link_config, resolved
from ..._studies.turns import Reading, Turn, summarise, table
from ..._support.checks import MAX_BLOCK, UNSTEERED, integer
from .. import ends
from ..monitor.block_figures import FiguresSink
from ..runtime.cores import unpinned

_SETTINGS = "design", "beam", "solver", "draws", "pilot_snr_db", "data_snr_db"


class _Entry(NamedTuple):
    settings: dict[str, Any]
    starts_slowly: bool  # in a worker process


def _checked_entry(entry: Any, config: LinkConfig) -> _Entry:
    if not isinstance(entry, Mapping):
        entry = {"beam" if entry in UNSTEERED else "design": entry}
    if unknown := entry.keys() - set(_SETTINGS):
        raise ValueError(f"a turn may set {', '.join(_SETTINGS)}, but not {unknown.pop()}")
    loop = resolved(link_config(**resolved(config).controls() | dict(entry))).loop
    return _Entry(dict(entry), runs_slow_python(resolve_design(loop.design), loop.solver))


def _name_of(entry: Any) -> str:
    if isinstance(entry, Mapping):
        return " ".join(f"{key}={_name_of(value)}" for key, value in entry.items()) or "as set"
    return str(getattr(entry, "__name__", entry))


class design_trial(FiguresSink):
    """Compares pilot designs on a running link, by switching the transmitter between them.

    In each round every design has one turn, in a random order. The result is each design's array
    gain, which is the beam's gain over one antenna, in dB with a 95% interval. The trial uses only
    what the receiver reports, so it works with radios. It starts after `warmup`, and after the last
    round the link goes on with its own settings.

    Input: the message port figures, from link_monitor.

    Args:
        config: the link's settings, from link_config(). They must have one user, `waveform` on and
            `sounding` off.
        transmitter: the transmitter block to switch, or a function that returns it.
        designs: a list of what to compare. An entry is a design, or 'off' or 'sweep' for the beam
            that ignores feedback, or a dictionary such as {'design': 'mse', 'beam': 'snr'}. A
            dictionary may set design, beam, solver, draws, pilot_snr_db and data_snr_db. The others
            are compared with the first entry.
        rounds: how many rounds to run. 0 goes on until the flowgraph stops.
        settle: how many blocks the filter gets to adapt after each switch. The receiver's averages
            then get 200 frames to forget the design before.
        turn_blocks: for how many blocks the figures are read after that.
        report: whether to print the results after the last round, or when the flowgraph stops.
    """

    def __init__(
        self,
        config: LinkConfig,
        transmitter: ends.transmitter | Callable[[], ends.transmitter],
        designs: Sequence[Any] = ("sweep", "mse", "lookahead"),
        *,
        rounds: int = 10,
        settle: int = 100,
        turn_blocks: int = 200,
        report: bool = True,
    ) -> None:
        super().__init__("design_trial", config)
        self._link = resolved(config)
        if not self._link.frame.waveform:
            raise ValueError("a trial needs waveform: only its receiver measures the array gain")
        if config.users > 1:
            raise ValueError(
                f"a trial does not work with users {config.users}: it ranks designs by one "
                "receiver's array gain. pilotloop compare ranks them by the sum rate"
            )
        if self._link.loop.sounding:
            raise ValueError("a trial cannot run with sounding, which has its own design")
        if isinstance(designs, str | Mapping) or not designs:
            raise ValueError(f"designs must be a list of one or more, not {designs!r}")
        self._entries = [_checked_entry(entry, config) for entry in designs]
        self._names = list(map(_name_of, designs))
        self._given, self._report = transmitter, report
        self._most_rounds = integer("rounds", rounds, 0, MAX_BLOCK) or MAX_BLOCK
        self._settle = integer("settle", settle, 0, MAX_BLOCK)
        self._turn_blocks = integer("turn_blocks", turn_blocks, 1, 10**5)
        self._rounds: list[list[Reading]] = []
        self._applied: LinkConfig | None = None

    @property
    def rounds(self) -> int:
        """How many rounds are complete."""
        return len(self._rounds)

    def results(self) -> list[dict[str, Any]]:
        """Returns a dictionary of figures for each design, from this run's complete rounds."""
        return summarise(self._names, self._rounds.copy())

    def begin(self) -> None:
        given = self._given
        with unpinned:
            self._transmitter = given() if callable(given) else given
        if not isinstance(self._transmitter, ends.transmitter):
            raise ValueError(
                f"it needs a transmitter block, not {type(self._transmitter).__name__}"
            )
        self._rng = np.random.default_rng(self._link.loop.seed)
        self._rounds = []
        self._turn: Turn | None = None
        self._open_round()

    def _open_round(self) -> None:
        self._order = self._rng.permutation(len(self._entries)).tolist()
        self._readings: dict[int, Reading] = {}

    def _on_figures(self, figures: dict[str, Any]) -> None:
        engine = self._transmitter.engine
        if self.rounds == self._most_rounds or figures["block"] < self._link.run.warmup:
            return
        if (epoch := engine.epoch) and epoch.number != figures["epoch"]:
            return  # left from before a restart
        if engine.config is not self._applied:
            # A control has moved, or this is the first turn. A round compares like with like.
            self._own = engine.config
            self._open_round()
            self._open_turn()
        elif self._turn and (reading := self._turn.add(figures)):
            self._close_turn(reading)

    def _open_turn(self) -> None:
        entry = self._entries[self._order[len(self._readings)]]
        self._applied = self._own.adjusted(**entry.settings)
        self._transmitter.set_config(self._applied)
        self._turn = None
        if epoch := self._transmitter.engine.epoch:
            # The monitor trails the transmitter, which may have the next blocks prepared.
            first = epoch.controller.newest_sent + self._timing.delay + self._timing.batch + 2
            self._turn = Turn(first, self._settle, self._turn_blocks, entry.starts_slowly)

    def _close_turn(self, reading: Reading) -> None:
        self._readings[self._order[len(self._readings)]] = reading
        if np.isnan(reading.array_gain_db):
            self._troubles.warn_once(
                "silent", "got no array gain in a turn. Is the receiver locked?"
            )
        if len(self._readings) == len(self._entries):
            self._rounds.append([self._readings[at] for at in range(len(self._entries))])
            self._open_round()
        if self.rounds < self._most_rounds:
            self._open_turn()
        else:
            self._conclude()

    def _conclude(self) -> None:
        applied, self._applied = self._applied, None
        if applied is None:
            return
        if self._transmitter.engine.config is applied:
            self._transmitter.set_config(self._own)
        if self._report:
            print(*table(self.results()), sep="\n", flush=True)

    def end(self) -> None:
        super().end()
        self._conclude()
