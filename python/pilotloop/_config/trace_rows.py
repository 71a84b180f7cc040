"""Which rows of a trace a link fits its model on, and which it plays. No row that is fitted is
scored, since a model flatters the rows that it has seen."""

from typing import NamedTuple

from .._checks import Array
from .._model import fitting
from .._model.traces import parse_rows
from .settings import GivenSettings

_AMPLE_FIT = 64  # rows that a short trace gives to its fit, if that leaves it half
_ROWS_TO_SHOW_JUMPS = 512


class TraceRows(NamedTuple):
    fitted: range | None
    played: range  # one a block
    warmup: int  # blocks, which take in any fitted rows that are played

    @classmethod
    def of(cls, length: int, settings: GivenSettings, fits: bool) -> "TraceRows":
        first_rows, warmup = range(length)[: settings.blocks], settings.warmup
        if not fits:
            return cls(None, first_rows, warmup)
        usual = max(length // 3, min(_AMPLE_FIT, length // 2), fitting.FEWEST_ROWS)
        fitted = parse_rows(settings.fit_rows, length, default=usual)
        if fitted.stop == length:  # there are no later rows
            return cls(fitted, first_rows[: fitted.start or None], warmup)
        start = max(0, min(fitted.stop - warmup, length - len(first_rows)))
        played = range(start, start + len(first_rows))
        return cls(fitted, played, max(warmup, fitted.stop - start))

    @property
    def scored(self) -> range:
        return self.played[self.warmup :]

    def require_unseen(self) -> None:
        """For a link that plays the trace. One that only takes its model may fit every row."""
        if (
            self.fitted
            and self.scored[0] in self.fitted
            and len(self.fitted) >= fitting.FEWEST_ROWS
        ):
            raise ValueError(
                f"a fit on all the trace's {len(self.fitted)} rows leaves none to score: set "
                "fit_rows to fewer, or set learn, or give a model"
            )

    def show_jumps(self, trace: Array) -> bool:
        parts = self.fitted, self.scored[:_ROWS_TO_SHOW_JUMPS]
        return any(fitting.has_jumps(trace[rows.start : rows.stop]) for rows in parts if rows)
