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
    played: range  # one a block, the warm-up included

    @classmethod
    def of(cls, length: int, settings: GivenSettings, fits: bool) -> "TraceRows":
        blocks = settings.blocks
        if not fits:
            return cls(None, range(length)[:blocks])
        usual = max(length // 3, min(_AMPLE_FIT, length // 2), fitting.FEWEST_ROWS)
        fitted = parse_rows(settings.fit_rows, length, default=usual)
        later = range(max(fitted.stop - settings.warmup, 0), length)[:blocks]
        earlier = range(fitted.start)[:blocks]
        if fitted.stop < length and not len(later) < len(earlier) == blocks:
            return cls(fitted, later)
        if not earlier and length >= fitting.FEWEST_ROWS:  # or the fit names the fault
            raise ValueError(
                f"a fit on all the trace's {length} rows leaves none to score: set fit_rows to "
                "fewer, or set learn, or give a model"
            )
        return cls(fitted, earlier or range(length))

    def show_jumps(self, trace: Array) -> bool:
        parts = self.fitted, self.played[:_ROWS_TO_SHOW_JUMPS]
        return any(fitting.has_jumps(trace[rows.start : rows.stop]) for rows in parts if rows)
