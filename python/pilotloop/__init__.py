"""Closed-loop pilot design and beam steering for transmitters with many antennas.

The names in __all__ are the public interface. Each loads on first use, so the core works without
GNU Radio, and `pilotloop doctor` works when the core does not.
"""

import importlib
from typing import Any

from ._version import __version__

_HOMES = {
    "ChannelModel": "_model.model",
    "DesignState": "_designs.custom",
    "FeedbackCodec": "_codec",
    "Loop": "_loop",
    "Study": "_study",
    "compare": "_compare",
    "exponential_covariance": "_model.geometry",
    "jakes_correlation": "_model.geometry",
    "one_ring_covariance": "_model.geometry",
    "solve_pilots": "_designs.solvers",
    "solve_relaxation": "_designs.solvers",
    "example_trace": "_files.arrays",
    "load_covariance": "_files.arrays",
    "load_trace": "_files.arrays",
    "link_config": "_config.link",
    "channel_emulator": "_blocks.channel_emulator",
    "deframer": "_blocks.deframer",
    "design_trial": "_blocks.design_trial",
    "feedback_channel": "_blocks.feedback_channel",
    "feedback_listener": "_blocks.feedback_listener",
    "feedback_sender": "_blocks.feedback_sender",
    "figures_logger": "_blocks.figures_logger",
    "framer": "_blocks.framer",
    "kalman_beamformer": "_blocks.kalman_beamformer",
    "link_dashboard": "_blocks.link_dashboard",
    "link_monitor": "_blocks.link_monitor",
    "link_scope": "_blocks.link_scope",
    "packet_decoder": "_blocks.packet_decoder",
    "packet_encoder": "_blocks.packet_encoder",
    "pilot_designer": "_blocks.pilot_designer",
    "receiver": "_blocks.ends",
    "transmitter": "_blocks.ends",
    "burst_monitor": "_blocks.radio",
    "radio_clock": "_blocks.radio",
    "trace_recorder": "_blocks.trace_recorder",
    "run": "_blocks.running",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
