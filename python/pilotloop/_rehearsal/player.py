"""Runs one Python program unchanged, on virtual radios, and keeps a file of how its link is doing.

python -m gnuradio.pilotloop._rehearsal.player END AIR PROGRAM [ARGUMENT...]
"""

import json
import os
import runpy
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from .._support.own_files import OwnFiles
from .._support.storage import PathLike, is_device
from . import confinement
from .virtual_radio import Air, VirtualRadios

PREFIX = "rehearsal-"
_INTERVAL = 0.05  # seconds between two looks
_SETTINGS = (
    "antennas",
    "users",
    "receive_antennas",
    "beam",
    "sample_rate",
    "delay",
    "block_duration",
)


def state_file(end: str) -> Path:
    return confinement.SCRATCH / f"{end}.json"


def _slow_the_clock(slowdown: float) -> None:
    """The link then keeps the virtual radios' pace. It must come before the blocks are imported."""
    steady = time.monotonic
    time.monotonic = lambda: steady() / slowdown


def _note_sockets() -> dict[str, list[int]]:
    """The ports of the Socket PDU blocks, by their type, as they are made."""
    from gnuradio import network

    ports: dict[str, list[int]] = {}
    real = network.socket_pdu

    def socket_pdu(type: str, addr: str, port: str, *rest: Any, **named: Any) -> Any:
        if port.isdigit():
            ports.setdefault(type, []).append(int(port))
        return real(type, addr, port, *rest, **named)

    network.socket_pdu = socket_pdu
    return ports


def _mark_the_files() -> None:
    """What is logged or learned of the virtual channel must not pass for a real one's."""
    create = OwnFiles.__init__

    def marked(self: OwnFiles, path: PathLike, *rest: Any, **named: Any) -> None:
        name = Path(path)
        create(
            self, path if is_device(name) else name.with_name(PREFIX + name.name), *rest, **named
        )

    OwnFiles.__init__ = marked  # type: ignore[method-assign]


def _link_state() -> dict[str, Any]:
    from .._blocks.runtime import lifetime

    state: dict[str, Any] = {}
    for block in sorted(lifetime.running.copy(), key=lambda each: -each.unique_id()):
        if (name := block.name()) in ("deframer", "packet_decoder"):
            state[name] = block.status()
        if name in ("deframer", "framer"):
            settings = block._config.settings
            state["link"] = {each: getattr(settings, each) for each in _SETTINGS}
    return state


def _watch(end: str, radios: VirtualRadios, ports: dict[str, list[int]]) -> None:
    draft = state_file(end).with_suffix(".draft")
    while True:
        if state := _link_state():
            draft.write_text(json.dumps(state | {"radios": radios.opened, "ports": ports}))
            draft.replace(state_file(end))
        time.sleep(_INTERVAL)


def main() -> None:
    end, air, sys.argv = sys.argv[1], Air(**json.loads(sys.argv[2])), sys.argv[3:]
    radios = VirtualRadios(air, end)
    radios.replace_the_real_ones()
    if air.slowdown != 1:
        _slow_the_clock(air.slowdown)
    _mark_the_files()
    threading.Thread(target=_watch, args=(end, radios, _note_sockets()), daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    sys.path[0] = os.path.dirname(os.path.abspath(sys.argv[0]))
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
