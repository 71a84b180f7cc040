"""Keeps a rehearsal from every network and device, whatever its flowgraphs ask for."""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
from pathlib import Path

SCRATCH = Path("/dev/shm")  # inside, it is the rehearsal's own, and goes when that ends
_APART = (
    # No interface but the loopback, and no process that outlives the rehearsal.
    *("--unshare-net", "--unshare-pid", "--die-with-parent", "--bind", "/", "/", "--proc", "/proc"),
    # No USB or PCI device, and no daemon that would search for one on our behalf.
    *("--dev", "/dev", "--tmpfs", "/run", "--bind-try", "/run/media", "/run/media"),
)
_IFF_UP, _SIOCGIFFLAGS = 1, 0x8913


class Unconfined(RuntimeError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"nothing was run, since a rehearsal needs an empty network namespace: {reason}"
        )


def confined(command: list[str]) -> list[str]:
    """The command that runs this one apart. It tries that first, to tell its faults from ours."""
    if not (bwrap := shutil.which("bwrap")):
        raise Unconfined("install bubblewrap, which makes one")
    trial = subprocess.run([bwrap, *_APART, "true"], capture_output=True, text=True)
    if trial.returncode:
        raise Unconfined(f"this system allows none ({trial.stderr.strip()})")
    # A desktop keeps the key to its X display under /run.
    key = os.path.abspath(os.environ.get("XAUTHORITY") or "/")
    display = ["--ro-bind-try", key, key] if key.startswith("/run/") else []
    return [bwrap, *_APART, *display, *command]


def check() -> None:
    """Each process that may open a radio looks for itself."""
    with socket.socket() as probe:
        for _, name in socket.if_nameindex():
            answer = fcntl.ioctl(probe, _SIOCGIFFLAGS, struct.pack("40s", name.encode()))
            if name != "lo" and struct.unpack_from("16xH", answer)[0] & _IFF_UP:
                raise Unconfined(f"this one has the interface {name}")
    if os.path.exists("/dev/bus"):
        raise Unconfined("USB devices can be reached from here")
