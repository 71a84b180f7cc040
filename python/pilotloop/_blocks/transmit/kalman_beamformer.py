"""The transmitter's Kalman filter as a block."""

from typing import Any

import pmt

from ..._link.link import LinkConfig, resolved
from ..feedback.message import serials
from ..runtime import messages
from ..runtime.base import LinkBlock
from .engine import Engine, own_model_files


class kalman_beamformer(LinkBlock):
    """Estimates the channel from the feedback with a Kalman filter, and chooses the data's beam.

    It is one of the three parts of the transmitter block, and must be in the same flowgraph as
    pilot_designer and the framer.

    Input: the message port sent comes from the framer, and feedback from every receiver.

    Output: the message port state gives pilot_designer the filter's estimate and its uncertainty.
    beam gives the framer the antenna weights for the data.

    Args:
        config: the link's settings, from link_config(). The beam and the data SNR may change while
            running.
        save_model: a .npz file to which the channel model, as learned so far, is written whenever
            the flowgraph stops. With several users, site.npz stands for site_user0.npz,
            site_user1.npz and so on. The file of the setting `model` is renewed, but no other is
            overwritten: if site.npz exists, the block takes site-1.npz, and so on.
    """

    def __init__(self, config: LinkConfig, save_model: str | None = None) -> None:
        super().__init__("kalman_beamformer", config)
        self.engine = Engine(config)
        self._model_files = own_model_files(config, save_model)
        self._listen("sent", self._on_sent)
        self._listen("feedback", self._on_feedback)
        self._output("state")
        self._output("beam", required=True)

    def model(self) -> Any:
        """Returns the ChannelModel as learned so far, or a list with one for each user."""
        return self.engine.model()

    def begin(self) -> None:
        while self.delete_head_nowait(pmt.intern("feedback")) is not None:
            self.dropped_messages += 1  # none of it can be for the new epoch

    def end(self) -> None:
        self.engine.stop()
        if self._model_files:
            self.engine.save_model(self._model_files)

    def _on_config(self) -> None:
        self.engine.configure_beam(self._live)

    def _on_sent(self, message: Any) -> None:
        """It is for a trace recorder: the engine has the pilots already."""
        messages.read_sent(message, resolved(self._config).frame)

    def _on_feedback(self, message: Any) -> None:
        for serial in serials(message):
            self._attempt("feedback", self._take, serial)

    def _take(self, serial: bytes) -> None:
        if not ((epoch := self.engine.epoch) and epoch.take_feedback(serial)):
            self.dropped_messages += 1

    def _after_messages(self) -> None:
        if epoch := self.engine.epoch:
            epoch.controller.warn_if_model_misfits()
