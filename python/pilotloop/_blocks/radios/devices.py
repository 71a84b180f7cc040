"""The radios that can be named, and what each one's driver must be told for a short delay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar

from ..._link.link import Link

_Value = TypeVar("_Value")
Clocks = Callable[[float, int], tuple[float, ...]]  # from the sample rate and the channels


def _multiple(samples: float, of: int) -> int:
    return of * max(1, round(samples / of))


def _always(value: _Value) -> Callable[..., _Value]:
    return lambda *_: value


_NO_TEXT, _NO_CLOCKS = _always(""), _always(())


@dataclass(frozen=True)
class Way:
    """How a radio transmits, or how it receives."""

    antenna: Callable[[float], str] = _NO_TEXT  # for a carrier; empty leaves it to the driver
    stream_args: Callable[[Link], str] = _NO_TEXT
    args: str = ""  # beside the device's


@dataclass(frozen=True)
class Device:
    driver: Literal["uhd", "soapy", "iio"]
    args: str
    transmit: Way | None
    receive: Way
    master_clocks: Clocks = _NO_CLOCKS  # the first that the sample rate divides is taken
    has_true_time: bool = True  # in its rx_time tags, if it has any


def _usrp_packets(link: Link) -> str:
    """A packet is handed on only when full, at up to 2,000 samples. An X310 may ignore this."""
    return f"spp={min(_multiple(link.frame.frame_items / 2, 4), 1996)}"


def _usrp(args: str, master_clocks: Clocks = _NO_CLOCKS, receiving: str = "") -> Device:
    receive = Way(_always("RX2"), _usrp_packets, receiving)
    return Device("uhd", args, Way(_always("TX/RX")), receive, master_clocks)


def _b210_clocks(rate: float, channels: int) -> tuple[float, ...]:
    """Left to itself, UHD chooses again when a second channel starts, under the LO offset."""
    return tuple(rate * 2**n for n in range(8, -1, -1) if 5e6 <= rate * 2**n <= 61.44e6 / channels)


def _lime_band(carrier_hz: float) -> str:
    return "BAND1" if carrier_hz < 1.95e9 else "BAND2"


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
    "b210": _usrp("type=b200", _b210_clocks, receiving="num_recv_frames=256"),
    "x310": _usrp("type=x300", _always((200e6, 184.32e6))),
    "n310": _usrp("type=n3xx", _always((125e6, 122.88e6, 153.6e6))),
    "usrp": _usrp(""),
    "lime": Device("soapy", "driver=lime", Way(_lime_band, _lime_fifo), Way(_always("LNAW"))),
    "bladerf": Device("soapy", "driver=bladerf", Way(), Way(stream_args=_bladerf_buffers)),
    # SoapyRTLSDR 0.3.3 counts bytes for samples, so its time runs twice too fast.
    "rtlsdr": Device(
        "soapy", "driver=rtlsdr", None, Way(stream_args=_rtlsdr_buffers), has_true_time=False
    ),
    "pluto": Device("iio", "", None, Way()),
}
TRANSMITTERS = tuple(name for name, device in DEVICES.items() if device.transmit)
