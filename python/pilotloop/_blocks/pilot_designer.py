"""The pilot design, outside the sample path."""

import dataclasses
import threading
from collections import deque
from collections.abc import Callable

from .._checks import Array
from .._config.link import LinkConfig, resolve_design
from .._designs import make_design, runs_slow_python
from .._designs.situation import Brief, Design, pilot_power
from .._designs.worker import Worker, WorkerClosed
from . import messages
from .base import LinkBlock
from .kalman_beamformer import Parcel, parcels

_SHARE_OF_A_BLOCK = 0.7  # the time budget of a native search in real time
_WAIT_FOR_A_VERDICT = 2.0  # seconds
_WORTH_A_CORE = 40  # antennas, from which the solve outweighs passing the GIL between cores


class _Mailbox:
    """A thread that does the newest job given to it, and forgets the others."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._job: Callable[[], None] | None = None
        self._open = True
        self._thread = threading.Thread(target=self._serve, name="pilot_designer", daemon=True)
        self._thread.start()

    def put(self, job: Callable[[], None]) -> None:
        with self._changed:
            self._job = job
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._open = False
            self._changed.notify()
        self._thread.join()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._job or not self._open)
                job, self._job = self._job, None
            if job is None or not self._open:
                return
            job()


class pilot_designer(LinkBlock):
    """Designs each block's pilots from the filter's state.

    Messages in: state. Messages out: pilots. In real time, cvxpy and a user's own design run in
    a worker process, where they cannot hold up the other blocks.

    Attributes:
        skipped_states: how many states were passed over for a newer one.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__("pilot_designer", config)
        self._shares_a_core = not config.settings.realtime or config.antennas < _WORTH_A_CORE
        self._choice = resolve_design(config.settings.design)
        self._listen_for("state", messages.STATE, self._on_state)
        self._publish = self._output("pilots", required=True)
        self._background: tuple[Worker, _Mailbox] | None = None
        self._design: Design | None = None
        self.skipped_states = 0

    def begin(self) -> None:
        self._epoch, self._tried = -1, threading.Event()

    def end(self) -> None:
        if self._background is not None and not self._tried.is_set():
            self._warn_once(
                "idle", "ended before its first design was ready: only fallbacks went out"
            )
            self._tried.wait(_WAIT_FOR_A_VERDICT)  # or a short run would pass a broken design
        self._close_background()
        self._design = None

    def _close_background(self) -> None:
        if self._background is not None:
            for part in self._background:
                part.close()
            self._background = None

    def _configure(self, config: LinkConfig) -> Design:
        settings = config.settings
        self._configured = config
        own = settings.design == self._config.settings.design
        choice = self._choice if own else resolve_design(settings.design)
        brief = Brief(
            count=settings.pilots,
            power=pilot_power(settings.pilots, settings.pilot_snr_db),
            delay=settings.delay,
            seed=settings.seed,
            solver=settings.solver,
            draws=settings.draws,
        )
        self._close_background()
        if settings.realtime:
            brief = dataclasses.replace(brief, seconds=_SHARE_OF_A_BLOCK * settings.block_duration)
            if runs_slow_python(choice, settings.solver):
                self._background = Worker(), _Mailbox()
                brief = dataclasses.replace(brief, offload=self._background[0].call)
        self._unconfirmed: deque[tuple[int, Array]] = deque(maxlen=settings.delay)
        return make_design(choice, brief)

    def _on_state(self, state: messages.State) -> None:
        parcel = parcels.get(state.ticket)
        if parcel is None or parcel.outlook.block != state.block:
            self.skipped_states += 1
            return
        if self._design is None or state.epoch != self._epoch or self._configured is not self._live:
            self._design, self._epoch = self._configure(self._live), state.epoch
        design = self._design
        if self._background is None:
            self._answer(design, state.epoch, parcel)
        else:
            self._background[1].put(lambda: self._answer_in_background(design, state.epoch, parcel))

    def _answer_in_background(self, design: Design, epoch: int, parcel: Parcel) -> None:
        try:
            self._answer(design, epoch, parcel)
        except WorkerClosed:
            pass
        except Exception as error:
            self._fail(error)
        finally:
            self._tried.set()

    def _answer(self, design: Design, epoch: int, parcel: Parcel) -> None:
        outlook = parcel.outlook
        confirmed = max(parcel.newest_sent, outlook.block - self._config.settings.delay - 1)
        assumed = [earlier for earlier in self._unconfirmed if earlier[0] > confirmed]
        pilots = design(outlook._replace(in_flight=outlook.in_flight + assumed))
        if self._unconfirmed.maxlen:
            # Rounded as the filter will have them, or the next plan could not go on from this one.
            self._unconfirmed.append((outlook.block, outlook.space.from_wire(pilots.wire, 1.0)))
        self._publish(messages.SENT.encode((epoch, outlook.block, pilots.wire)))
