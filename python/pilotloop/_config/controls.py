"""What a GUI control may do to a running link. It may never end the program."""

import inspect
import logging
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import describe

_log = logging.getLogger("pilotloop")


def differ(one: Any, other: Any) -> bool:
    try:
        return one is not other and not np.array_equal(one, other)
    except ValueError:  # a ragged list
        return True


def log_refusal(what: str, reason: object) -> None:
    text = describe(reason) if isinstance(reason, BaseException) else reason
    _log.warning("ignored the change of %s: %s", what, text)


class _SlotHook:
    """Stands in for Python's own sys.excepthook until the next exception that nobody catches."""

    def __init__(self, error: Exception, recover: Callable[[], None] | None) -> None:
        self._error, self._recover = error, recover

    def __call__(self, kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        sys.excepthook = sys.__excepthook__
        frame = inspect.currentframe()
        program_is_ending = frame is None or frame.f_back is None
        if error is not self._error or program_is_ending:
            sys.__excepthook__(kind, error, traceback)
        elif self._recover:
            self._recover()
        else:
            log_refusal("a control", error)


def survive_in_qt(error: Exception, recover: Callable[[], None] | None = None) -> None:
    """Call before raising `error`. If it escapes a Qt slot, it is logged, or `recover` is called.

    PyQt aborts on such an exception unless the program has a sys.excepthook. Flowgraphs that the
    first release generated call link_config() and set_config() straight from their slots.
    """
    cores = [sys.modules.get(f"{qt}.QtCore") for qt in ("PyQt5", "PyQt6")]
    has_application = any(core and core.QCoreApplication.instance() for core in cores)
    ours_to_set = sys.excepthook is sys.__excepthook__ or isinstance(sys.excepthook, _SlotHook)
    if has_application and ours_to_set:
        sys.excepthook = _SlotHook(error, recover)
