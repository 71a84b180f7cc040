"""The transmitter's Kalman filter as a block."""

import threading
from typing import Any, NamedTuple

from .. import _native
from .._air import air_interface
from .._config.link import LinkConfig, resolved
from .._controller import Controller
from .._model.model_file import save_models, user_paths
from .._storage import require_writable
from . import feedback, lifetime, messages
from .base import LinkBlock
from .late_feedback import LateFeedback
from .messages import Malformed
from .pacing import pacing_of, start_thread

# More reports than any queue keeps from before a restart.
_MOST_OF_ANOTHER_EPOCH = 1000


class Engine(NamedTuple):
    """What the transmitter's blocks share during one epoch."""

    epoch: int
    controller: Controller
    pacing: _native.Pacing


class Progress(NamedTuple):
    """Where a transmitter stands. The last two are None while it is not running."""

    config: LinkConfig
    epoch: int | None = None
    newest_block: int | None = None


class kalman_beamformer(LinkBlock):
    """Estimates the channel from the feedback with a Kalman filter, and chooses the data's beam.

    It is one of the three parts of the transmitter block, and must be in the same process as
    pilot_designer and the framer.

    Input: the message port sent comes from the framer, and feedback from every receiver.

    Output: the message port state gives pilot_designer the filter's estimate and its uncertainty.
    beam gives the framer the antenna weights for the data.

    Args:
        config: the link's settings, from link_config(). The beam and the data SNR may change while
            running.
        save_model: a .npz file to which the channel model, as learned so far, is written whenever
            the flowgraph stops. With several users, site.npz stands for site_user0.npz,
            site_user1.npz and so on.
    """

    def __init__(self, config: LinkConfig, save_model: str | None = None) -> None:
        super().__init__("kalman_beamformer", config)
        self._link = link = resolved(config)
        self._air = air_interface(link.frame)
        self._decode = feedback.decoder(link.frame)
        self._last_model: Any = link.model
        self._model_paths = user_paths(save_model or None, link.frame.users)
        for path in self._model_paths:
            require_writable(path)
        self._engine: Engine | None = None
        self._thread: threading.Thread | None = None
        pilots = link.frame.pilots * link.frame.subcarriers * link.frame.antennas
        self._listen_for("sent", messages.SENT, self._on_sent, pilots)
        self._listen("feedback", self._on_feedback)
        self._outputs = [self._output(port, required=True) for port in ("state", "beam")]

    def model(self) -> Any:
        """Returns the ChannelModel as learned so far, or a list with one for each user."""
        engine = self._engine
        return self._last_model if engine is None else engine.controller.model

    @staticmethod
    def _engine_behind(start: messages.Start) -> Engine | None:
        """None if that epoch is over."""
        block = lifetime.block_with_id(start.beamformer)
        engine = block._engine if isinstance(block, kalman_beamformer) else None
        return engine if engine is not None and engine.epoch == start.epoch else None

    def _progress(self) -> Progress:
        if engine := self._engine:
            return Progress(self._live, engine.epoch, engine.controller.newest_sent)
        return Progress(self._live)

    def begin(self) -> None:
        self._link.announce()

    def end(self) -> None:
        self._close_epoch()
        save_models(self._last_model, self._model_paths)

    def _on_config(self) -> None:
        if engine := self._engine:
            engine.controller.configure_beam(resolved(self._live).loop)

    def _close_epoch(self) -> None:
        if self._engine and self._thread:
            self._engine.pacing.stop()
            self._thread.join()
            self._engine.controller.warn_if_model_misfits()
        self._last_model, self._engine, self._thread = self.model(), None, None

    def _on_sent(self, sent: messages.Sent) -> None:
        if sent.block != messages.START:
            return  # for a trace recorder; the controller has it already
        self._close_epoch()
        self._drain("feedback")  # none of it can be for the new epoch
        # A report in bits is in units of the receiver's noise, whatever the gain.
        frame = self._link.frame
        controller = Controller(
            self._link.model,
            self._link.loop,
            unknown_gain=frame.feedback_bits is None,
            receive_antennas=frame.receive_antennas,
        )
        pacing = pacing_of(self._link.timing).drive(controller)
        self._late = [LateFeedback(self._link.timing) for _ in range(frame.users)]
        self._has_heard = [False] * frame.users
        self._of_another_epoch = [0] * frame.users
        self._engine = Engine(sent.epoch, controller, pacing)
        self._on_config()
        self._thread = start_thread(
            self.name(), self._link.frame.antennas, pacing.serve_filter, self._fail
        )
        for publish in self._outputs:
            publish(messages.START_OF_EPOCH.encode((sent.epoch, self.unique_id())))

    def _on_feedback(self, message: Any) -> None:
        engine = self._engine
        try:
            heard = self._decode(message)
            any_epoch = heard.samples is None and heard.epoch == feedback.ANY_EPOCH
            if engine and (heard.epoch == engine.epoch or any_epoch):
                return self._use(engine, heard)
        except Malformed as error:
            self._note_unusable(error)
            raise
        self.dropped_messages += 1
        self._note_unusable()
        if engine and heard.samples is not None:
            self._note_another_epoch(heard.user)

    def _note_another_epoch(self, user: int) -> None:
        """A receiver that a stronger transmitter has taken over cannot tell that itself."""
        self._of_another_epoch[user] += 1
        if self._of_another_epoch[user] > _MOST_OF_ANOTHER_EPOCH:
            self._warn_of_user(
                "epoch",
                "keeps getting feedback for another transmitter's frames, which the receiver "
                "seems to hear in place of ours. Give each link a link_id of its own",
                user,
            )

    def _warn_of_user(self, topic: str, text: str, user: int) -> None:
        self._warn_once(topic, text + f" (user {user})" * (self._config.users > 1))

    def _note_unusable(self, error: Malformed | None = None) -> None:
        """It may have come in place of a report, which lock-step would wait for."""
        if engine := self._engine:
            block, user = None, 0
            if isinstance(error, feedback.Damaged) and error.epoch == engine.epoch:
                block = self._air.full_block_number(error.block, engine.controller.newest_sent)
                user = error.user
            engine.pacing.note_unusable(block, user)

    def _use(self, engine: Engine, heard: feedback.Feedback) -> None:
        epoch, block, samples, noise, figures, _, user = heard
        newest = engine.controller.newest_sent
        if epoch != feedback.ANY_EPOCH:
            block = self._air.full_block_number(block, newest)
        elif not self._has_heard[user]:
            block = min(block, newest)  # a receiver that starts early counts frames too soon
        if block == newest + 1 and samples is None:
            return None  # the silence after the last frame
        if block > newest:
            raise Malformed(f"block {block} has not been sent yet")
        if samples is None:
            return engine.pacing.give_up(block, user)
        self._has_heard[user], self._of_another_epoch[user] = True, 0
        receipt = engine.pacing.observe(block, samples, noise, *figures, user=user)
        if warning := self._late[user].note(block, newest):
            self._warn_of_user("late", warning, user)
        if receipt != _native.Receipt.accepted:
            raise Malformed(f"block {block} is repeated, or too late to be used")
        engine.controller.warn_if_model_misfits()


engine_behind = kalman_beamformer._engine_behind
progress_of = kalman_beamformer._progress
suspect_loss = kalman_beamformer._note_unusable
