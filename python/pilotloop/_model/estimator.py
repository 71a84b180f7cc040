"""The transmitter's filter, with the bookkeeping of what was sent and what came back."""

import logging
from collections import OrderedDict
from typing import NamedTuple

from .._checks import Array
from .._designs.situation import Outlook
from .filters import FixedFilter, LearningFilter
from .model import ChannelModel

_log = logging.getLogger("pilotloop")
_INNOVATION_MEMORY = 100  # blocks
_ALARMING_INNOVATION = 3.0


class Steering(NamedTuple):
    weights: Array  # (antennas,), unit norm
    coordinates: Array  # the paper's g-hat
    predicted_snr: float
    gain: float  # weights @ h-hat


class Estimator:
    """Holds feedback until it is due. Samples and soundings are in units of the noise."""

    def __init__(
        self,
        model: ChannelModel,
        *,
        pilots: int,
        data_snr: float,
        delay: int,
        track_phase: bool,
        learn: bool,
    ) -> None:
        self._filter = (LearningFilter if learn else FixedFilter)(model, data_snr, track_phase)
        self.space = self._filter.space
        self._data_snr, self._delay, self._track_phase = data_snr, delay, track_phase
        # How many blocks feedback may trail by: 256, or fewer where that would pass 32 MB.
        self.memory = delay + max(8, min(256, 2**21 // (pilots * model.antennas)))
        self._unanswered: OrderedDict[int, Array] = OrderedDict()
        self._held: dict[int, tuple[Array, float]] = {}
        self._settled = -1  # feedback up to this block is used, or given up
        self._warned = False
        self._patience = _INNOVATION_MEMORY * (10 if learn else 1)  # a first guess may be wrong
        self.newest_sent = -1
        self.used = self.ignored = 0
        self.innovation = 1.0

    @property
    def model(self) -> ChannelModel:
        return self._filter.model

    def set_data_snr(self, data_snr: float) -> None:
        self._data_snr = data_snr
        self._filter.tracker.set_data_snr(data_snr)

    def record(self, block: int, sounding: Array) -> None:
        """Notes the pilots of a new block, or corrects those of one that is unanswered."""
        if block <= self.newest_sent and block not in self._unanswered:
            raise ValueError(
                f"block {block} is past: its feedback is used, or it was skipped "
                f"(the newest block is {self.newest_sent})"
            )
        self._unanswered[block] = sounding
        self.newest_sent = max(self.newest_sent, block)
        if len(self._unanswered) > self.memory:
            oldest = next(iter(self._unanswered))
            self._catch_up(oldest)
            if oldest > self._settled:
                self._settle(oldest)
                self._filter.tracker.advance(max(oldest, self._filter.tracker.block))

    def observe(self, block: int, samples: Array, noise: float) -> bool:
        """Returns False for feedback that is repeated or too old."""
        if block <= self._settled or block in self._held:
            self.ignored += 1
            return False
        if block not in self._unanswered:
            raise ValueError(f"feedback for block {block}, which has not been sent")
        self._held[block] = samples, noise
        return True

    def outlook(self, block: int) -> Outlook:
        """Uses feedback up to block - delay - 1. What is overdue by then counts as lost."""
        due = block - self._delay - 1
        self._catch_up(due)
        unanswered = self._unanswered
        in_flight = [
            (sent, unanswered[sent]) for sent in range(due + 1, block) if sent in unanswered
        ]
        tracker, memoryless = self._filter.tracker, self._filter.memoryless
        return Outlook(
            block, tracker, self.space, in_flight, self._data_snr, memoryless, self._track_phase
        )

    def steer(self, block: int) -> Steering:
        """Uses feedback up to block - delay."""
        self._catch_up(block - self._delay)
        weights, coordinates, predicted_snr, gain = self._filter.tracker.beam(block)
        if not gain:
            weights[0] = 1  # nothing is known, so take the strongest eigenvector
        return Steering(self.space.to_wire(weights, 1.0), coordinates, predicted_snr, gain)

    def estimate(self, block: int) -> tuple[Array, Array]:
        """A look at a later block uses a copy, so that held feedback stays held for the beams."""
        self._catch_up(min(block, self.newest_sent) - self._delay)
        tracker = self._filter.tracker
        if early := sorted(held for held in self._held if held <= block - self._delay):
            tracker = tracker.snapshot()
        for held in early:
            tracker.update(held, self._unanswered[held], *self._held[held], self._track_phase)
        mean, covariance = tracker.forecast(block)
        return self.space.channel(mean), self.space.covariance(covariance)

    def _settle(self, block: int) -> None:
        self._settled = block
        while self._unanswered.popitem(last=False)[0] != block:
            pass

    def _catch_up(self, due: int) -> None:
        while self._held and (block := min(self._held)) <= due:
            samples, noise = self._held.pop(block)
            innovation = self._filter.update(block, self._unanswered[block], samples, noise)
            self._settle(block)
            self.used += 1
            self.innovation += (innovation - self.innovation) / min(self.used, _INNOVATION_MEMORY)
            if self.innovation > _ALARMING_INNOVATION and self.used >= self._patience:
                self._warn_once(block)

    def _warn_once(self, block: int) -> None:
        if not self._warned:
            self._warned = True
            remedies = ["a fitted model"]
            if not isinstance(self._filter, LearningFilter):
                remedies.append("learning")
            if not self._track_phase:
                remedies.append("phase tracking")
            _log.warning(
                "the channel model does not fit: the normalised innovation is %.1f at block %d, "
                "where 1 is expected. Try %s",
                self.innovation,
                block,
                " or ".join(remedies),
            )
