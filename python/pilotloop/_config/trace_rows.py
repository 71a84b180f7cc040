"""Which rows of a trace a link fits its model on, and which it plays. No row that is fitted is
scored, since a model flatters the rows that it has seen."""

from typing import NamedTuple

from .._checks import Array
from .._model import fitting
from .._model.traces import parse_rows
from .settings import GivenSettings
from .unused_settings import fits_the_trace

_AMPLE_FIT = 64  # rows that a short trace gives to its fit, if that leaves it half
_ROWS_TO_SHOW_JUMPS = 512


class TraceRows(NamedTuple):
    fitted: range | None
    played: range  # one a block
    warmup: int  # blocks, which take in any fitted rows that are played

    @classmethod
    def of(cls, length: int, settings: GivenSettings, modelled: range | None) -> "TraceRows":
        """`modelled` are the rows that a given model was fitted on."""
        first_rows, warmup = range(length)[: settings.blocks], settings.warmup
        fitted = modelled
        if fits_the_trace(settings):
            usual = max(length // 3, min(_AMPLE_FIT, length // 2), fitting.FEWEST_ROWS)
            fitted = parse_rows(settings.fit_rows, length, default=usual)
        if not fitted:
            return cls(None, first_rows, warmup)
        if fitted.stop == length:  # there are no later rows
            return cls(fitted, first_rows[: fitted.start or None], warmup)
        start = max(0, min(fitted.stop - warmup, length - len(first_rows)))
        played = range(start, start + len(first_rows))
        return cls(fitted, played, max(warmup, fitted.stop - start))

    @property
    def scored(self) -> range:
        return self.played[self.warmup :]

    @property
    def scores_fitted_rows(self) -> bool:
        """Only after a fit on every row. A fit on too few rows is refused by itself."""
        fitted = self.fitted or range(0)
        return len(fitted) >= fitting.FEWEST_ROWS and any(row in fitted for row in self.scored[:1])

    def show_jumps(self, trace: Array) -> bool:
        parts = self.fitted, self.scored[:_ROWS_TO_SHOW_JUMPS]
        return any(fitting.has_jumps(trace[rows.start : rows.stop]) for rows in parts if rows)
