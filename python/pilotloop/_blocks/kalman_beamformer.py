"""The transmitter's Kalman filter as a block."""

import itertools
import math
import weakref
from collections import deque
from dataclasses import dataclass
from typing import Any

from .._air.frame import unwrap_block
from .._config.link import LinkConfig
from .._designs.situation import Outlook
from .._model.estimator import Estimator
from .._model.model import ChannelModel
from .._storage import require_writable
from . import feedback, messages
from .base import LinkBlock
from .messages import Malformed

_NOISE_MEMORY = 64  # blocks


@dataclass
class Parcel:
    """A state for the designer. It goes by ticket, since a PMT would copy the covariance."""

    outlook: Outlook
    newest_sent: int


parcels: weakref.WeakValueDictionary[int, Parcel] = weakref.WeakValueDictionary()
_tickets = itertools.count()


class kalman_beamformer(LinkBlock):
    """Filters the feedback against the pilots really sent, and steers the beam.

    Messages in: sent, feedback. Messages out: state (to pilot_designer), beam (to framer).
    `save_model` names a file for the model, as learned, whenever the flowgraph stops.
    """

    def __init__(self, config: LinkConfig, save_model: str | None = None) -> None:
        super().__init__("kalman_beamformer", config)
        self._settings = config.settings
        self._last_model, self._save_model = config.model, save_model
        if save_model:
            require_writable(save_model)
        self._estimator: Estimator | None = None
        self._epoch = -1
        self._listen_for(
            "sent", messages.SENT, self._on_sent, self._settings.pilots * config.antennas
        )
        self._listen("feedback", self._on_feedback)
        self._post_state = self._post_to("state", messages.STATE, required=True)
        self._post_beam = self._post_to("beam", messages.BEAM, required=True)
        # A designer further behind than this finds its parcel gone, and so skips ahead.
        kept = 2 * self._settings.batch + 2 if self._settings.realtime else 1
        self._parcels: deque[Parcel] = deque(maxlen=kept)

    def model(self) -> ChannelModel:
        """The model in use, as learned so far."""
        estimator = self._estimator
        return self._last_model if estimator is None else estimator.model

    def begin(self) -> None:
        self._config._announce()
        self._epoch = -1

    def end(self) -> None:
        self._last_model, self._estimator = self.model(), None
        self._parcels.clear()
        if self._save_model:
            self._last_model.save(self._save_model)

    def _open_epoch(self, epoch: int) -> None:
        settings = self._settings
        self._data_snr = self._live.settings.data_snr
        self._estimator = Estimator(
            self._config.model,
            pilots=settings.pilots,
            data_snr=self._data_snr,
            delay=settings.delay,
            track_phase=settings.track_phase,
            learn=settings.learn,
        )
        self._epoch, self._next_beam, self._answered = epoch, 0, -1
        self._guessed_lost = False
        self._noise, self._noise_reports = 1.0, 0
        self._request_design(self._estimator, 0)

    def _on_sent(self, sent: messages.Sent) -> None:
        if sent.block == messages.START:
            self._open_epoch(sent.epoch)
        estimator = self._estimator
        if estimator is None or sent.epoch != self._epoch:
            return
        if sent.block != messages.START:
            if sent.block != estimator.newest_sent + 1:
                raise Malformed(f"block {sent.block} is out of turn")
            wire = sent.pilots.reshape(self._settings.pilots, -1)
            estimator.record(sent.block, estimator.space.from_wire(wire, 1.0))
            # Designing for a block that has left would only keep the designer behind.
            while self._parcels and self._parcels[0].outlook.block <= sent.block:
                self._parcels.popleft()
        self._steer_what_is_due(estimator)

    def _on_feedback(self, message: Any) -> None:
        heard = feedback.decode(message, self._settings.pilots)
        self._drain("sent")
        estimator = self._estimator
        lost = heard.samples is None
        if estimator is None or heard.epoch not in (
            self._epoch,
            feedback.ANY_EPOCH if lost else -1,
        ):
            self.dropped_messages += 1  # from before a restart, which is no cause for a warning
            return
        block = heard.block
        if heard.samples is not None and self._settings.waveform:
            block = unwrap_block(block, estimator.newest_sent)  # a header holds only 16 bits
        if heard.samples is not None and self._guessed_lost:
            # A receiver that starts early counts frames before the first has reached it.
            self._answered, self._guessed_lost = min(self._answered, block - 1), False
        if heard.samples is None:
            if self._settings.realtime:
                return
            self._guessed_lost = heard.epoch == feedback.ANY_EPOCH
        elif block > estimator.newest_sent:
            raise Malformed(f"block {block} has not been sent yet")
        elif block <= self._answered:
            raise Malformed(f"block {block} is repeated or out of order")
        else:
            estimator.observe(block, heard.samples / self._noise_amplitude(heard), 1.0)
        self._answered = max(self._answered, block)
        self._steer_what_is_due(estimator)

    def _noise_amplitude(self, heard: feedback.Feedback) -> float:
        """The filter works in units of the noise, so a receiver's gain does not matter."""
        if heard.noise_variance is None:
            return 1.0
        if not 0.25 < heard.noise_variance / self._noise < 4:
            self._noise_reports = 0  # someone turned the gain
        self._noise_reports += 1
        weight = 1 / min(self._noise_reports, _NOISE_MEMORY)
        self._noise = (1 - weight) * self._noise + weight * heard.noise_variance
        return math.sqrt(self._noise)

    def _steer_what_is_due(self, estimator: Estimator) -> None:
        delay, sent = self._settings.delay, estimator.newest_sent
        if self._settings.realtime:
            # Feedback that has not come by the time its block is about to leave is done without.
            self._next_beam = max(self._next_beam, sent + 1)
            last = max(self._answered + delay, sent + min(self._settings.batch, delay - 1))
            # At the start all blocks within the delay are due at once. Ask for them by degrees.
            last = min(last, 2 * (sent + self._settings.batch))
        else:
            last = min(self._answered + delay, sent)
        for block in range(self._next_beam, last + 1):
            self._steer(estimator, block)
            self._request_design(estimator, block + 1)
            self._next_beam = block + 1

    def _steer(self, estimator: Estimator, block: int) -> None:
        if (data_snr := self._live.settings.data_snr) != self._data_snr:
            self._data_snr = data_snr
            estimator.set_data_snr(data_snr)
        steering = estimator.steer(block)
        due = max(0, block - self._settings.delay + 1)
        self._post_beam(
            self._epoch,
            block,
            steering.gain,
            steering.predicted_snr,
            data_snr,
            estimator.innovation,
            due - estimator.used,
            steering.weights,
            estimator.space.channel(steering.coordinates),
        )

    def _request_design(self, estimator: Estimator, block: int) -> None:
        outlook = estimator.outlook(block)
        parcel = Parcel(outlook._replace(tracker=outlook.tracker.snapshot()), estimator.newest_sent)
        ticket = next(_tickets)
        parcels[ticket] = parcel
        self._parcels.append(parcel)
        self._post_state(self._epoch, block, ticket)
