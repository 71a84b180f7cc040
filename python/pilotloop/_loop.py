"""The closed loop as one object, for programs that need no flowgraph."""

import math
from collections import OrderedDict
from typing import Any, NamedTuple

from . import _checks as checks
from ._checks import MAX_BLOCK, Array
from ._designs import UserDesign, make_design
from ._designs.situation import Brief, Pilots, pilot_power
from ._designs.solvers import SOLVERS, seconds_allowed
from ._model.estimator import Estimator
from ._model.model import ChannelModel

MAX_DRAWS = 10_000


class Estimate(NamedTuple):
    """The channel's mean (antennas,) and error covariance (antennas, antennas)."""

    mean: Array
    covariance: Array


class Loop:
    """Designs pilots, filters their feedback and steers the beam. A row x is heard as x @ h.

    Block numbers rise from 0 and may skip. Use one Loop from one thread at a time.

    Args:
        model: the channel model, or with `learn` the first guess at it.
        pilots: pilot symbols a block.
        pilot_snr_db, data_snr_db: transmit power over `noise_variance`.
        design: a design's name, or a callable from a DesignState to pilots.
        delay: block l's beam uses feedback up to l - delay, and its pilots up to l - delay - 1.
        track_phase: follow a common phase that jumps from block to block.
        learn: learn the covariance and the fading from the feedback.
        solver, draws: for `sdr`, the back end and how many draws to take the best of.
        time_budget: seconds after which a native design returns its best pilots so far.
    """

    def __init__(
        self,
        model: ChannelModel,
        pilots: int = 3,
        pilot_snr_db: float = 10.0,
        data_snr_db: float = 10.0,
        noise_variance: float = 1.0,
        design: str | UserDesign = "snr",
        delay: int = 0,
        track_phase: bool = False,
        learn: bool = False,
        seed: int = 1,
        *,
        solver: str = "native",
        draws: int = 1,
        time_budget: float | None = None,
    ) -> None:
        if not isinstance(model, ChannelModel):
            raise ValueError(f"model must be a ChannelModel, not {type(model).__name__}")
        self._brief = Brief(
            power=pilot_power(pilots, pilot_snr_db),
            count=int(pilots),
            noise_variance=checks.positive("noise_variance", noise_variance),
            delay=checks.integer("delay", delay, 0, checks.MAX_DELAY),
            seed=checks.integer("seed", seed, 0, checks.MAX_SEED),
            solver=checks.choice("solver", solver, SOLVERS),
            draws=checks.integer("draws", draws, 1, MAX_DRAWS),
            seconds=seconds_allowed(time_budget),
        )
        self._design = make_design(design, self._brief)
        self._estimator = Estimator(
            model,
            pilots=self._brief.count,
            data_snr=checks.power_ratio("data_snr_db", data_snr_db),
            delay=self._brief.delay,
            track_phase=bool(track_phase),
            learn=bool(learn),
        )
        self._recent: OrderedDict[int, Array] = OrderedDict()

    @property
    def model(self) -> ChannelModel:
        """The model in use, as learned so far."""
        return self._estimator.model

    @property
    def ignored_feedback(self) -> int:
        """How often feedback came twice, or too late to be used."""
        return self._estimator.ignored

    @property
    def normalised_innovation(self) -> float:
        """The recent surprise in the feedback over what the model expects. 1 means it fits."""
        return self._estimator.innovation

    def pilots(self, block: int) -> Array:
        """The rows to send, (pilots, antennas). Asking again returns the same ones."""
        block = checks.integer("block", block, 0, MAX_BLOCK)
        if block not in self._recent:
            newest = self._estimator.newest_sent
            if block <= newest:
                raise ValueError(f"block {block} was skipped or is long past: {newest} is newer")
            self._record(block, self._design(self._estimator.outlook(block)))
        return self._recent[block].copy()

    def sent(self, block: int, pilots: Any) -> None:
        """Tells the filter that these rows went out in place of the designed ones."""
        block = checks.integer("block", block, 0, MAX_BLOCK)
        space = self._estimator.space
        wire = checks.complex_array("pilots", pilots, (self._brief.count, space.antennas))
        self._record(block, self._brief.from_wire(wire, space))

    def observe(self, block: int, samples: Any, noise_variance: float | None = None) -> None:
        """Takes the (pilots,) samples that the receiver heard. They may come late, or never."""
        block = checks.integer("block", block, 0, MAX_BLOCK)
        nominal = self._brief.noise_variance
        heard = checks.complex_array("samples", samples, (self._brief.count,))
        noise = (
            nominal if noise_variance is None else checks.positive("noise_variance", noise_variance)
        )
        if nominal != 1:
            heard /= math.sqrt(nominal)
        self._estimator.observe(block, heard, noise / nominal)

    def beam(self, block: int) -> Array:
        """The unit-norm weights v, (antennas,). The receiver hears (v @ h) * symbol."""
        return self._estimator.steer(checks.integer("block", block, 0, MAX_BLOCK)).weights

    def estimate(self, block: int) -> Estimate:
        """What the beam of this block knows of the channel."""
        return Estimate(*self._estimator.estimate(checks.integer("block", block, 0, MAX_BLOCK)))

    def _record(self, block: int, pilots: Pilots) -> None:
        self._estimator.record(block, pilots.sounding)
        self._recent.setdefault(block, pilots.wire)
        if len(self._recent) > self._estimator.memory:
            self._recent.popitem(last=False)
