"""The radios that can be named, and what each one's driver must be told for a short delay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ..._link.link import Link


def _multiple(samples: float, of: int) -> int:
    return of * max(1, round(samples / of))


def _nothing(link: Link) -> str:
    return ""


@dataclass(frozen=True)
class Way:
    """How a radio transmits, or how it receives."""

    antenna: str = ""  # the port, unless the driver's own choice is good
    stream_args: Callable[[Link], str] = _nothing
    args: str = ""  # beside the device's


@dataclass(frozen=True)
class Device:
    driver: Literal["uhd", "soapy", "iio"]
    args: str
    transmit: Way | None
    receive: Way
    master_clocks: tuple[float, ...] = ()  # to choose from; the sample rate must divide it
    has_true_time: bool = True  # in its rx_time tags, if it has any


def _usrp_packets(link: Link) -> str:
    """A packet is handed on only when it is full, and holds 2,000 samples unless told otherwise."""
    return f"spp={min(_multiple(link.frame.frame_items / 2, 4), 1996)}"


def _usrp(args: str, *master_clocks: float, receiving: str = "") -> Device:
    return Device("uhd", args, Way("TX/RX"), Way("RX2", _usrp_packets, receiving), master_clocks)


def _lime_fifo(link: Link) -> str:
    """It would hold 4 million samples, but what waits for longer than the delay is of no use."""
    return f"bufferLength={link.timing.delay * link.frame.frame_items}"


def _bladerf_buffers(link: Link) -> str:
    """About a block in each, for all the channels together."""
    samples = link.frame.frame_items * link.frame.receive_antennas
    return f"buflen={_multiple(samples, 1024)},buffers=128,transfers=32"


def _rtlsdr_buffers(link: Link) -> str:
    """About a block in each, at two bytes a sample. Losses in the USB queue go uncounted."""
    return f"bufflen={_multiple(2 * link.frame.frame_items, 512)},buffers=128,asyncBuffs=128"


DEVICES = {
    # Its USB queue is counted in packets, and the usual 16 short ones would last only 8 ms.
    "b210": _usrp("type=b200", receiving="num_recv_frames=256"),
    "x310": _usrp("type=x300", 200e6, 184.32e6),
    "n310": _usrp("type=n3xx", 125e6, 122.88e6, 153.6e6),
    "usrp": _usrp(""),
    "lime": Device("soapy", "driver=lime", Way("BAND2", _lime_fifo), Way("LNAW")),
    "bladerf": Device("soapy", "driver=bladerf", Way(), Way("", _bladerf_buffers)),
    # SoapyRTLSDR 0.3.3 counts bytes for samples, so its time runs twice too fast.
    "rtlsdr": Device("soapy", "driver=rtlsdr", None, Way("", _rtlsdr_buffers), has_true_time=False),
    "pluto": Device("iio", "", None, Way()),
}
TRANSMITTERS = tuple(name for name, device in DEVICES.items() if device.transmit)
