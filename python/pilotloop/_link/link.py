"""link_config(), which users call, and resolved(), which gives the project's code its parts."""

import copy
import dataclasses
import logging
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._config import parts
from .._config.emulation import Channel
from .._config.fields import fields_of
from .._config.settings import FIELDS, RETIRED, require_known
from .._designs import UserDesign, cvxpy_solver
from .._designs.custom import resolve_design
from .._model.model import ChannelModel
from .._traces.full_trace import compact
from . import defaults, levels, memory, methods
from .conflicts import require_agreement
from .controls import differ, log_refusal
from .inputs import Inputs
from .models import Models
from .rank import require_room_for, require_streams
from .settings import Settings
from .trace_rows import TraceRows
from .unused_settings import unused_settings

_log = logging.getLogger("pilotloop")
_Part = TypeVar("_Part", bound=Any)


def link_config(**settings: Any) -> "LinkConfig":
    """Makes the settings that both ends of a link share. Give the result to every block.

    A link sends in blocks. Each starts with a few pilots, which are known symbols that probe the
    channel, and goes on with data along a beam. With no arguments, 16 antennas send 3 pilots and 7
    data symbols a millisecond over an emulated channel, as in the paper.

    Args:
        settings: any of those that docs/settings.md and `pilotloop run --help` list, by keyword.
            The most used follow.
        antennas: how many transmit antennas there are; 16, or as many as a file has.
        subcarriers: how many subcarriers are in use; 1, or as many as a file has.
        users: how many receivers are served at once, each with its own data.
        receive_antennas: how many antennas each receiver has.
        streams: how many streams each user gets at once, up to its receive antennas. With "auto",
            a link that chooses the rates of packets chooses this too, and any other has 1.
        pilots: how many of a block's `block_length` symbols are pilots.
        design: the rule that chooses the pilots, as a name, "FILE.py:FUNCTION" or a function. The
            default is "snr" on the paper's channel and "lookahead" on others, or "mse" for a
            receiver that measures its gain, or "rate" with several users.
        beam: the rule that chooses the data's beam. "snr" is the paper's. "gain" is the default for
            a receiver that measures its gain. "off" has no array gain, for comparison.
        pilot_snr_db, data_snr_db: the total transmit power over the receiver's noise, in dB.
        delay: how many blocks pass before a block's feedback steers the beam.
        realtime: whether to send by the clock, at `symbol_rate` symbols a second.
        waveform: whether to send frames that a receiver can find, as a radio needs. With
            subcarriers they are OFDM.
        modulation, code_rate: those of packet_encoder, such as "16qam" and "3/4", or "auto".
        model: the channel statistics that the Kalman filter starts from, as a ChannelModel or its
            file. With several users it is for them all, or a list has one for each.
        learn: whether to learn those statistics from the feedback while running.
        trace: a recorded channel for the emulator to replay, as an array or its file. It is
            (blocks, users, receive antennas, subcarriers, antennas), and needs only those axes that
            the link has.

    Returns:
        A LinkConfig. Its `settings` has every setting, with the defaults filled in.

    Raises:
        ValueError: naming a setting that is unknown, out of range or at odds with another.
    """
    settings = {
        name: value
        for name, value in settings.items()
        if name not in RETIRED or differ(value, RETIRED[name])
    }
    require_known(settings)
    return LinkConfig(Link(settings))


class LinkConfig:
    """Make one with link_config(). `settings` has every setting, with the defaults filled in."""

    def __init__(self, link: "Link") -> None:
        self._link = link
        self.settings = link.settings
        self.antennas = link.frame.antennas
        self.subcarriers = link.frame.subcarriers
        self.users = link.frame.users
        self.receive_antennas = link.frame.receive_antennas

    def adjusted(self, **settings: Any) -> "LinkConfig":
        """Returns a copy with new values from GUI controls, for the blocks' set_config().

        A change that a running link cannot take is left out, and logged with the reason. Neither
        this nor set_config() of the result raises an exception.

        Args:
            settings: the new values, by the keywords of link_config().
        """
        return LinkConfig(self._link.adjusted(settings))

    @property
    def model(self) -> Any:
        """The ChannelModel that the tracker starts from, or a list with one for each user."""
        return self._link.unsized_model

    def __repr__(self) -> str:
        return f"<link of {self.antennas} antennas>"


class Link:
    """The settings in parts, with the files read. Only an emulator may look at `channel`."""

    def __init__(
        self, given: dict[str, Any], running: "Link | None" = None, unscored: range | None = None
    ) -> None:
        """What a `running` link has found in the files is not looked for again.

        `unscored` are further rows of the trace to keep off, as those that it fits are.
        """
        self._given = given
        self._controls: dict[str, Any] | None = None  # where they stand, heeded or not
        settings = Settings.checked(given)
        inputs = running._inputs if running else Inputs(settings)
        self._inputs: Inputs = inputs
        settings = defaults.with_loop(settings, inputs.antennas, inputs.sizes)
        self._rows: TraceRows | None = None
        self._phase_jumps: bool = settings.common_phase
        if inputs.trace is not None:
            self._rows = rows = TraceRows.of(
                len(inputs.trace), settings, inputs.modelled_rows, unscored
            )
            if running and running._rows == rows:
                self._phase_jumps = running._phase_jumps
            else:
                self._phase_jumps = settings.common_phase or rows.show_jumps(inputs.trace)
            settings = dataclasses.replace(settings, warmup=rows.warmup)
            if rows.fitted and not inputs.models:
                fit_rows = f"{rows.fitted.start}:{rows.fitted.stop}"
                settings = dataclasses.replace(settings, fit_rows=fit_rows)
        first_order = methods.are_first_order(inputs.models)
        settings = defaults.with_frame(settings, self._phase_jumps, first_order, inputs.row_seconds)
        self.settings = settings
        require_agreement(settings)
        blocks = len(self._rows.played) if self._rows else settings.blocks
        require_room_for(settings.users, inputs.antennas)
        require_streams(
            settings.fixed_streams,
            settings.users,
            settings.receive_antennas,
            inputs.antennas,
            settings.rank,
        )
        inputs.require_duration(settings.block_duration)
        self.unused = unused_settings(settings)
        self.run = self._part(parts.RunConfig, blocks=blocks)
        self._notes = list(self._remarks())
        if settings.solver == "cvxpy":
            cvxpy_solver.require_cvxpy()
        self._models = [
            Models(settings, inputs, self.fitted_rows, self._notes, user)
            for user in range(settings.users)
        ]
        if blocks is not None and settings.warmup >= blocks:
            raise ValueError(f"warmup {settings.warmup} leaves none of the {blocks} blocks")
        self.frame = self._part(
            parts.FrameConfig,
            streams=settings.fixed_streams,
            sample_scale=levels.sample_scale(settings, inputs.antennas),
        )
        self.panel = inputs.panel
        seconds = settings.block_duration if settings.realtime else math.inf
        self.loop = self._part(
            parts.LoopConfig,
            streams=settings.fixed_streams,
            filter_seconds=seconds / settings.receive_antennas,
        )
        self.timing = self._part(parts.TimingConfig, timed=settings.timed_bursts)
        self.packets = self._part(parts.PacketConfig)

    def _remarks(self) -> Iterator[str]:
        """On settings that were given. A default needs none."""
        settings = self.settings
        for name, reason in self.unused.items():
            if not np.array_equal(getattr(settings, name), FIELDS[name].default):
                yield f"{name} has no effect: {reason}"
        if self._phase_jumps and settings.gain == "told" and not defaults.can_tell_phase(settings):
            yield (
                "the gain that the receiver is told lacks the block's common phase, so the data "
                "comes out turned: set gain to reference"
            )
        seconds, duration = self._inputs.row_seconds, settings.block_duration
        if seconds and not math.isclose(seconds, duration, rel_tol=1e-6):
            yield (
                f"the trace's rows are {seconds:g} s apart and a block lasts {duration:g} s, so it "
                f"is played at {seconds / duration:.3g} times its speed"
            )
        for name in () if settings.learn else defaults.unmodelled(settings):
            yield f"learn is off, so the filter's model knows nothing of {name}"
        if self._rows and self._rows.scores_fitted_rows and self._inputs.models:
            yield (
                "the model's fit leaves no earlier or later rows of this trace, so the figures are "
                "for statistics that are known in advance: to test a fit, give it fewer fit_rows"
            )
        elif self._rows and self._rows.fitted and self._given.get("fit_rows"):
            yield self.rows_in_words()  # which the warm-up and the count of blocks decide too

    @cached_property
    def model(self) -> ChannelModel | list[ChannelModel]:
        """unsized_model, if this process has the memory for its filter."""
        memory.require(self.filter_needs(self.loop.design))
        return self.unsized_model

    @property
    def unsized_model(self) -> ChannelModel | list[ChannelModel]:
        """As a Controller takes them: a list only if there are several users."""
        return self.models if self.frame.users > 1 else self.models[0]

    @property
    def models(self) -> list[ChannelModel]:
        """What each user's filter starts from. The first use may fit them, or refuse the data."""
        return [each.initial for each in self._models]

    def filter_needs(self, design: str | UserDesign) -> memory.Needs:
        self._require_least_memory()
        loop = dataclasses.replace(self.loop, design=design)
        return memory.users_needs(self.models, loop, self.frame.receive_antennas, self.run.blocks)

    def _require_least_memory(self) -> None:
        """Building the models of a link that is far too large may take a minute."""
        sizes = [self._models[0].least_size] * self.frame.users
        memory.require(
            memory.needs_of(sizes, self.loop, self.frame.receive_antennas, self.run.blocks)
        )

    @property
    def channel(self) -> parts.ChannelConfig:
        """The first user's, which also has all that the users share."""
        return self.channels[0]

    @cached_property
    def channels(self) -> list[parts.ChannelConfig]:
        """The first use builds the true models, or refuses a channel that cannot be made."""
        self._require_least_memory()
        trace = self._inputs.trace
        if trace is not None and self._rows:
            if self._rows.scores_fitted_rows and not self._inputs.models:
                raise ValueError(
                    f"fitting all the trace's {len(trace)} rows leaves none to score: set "
                    "fit_rows to fewer, or set learn, or give a model"
                )
            trace = trace[self._rows.played.start :]
        return [
            self._part(
                parts.ChannelConfig,
                user=user,
                amplitude_gain=math.sqrt(models.gain),
                received_scale=levels.received_scale(self.settings, self.frame.antennas),
                band=models.band,
                fading=self.settings.channel,
                doppler=models.doppler,
                model=models.emulated,
                paths=models.paths,
                trace=None if trace is None else compact(trace[:, user]),
                trace_scale=models.trace_scale,
            )
            for user, models in enumerate(self._models)
        ]

    def announce(self) -> None:
        """Says, once, which settings had no effect and what was done to the user's data so far."""
        notes = dict.fromkeys(self._notes)  # the users repeat some
        self._notes.clear()
        for note in notes:
            _log.warning("%s", note)

    def record(self) -> dict[str, Any]:
        """The settings as JSON can hold them. An array or a function is only named."""

        def plain(value: Any) -> Any:
            if value is None or isinstance(value, str | int | float | dict):
                return value
            return f"<{getattr(value, '__name__', type(value).__name__)}>"

        return {name: plain(getattr(self.settings, name)) for name in FIELDS}

    @property
    def fitted_rows(self) -> range | None:
        return self._rows.fitted if self._rows else None

    def without_scoring(self, rows: range | None) -> "Link":
        """The same link, kept off these rows of its trace as it is off its own fitted ones."""
        return self if rows == self.fitted_rows else Link(self._given, self, rows)

    def trace_rows(self) -> dict[str, list[int] | None]:
        """Which rows of a trace are fitted and which scored, each as START and STOP."""
        scored = self._rows.scored if self._rows else None
        ranges = {"fitted_rows": self.fitted_rows, "scored_rows": scored}
        return {name: [rows.start, rows.stop] if rows else None for name, rows in ranges.items()}

    def rows_in_words(self) -> str:
        """Empty without a trace."""
        spans = zip(("fitted", "scored"), self.trace_rows().values(), strict=True)
        return ", ".join(f"{use} on rows {rows[0]}-{rows[1] - 1}" for use, rows in spans if rows)

    def changes(self, other: "Link") -> list[str]:
        """The settings that differ in `other`, of those that cannot change while running."""
        ours, theirs = self.record(), other.record()
        return sorted(name for name in ours if not FIELDS[name].live and ours[name] != theirs[name])

    @property
    def is_from_controls(self) -> bool:
        return self._controls is not None

    def controls(self) -> dict[str, Any]:
        """Every setting as it was given, or else its default."""
        return {name: field.default for name, field in FIELDS.items()} | self._given

    def adjusted(self, controls: dict[str, Any]) -> "Link":
        """See LinkConfig.adjusted(). A refusal is logged when its control moves, and only then."""
        present = self.controls()
        before, link = self._controls or present, copy.copy(self)
        for name, value in controls.items():
            if not differ(value, present.get(name)):
                continue
            moved = differ(value, before.get(name))
            try:
                link = link._with(name, value)
                if moved and name in link.unused:
                    log_refusal(name, link.unused[name])
            except Exception as error:
                if moved:
                    log_refusal(name, error)
        link._controls = before | controls
        return link

    def _with(self, name: str, value: Any) -> "Link":
        require_known([name])
        if not FIELDS[name].live:
            raise ValueError("it is fixed once the blocks are made")
        link = Link(self._given | {name: value}, self)
        if name == "design":
            resolve_design(link.loop.design)
        if name in fields_of(Channel):
            _ = link.channel  # or the emulator would be the first to find that it cannot be made
        return link

    def _part(self, part: type[_Part], **given: Any) -> _Part:
        """Fields that are not given take the setting of their name."""
        names = (field.name for field in dataclasses.fields(part) if field.name not in given)
        return part(**given, **{name: getattr(self.settings, name) for name in names})


def resolved(config: Any) -> Link:
    if not isinstance(config, LinkConfig):
        raise ValueError(f"config must come from link_config(), not be {type(config).__name__}")
    return config._link
