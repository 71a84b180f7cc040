"""The one object behind a transmitter's blocks."""

import os
import secrets
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from ..._config.parts import TimingConfig
from ..._config.scenario import model_files
from ..._link.link import LinkConfig, resolved
from ..._model.model_file import save_models, user_paths
from ..._support.own_files import OwnFiles
from ..runtime.troubles import log
from .designs import DesignRunner
from .epoch import Epoch

_EPOCHS = 255  # they are numbered from 1
# The learner starts by blurring its model, and fewer reports than this do not make up for that.
_REPORTS_TO_IMPROVE = 32


def own_model_files(config: LinkConfig, path: str | None) -> OwnFiles | None:
    """Where a link saves its users' models. It may renew the files that it has loaded."""
    if not path:
        return None
    given = config.settings.model
    named = model_files(given) if isinstance(given, str) else given
    named = named if isinstance(named, list | tuple) else [named]
    loaded = [each for each in named if isinstance(each, str | os.PathLike)]
    return OwnFiles(path, partial(user_paths, users=config.users), loaded)


class Engine:
    """Opens an epoch at each start, and carries the settings and the learned model to the next.

    The framer starts it and sends from its epoch, the beamformer hands that epoch the feedback, and
    the designer configures its designs.

    Attributes:
        config: the settings that the beam follows.
        epoch: None unless it is running.
    """

    def __init__(self, config: LinkConfig) -> None:
        self._link = link = resolved(config)
        self.config, self.designs = config, DesignRunner(link.loop, link.timing)
        self.epoch: Epoch | None = None
        # In real time, a receiver that outlives this process must not take the next one for it.
        self._number = secrets.randbelow(_EPOCHS) if link.timing.realtime else 0
        self._lock = threading.Lock()  # each block starts and stops in a thread of its own
        self._kept: Any = link.model  # what the next epoch starts from
        # How many reports each user's kept model rests on.
        self._evidence = [
            0 if config.settings.model is None else _REPORTS_TO_IMPROVE
        ] * config.users
        self._has_learned = False

    def start(
        self,
        timing: TimingConfig,
        on_error: Callable[[BaseException], None],
        *,
        estimates_all: bool,
    ) -> Epoch:
        """`on_error` gets the failures of the filter's thread and the design's.

        With `estimates_all`, each block has the estimates of the users that it leaves out too.
        """
        with self._lock:
            if self.epoch:
                raise ValueError("its kalman_beamformer serves another framer already")
            self._link.announce()
            self._number = self._number % _EPOCHS + 1
            self.epoch = Epoch(
                self._link, timing, self._number, self._kept, on_error, estimates_all=estimates_all
            )
            self.configure_beam(self.config)
            self.designs.start(self.epoch)
            return self.epoch

    def stop(self) -> None:
        with self._lock:
            if epoch := self.epoch:
                epoch.stop()
                self.designs.stop()
                self._kept = self.model()
                for user in self._improved_users(epoch):
                    self._evidence[user] += epoch.reports[user]
                    self._has_learned = True
                self.epoch = None

    def configure_beam(self, config: LinkConfig) -> None:
        self.config = config
        if epoch := self.epoch:
            epoch.controller.configure_beam(resolved(config).loop)

    def model(self) -> Any:
        """The ChannelModel as learned so far, or a list with one for each user."""
        epoch, kept = self.epoch, self._kept
        if not (epoch and (improved := self._improved_users(epoch))):
            return kept
        learned = epoch.controller.model
        if self.config.users == 1:
            return learned
        return [(learned if user in improved else kept)[user] for user in range(len(kept))]

    def save_model(self, files: OwnFiles) -> None:
        is_learning = (epoch := self.epoch) and self._improved_users(epoch)
        if self._link.loop.learn and not (is_learning or self._has_learned):
            log.warning("too little feedback came to learn from, so no model is saved")
            return
        with files.renewing() as paths:
            save_models(self.model(), paths)

    def _improved_users(self, epoch: Epoch) -> list[int]:
        return [
            user
            for user, reports in enumerate(epoch.reports)
            if reports and reports >= min(self._evidence[user], _REPORTS_TO_IMPROVE)
        ]
