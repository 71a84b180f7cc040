"""The closed loop as one object, for programs that need no flowgraph."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._config.parts import LoopConfig
from .._designs import UserDesign
from .._designs.solvers import SOLVERS, seconds_allowed
from .._link import memory, methods
from .._link.rank import require_streams
from .._model.model import ChannelModel
from .._support import checks
from .._support.checks import BEAMS, MAX_BLOCK, MAX_DRAWS, Array
from .controller import Controller, require_servable


class Estimate(NamedTuple):
    """The channel's mean (antennas,) and error covariance (antennas, antennas).

    With subcarriers the mean has a row for each, and the covariance is their average.
    """

    mean: Array
    covariance: Array


class Loop:
    """Designs pilots, filters their feedback and steers the beam. A row x gives x @ h.

    Block numbers rise from 0 and may skip. Use one Loop from one thread at a time.

    If the model has subcarriers, each array below has an axis for them: the pilots are (pilots,
    subcarriers, antennas), the samples (pilots, subcarriers) and the beam (subcarriers, antennas).
    With several receive antennas, the samples and the estimate's mean have a first axis for them.
    With several users, all receive the same pilots. Each reports with its own `user`, and the beam
    has a first axis of users. With several streams the beam is ([users], streams, [subcarriers],
    antennas). On each subcarrier, the powers of all the beams add up to 1.

    Args:
        model: the channel model, or with `learn` the first guess at it. A list of them, one for
            each user, serves several users at once.
        pilots: how many pilot symbols each block has.
        pilot_snr_db, data_snr_db: the total transmit power of a pilot and of a data symbol, in dB
            over `noise_variance`.
        noise_variance: the power of the noise in one received sample.
        design: a design's name, or a callable from a DesignState to pilots. The default is that of
            link_config(): "rate" with several users, "mse" with `track_phase` or the beam "gain",
            "lookahead" with `learn` or a model that is fitted or of a higher order, and else "snr".
        delay: block l's beam uses feedback up to l - delay, and its pilots up to l - delay - 1.
        track_phase: follow a common phase that jumps from block to block.
        learn: learn the covariance and the fading from the feedback.
        seed: seeds the designs that draw random numbers.
        solver, draws: for `sdr`, the back end and how many draws to take the best of.
        time_budget: seconds after which a native design returns its best pilots so far.
        beam: "snr" is the paper's, for a receiver that is told its gain. "gain" is better for one
            that measures it, as one must with `track_phase`, and is then the default. "off", also
            called "sweep", is not steered by the feedback, and has the mean gain of one antenna.
        rank: "full" is the exact filter. A number, or "auto", runs it in a subspace of that many
            directions a user, which follows the channel. Large arrays need that to keep up.
        receive_antennas: how many antennas each user has. The model holds at each of them.
        streams: how many streams of data each user gets at once, up to its receive antennas.
    """

    def __init__(
        self,
        model: ChannelModel | Sequence[ChannelModel],
        pilots: int = 3,
        pilot_snr_db: float = 10.0,
        data_snr_db: float = 10.0,
        noise_variance: float = 1.0,
        design: str | UserDesign | None = None,
        delay: int = 0,
        track_phase: bool = False,
        learn: bool = False,
        seed: int = 1,
        *,
        solver: str = "native",
        draws: int = 1,
        time_budget: float | None = None,
        beam: str | None = None,
        rank: int | str = "full",
        receive_antennas: int = 1,
        streams: int = 1,
    ) -> None:
        models: list[Any] = list(model) if isinstance(model, list | tuple) and model else [model]
        for each in models:
            if not isinstance(each, ChannelModel):
                raise ValueError(f"model must be a ChannelModel, not {type(each).__name__}")
        beam = methods.default_beam(track_phase) if beam is None else beam
        if design is None:
            papers_model = methods.are_first_order(models) and not learn
            design = methods.default_design(len(models), track_phase, beam, papers_model)
        settings = LoopConfig(
            pilots=checks.integer("pilots", pilots, 1, checks.MAX_PILOTS),
            pilot_snr_db=pilot_snr_db,
            data_snr_db=data_snr_db,
            design=design,
            solver=checks.choice("solver", solver, SOLVERS),
            draws=checks.integer("draws", draws, 1, MAX_DRAWS),
            beam=checks.choice("beam", beam, BEAMS),
            delay=checks.integer("delay", delay, 0, checks.MAX_DELAY),
            learn=bool(learn),
            track_phase=bool(track_phase),
            seed=checks.integer("seed", seed, 0, checks.MAX_SEED),
            sounding=False,
            rank=checks.rank("rank", rank),
            streams=checks.integer("streams", streams, 1, checks.MAX_RECEIVE_ANTENNAS),
        )
        receive_antennas = checks.integer(
            "receive_antennas", receive_antennas, 1, checks.MAX_RECEIVE_ANTENNAS
        )
        require_servable(models)
        require_streams(
            settings.streams, len(models), receive_antennas, models[0].antennas, settings.rank
        )
        memory.require(memory.users_needs(models, settings, receive_antennas))
        self._shape = settings.pilots, *checks.axis(models[0].subcarriers), models[0].antennas
        self._report_shape = checks.axis(receive_antennas) + self._shape[:-1]
        self._users = len(models)
        noise_variance = checks.positive("noise_variance", noise_variance)
        self._controller = Controller(model, settings, noise_variance, False, receive_antennas)
        self._design = self._controller.make_design(design, settings, seconds_allowed(time_budget))

    @property
    def model(self) -> Any:
        """The ChannelModel in use, as learned so far, or a list of the users' models."""
        return self._controller.model

    @property
    def ignored_feedback(self) -> int:
        """How often feedback came twice, too late to be used, or too wild to be believed."""
        return self._controller.ignored_reports + self.rejected_feedback

    @property
    def rejected_feedback(self) -> int:
        """How often feedback was so far from what was expected that it got little weight."""
        return self._controller.rejected_reports

    @property
    def normalised_innovation(self) -> float:
        """The recent error in forecasting the feedback, over what the model expects. 1 fits."""
        return self._controller.innovation

    def pilots(self, block: int) -> Array:
        """Designs a block's pilots, and returns the rows to send, (pilots, antennas).

        Asking again returns the same ones.

        Args:
            block: the block's number.
        """
        rows = self._controller.pilots(_checked_block(block), self._design)
        self._controller.warn_if_model_misfits()
        return rows

    def sent(self, block: int, pilots: Any) -> None:
        """Tells the filter that other pilots went out in place of the designed ones.

        Args:
            block: the block's number.
            pilots: the rows that were sent, (pilots, antennas).
        """
        block = _checked_block(block)
        self._controller.sent(block, checks.complex_array("pilots", pilots, self._shape))

    def observe(
        self,
        block: int,
        samples: Any,
        noise_variance: float | None = None,
        *,
        user: int | None = None,
    ) -> None:
        """Takes a receiver's samples of a block's pilots. They may come late, or never.

        Args:
            block: the number of the block that carried the pilots.
            samples: one for each pilot, (pilots,).
            noise_variance: the power of the noise in each sample, if it is not the loop's.
            user: whose samples they are, counting from 0. It is needed with several users.
        """
        block = _checked_block(block)
        received = checks.complex_array("samples", samples, self._report_shape)
        if noise_variance is not None:
            noise_variance = checks.positive("noise_variance", noise_variance)
        self._controller.observe(block, received, noise_variance, self._checked_user(user))

    def beam(self, block: int) -> Array:
        """Returns the unit-norm weights v for a block's data, (antennas,).

        The receiver gets (v @ h) * symbol.

        Args:
            block: the block's number.
        """
        weights = self._controller.beam(_checked_block(block))[0]
        self._controller.warn_if_model_misfits()
        return weights

    def estimate(self, block: int, *, user: int | None = None) -> Estimate:
        """Returns what a block's beam knows of the channel: its `mean` and error `covariance`.

        Args:
            block: the block's number.
            user: whose channel, counting from 0. It is needed with several users.
        """
        return Estimate(*self._controller.estimate(_checked_block(block), self._checked_user(user)))

    def _checked_user(self, user: int | None) -> int:
        if user is None and self._users > 1:
            raise ValueError(f"user must be given, since the link has {self._users} users")
        return 0 if user is None else checks.integer("user", user, 0, self._users - 1)


def _checked_block(block: int) -> int:
    return checks.integer("block", block, 0, MAX_BLOCK)
