"""What the monitor makes of the blocks that it has scored: totals, messages, views and prints."""

import time
from collections.abc import Callable
from typing import Any

from ... import _native
from ..._link.link import Link
from ..._sim.figures import Rates, Reported, Score, name_for_user
from ..runtime import messages
from . import block_figures, views
from .block_figures import REPORTED_FIGURES
from .monitor_totals import Row, Totals, summary_of

Sink = Callable[[Any], None] | None


class Reporter:
    """For one run. Nothing is made for a sink that is None."""

    def __init__(
        self,
        link: Link,
        report_every: int = 0,
        on_block: Sink = None,
        publish_figures: Sink = None,
        publish_view: Sink = None,
    ) -> None:
        self._users, self._has_waveform = link.frame.users, link.frame.waveform
        self._report_every, self._on_block = report_every, on_block
        self._publish_figures, self._publish_view = publish_figures, publish_view
        self._names = block_figures.names(link.frame)
        self._has_rates = block_figures.has_rates(link.frame)
        batch = link.timing.batch if link.timing.realtime else 1
        self._totals = _native.LinkTotals(self._users, link.run.warmup, batch)
        self._unviewed: list[Row] = []
        self._last_viewed: dict[int, Row] = {}  # by user
        self._next_view = 0.0

    @property
    def blocks(self) -> int:
        return self._totals.blocks

    def _users_totals(self) -> list[Totals]:
        return [Totals(**self._totals.of_user(user)) for user in range(self._users)]

    def summary(self) -> dict[str, Any]:
        figures = summary_of(self._users_totals(), self._has_rates)
        if self._users > 1:
            figures["users"] = list(map(self._of_this_link, figures["users"]))
        return self._of_this_link(figures)

    def _of_this_link(self, figures: dict[str, Any]) -> dict[str, Any]:
        """Leaves out the receiver's own measurements on a link whose receiver makes none."""
        if self._has_waveform or any(figures[name] is not None for name in REPORTED_FIGURES):
            return figures
        return {name: value for name, value in figures.items() if name not in REPORTED_FIGURES}

    def add(self, scored: _native.ScoredBlocks, monitor: _native.Monitor) -> None:
        """Takes whole blocks, each with a row for every user, from the monitor that scored them."""
        count, users = len(scored), self._users
        emits = self._publish_figures or self._on_block
        rows = [Row._make(scored[at]) for at in range(count)] if emits or self._publish_view else []
        step = users if emits or self._report_every else max(count, 1)
        for first in range(0, count, step):
            self._totals.add(scored, first, first + step)
            if emits:
                for row in (block := rows[first : first + users]):
                    self._emit(row, block)
            if self._report_every and not self.blocks % self._report_every:
                self._print()
        if rows and self._publish_view:
            self._unviewed += rows
            if time.monotonic() >= self._next_view:
                self._publish_view(self._view(monitor))

    def finish(self) -> None:
        if self._report_every and self.blocks % self._report_every:
            self._print()

    def _print(self) -> None:
        figures = self.summary()
        for user, own in enumerate(figures.pop("users", ())):
            figures[name_for_user(user, "rate")] = own["rate"]
        # The means are slow to tell of an outage.
        figures["locked"] = int(all(user.is_locked for user in self._users_totals()))
        known = {name: value for name, value in figures.items() if value is not None}
        print(*(f"{name}={round(value, 4)}" for name, value in known.items()), flush=True)

    def _view(self, monitor: _native.Monitor) -> Any:
        self._next_view = max(self._next_view + views.VIEW_INTERVAL, time.monotonic())  # no drift
        records = []
        for user in range(self._users):
            rows, before = self._unviewed[user :: self._users], self._last_viewed.get(user)
            records.append(views.record(rows, before, monitor.newest_vectors(user)))
            self._last_viewed[user] = rows[-1]
        self._unviewed.clear()
        return messages.wrap("view", b"".join(records))

    def _emit(self, row: Row, all_users: list[Row]) -> None:
        scores = Score(*row.score).figures().values()
        counts = row.lost_feedback, row.rejected_feedback, row.feedback_age, row.late_feedback
        returned = *counts, row.locked, *Reported(*row.reported).figures().values()
        innovation = row.innovation if row.locked else None
        values = [row.block, *scores, innovation, row.late, row.missed, *returned]
        if self._users > 1:
            sums = Rates(*map(sum, zip(*(each.rates for each in all_users), strict=True)))
            values += row.user, *Rates(*row.rates).figures().values(), *sums.figures().values()
        elif self._has_rates:
            values += Rates(*row.rates).figures().values()
        if self._has_rates:
            values.append(row.streams)
        figures = self._of_this_link(dict(zip(self._names, values, strict=True)))
        if self._publish_figures:
            self._publish_figures(block_figures.encode(row.epoch, figures))
        if self._on_block:
            self._on_block(figures)
