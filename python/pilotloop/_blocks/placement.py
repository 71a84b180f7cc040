"""Keeps a link's Python blocks on one core.

They take turns at the GIL, so a second core gains them nothing, and handing the GIL from core to
core costs more than their work.
"""

import contextlib
import ctypes
import os
import weakref

from .._config.link import LinkConfig

_cores: weakref.WeakKeyDictionary[LinkConfig, int] = weakref.WeakKeyDictionary()


def choose_shared_core(config: LinkConfig) -> None:
    """By default the core that the system has given the thread that builds the flowgraph."""
    settings = config.settings
    if config in _cores or not hasattr(os, "sched_setaffinity"):
        return
    core = ctypes.CDLL(None).sched_getcpu() if settings.cpu is None else settings.cpu
    if core >= 0:
        if core not in os.sched_getaffinity(0):
            raise ValueError(f"cpu {core} is not among this process's cores")
        _cores[config] = core


def join_shared_core(config: LinkConfig) -> None:
    """Moves the calling thread. An affinity that the user gave the block is applied after this."""
    if config in _cores:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, {_cores[config]})
            # A woken thread would only find the GIL taken, so it should not interrupt the holder.
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
