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
    "FeedbackCodec": "_air.feedback_codec",
    "Loop": "_engine.loop",
    "Study": "_studies.study",
    "compare": "_studies.compare",
    "exponential_covariance": "_model.geometry",
    "jakes_correlation": "_model.geometry",
    "one_ring_covariance": "_model.geometry",
    "solve_pilots": "_designs.solvers",
    "solve_relaxation": "_designs.solvers",
    "example_trace": "_traces.arrays",
    "load_covariance": "_traces.arrays",
    "load_trace": "_traces.arrays",
    "link_config": "_link.link",
    "channel_emulator": "_blocks.emulation.channel_emulator",
    "deframer": "_blocks.receive.deframer",
    "design_trial": "_blocks.transmit.design_trial",
    "feedback_channel": "_blocks.feedback.feedback_channel",
    "feedback_listener": "_blocks.feedback.feedback_listener",
    "feedback_sender": "_blocks.feedback.feedback_sender",
    "figures_logger": "_blocks.monitor.figures_logger",
    "framer": "_blocks.transmit.framer",
    "kalman_beamformer": "_blocks.transmit.kalman_beamformer",
    "link_dashboard": "_blocks.monitor.link_dashboard",
    "link_monitor": "_blocks.monitor.link_monitor",
    "link_scope": "_blocks.monitor.link_scope",
    "packet_decoder": "_blocks.packets.packet_decoder",
    "packet_encoder": "_blocks.packets.packet_encoder",
    "pilot_designer": "_blocks.transmit.pilot_designer",
    "receiver": "_blocks.ends",
    "receiver_dashboard": "_blocks.monitor.receiver_dashboard",
    "transmitter": "_blocks.ends",
    "burst_monitor": "_blocks.radios.burst_monitor",
    "radio_clock": "_blocks.radios.clock",
    "radio_sink": "_blocks.radios.ends",
    "radio_source": "_blocks.radios.ends",
    "trace_recorder": "_blocks.monitor.trace_recorder",
    "run": "_blocks.runtime.running",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
