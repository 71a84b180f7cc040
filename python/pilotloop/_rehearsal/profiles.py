"""What the virtual radio copies from each device and its driver.

Sizes, ranges and habits are those in the drivers' source. The crystals' errors are typical ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

Args = dict[str, str]
DEEPEST = 2**18  # samples. A deeper buffer only takes longer to overflow


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One direction of one device. A range is a list of its ends, two by two."""

    name: str
    channels: int  # the most
    ppm: float  # the crystal's error
    rates: tuple[float, ...]
    frequencies: tuple[float, ...]
    gains: tuple[float, ...]
    bandwidths: tuple[float, ...]
    antennas: tuple[str, ...]
    transfer: int  # samples that move together
    depth: int = DEEPEST  # samples that its buffers hold
    whole_transfers: bool = False  # a transmitter holds samples back until they fill one
    stream_keys: tuple[str, ...] = ()  # gr-soapy refuses any other stream argument
    bits: int = 12
    is_usrp: bool = False  # it has a digital shift, and reports underflows and late bursts
    master_clock: float = 0  # which the rate divides, or 0 if it suits any rate
    tail: int = 0  # samples that its up-converter loses at the end of a burst
    time_speed: float = 1  # of the time on its received samples, or 0 if they have none
    time_ask: float = 0  # seconds that it takes to tell its time
    first_bandwidth: float = -1  # until one is set; -1 follows the rate that the channel is given
    zero_is_narrowest: bool = False  # else a bandwidth of 0 changes nothing
    takes_ppm: bool = False  # as a correction of its crystal
    has_corrections: bool = False  # for DC and IQ balance
    calibrates_first: bool = False  # so that setting either replaces the calibration


def _b210(transmits: bool, channels: int, args: Args) -> Profile:
    packet = min(int(args.get("spp", 2040)), 2040)
    frames = int(args.get("num_send_frames" if transmits else "num_recv_frames", 16))
    return Profile(
        name="b210",
        channels=2,
        ppm=2,
        rates=(62.5e3, 61.44e6 / channels),
        frequencies=(50e6, 6e9),
        gains=(0, 89.75 if transmits else 76),
        bandwidths=(200e3, 56e6),
        first_bandwidth=56e6,
        antennas=("TX/RX",) if transmits else ("RX2", "TX/RX"),
        transfer=packet,
        depth=frames * packet,
        is_usrp=True,
        master_clock=float(args.get("master_clock_rate", 0)),
    )


def _x310(transmits: bool, channels: int, args: Args) -> Profile:
    clock = float(args.get("master_clock_rate", 200e6))
    return replace(
        _b210(transmits, channels, args),
        name="x310",
        channels=2 * motherboards(args),
        ppm=2.5,
        rates=(clock / 1020, clock),
        frequencies=(10e6, 6e9),
        gains=(0, 31.5 if transmits else 37.5),
        first_bandwidth=160e6,
        transfer=1996,  # a jumbo frame. Since UHD 4.3, spp does not reach the radio
        depth=2**15 if transmits else DEEPEST,
        bits=14,
        master_clock=clock,
        tail=20,
    )


def _n310(transmits: bool, channels: int, args: Args) -> Profile:
    """As before UHD 4.2, its time comes by a remote call."""
    return replace(
        _x310(transmits, channels, {"master_clock_rate": "125e6"} | args),
        name="n310",
        channels=4 * motherboards(args),
        ppm=0.1,
        gains=(0, 65 if transmits else 75),
        time_ask=2e-3,
    )


def _any_usrp(transmits: bool, channels: int, args: Args) -> Profile:
    """One that the flowgraph does not name may make any rate."""
    return replace(
        _x310(transmits, channels, args),
        name="usrp",
        channels=16,
        rates=(62.5e3, 200e6),
        gains=(0, 89.75),
        master_clock=float(args.get("master_clock_rate", 0)),
    )


def _lime(transmits: bool, channels: int, args: Args) -> Profile:
    return Profile(
        name="lime",
        channels=2,
        ppm=1,
        rates=(100e3, 61.44e6),
        frequencies=(30e6, 3.8e9),
        gains=(-12, 64 if transmits else 61),
        bandwidths=(5e6, 40e6, 50e6, 130e6) if transmits else (1.4001e6, 130e6),
        antennas=("NONE", "BAND1", "BAND2") if transmits else ("NONE", "LNAH", "LNAL", "LNAW"),
        transfer=2040,
        depth=max(int(args.get("bufferLength", 0)) or 2**22, 2 * 2040),
        whole_transfers=True,
        stream_keys=("bufferLength", "latency", "linkFormat", "skipCal", "alignPhase"),
        has_corrections=True,
    )


def _bladerf(transmits: bool, channels: int, args: Args) -> Profile:
    transfer = -(-int(args.get("buflen", 4096)) // 1024) * 1024 // channels
    return Profile(
        name="bladerf",
        channels=2,
        ppm=1,
        rates=(520834, 61.44e6),
        frequencies=(47e6 if transmits else 70e6, 6e9),
        gains=(-23.75, 66) if transmits else (-15, 60),
        bandwidths=(200e3, 56e6),
        first_bandwidth=18e6,
        zero_is_narrowest=True,
        antennas=("TX",) if transmits else ("RX",),
        transfer=transfer,
        depth=int(args.get("buffers", 32)) * transfer,
        whole_transfers=True,
        stream_keys=("buffers", "buflen", "transfers"),
        has_corrections=True,
        calibrates_first=True,
    )


def _rtlsdr(transmits: bool, channels: int, args: Args) -> Profile:
    transfer = int(args.get("bufflen", 2**18)) // 2
    return Profile(
        name="rtlsdr",
        channels=0 if transmits else 1,
        ppm=30,
        rates=(225001, 300e3, 900001, 3.2e6),
        frequencies=(24e6, 1764e6),
        gains=(0, 49.6),
        bandwidths=(0, 8e6),
        antennas=("RX",),
        transfer=transfer,
        depth=min(int(args.get(key, 15)) for key in ("buffers", "asyncBuffs")) * transfer,
        stream_keys=("bufflen", "buffers", "asyncBuffs"),
        bits=8,
        time_speed=2,
        takes_ppm=True,
    )


def _pluto(transmits: bool, channels: int, args: Args) -> Profile:
    """Through gr-iio, whose kernel queues four buffers."""
    transfer = int(args.get("buffer_size", 2**15))
    return Profile(
        name="pluto",
        channels=1,
        ppm=25,
        rates=(65105, 61.44e6),
        frequencies=(70e6, 6e9),
        gains=(0, 89) if transmits else (-10, 73),
        bandwidths=(200e3, 56e6),
        first_bandwidth=18e6,
        antennas=("A",) if transmits else ("A_BALANCED",),
        transfer=transfer,
        depth=4 * transfer,
        whole_transfers=True,
        time_speed=0,
    )


def _soapy_pluto(transmits: bool, channels: int, args: Args) -> Profile:
    """Up to version 0.2.1, its module lists only whole megahertz as rates."""
    rates = tuple(rate * 1e6 for rate in range(1, 11) for _ in range(2))
    return replace(_pluto(transmits, channels, {}), rates=rates)


def motherboards(args: Args) -> int:
    """UHD joins devices whose keys are numbered, as in addr0 and addr1."""
    return 1 + max((int(key[-1]) for key in args if key[-1].isdigit()), default=0)


MakeProfile = Callable[[bool, int, Args], Profile]
UHD_TYPES: dict[str, MakeProfile] = {"b200": _b210, "x300": _x310, "n3xx": _n310, "": _any_usrp}
SOAPY_DRIVERS: dict[str, MakeProfile] = {
    "lime": _lime,
    "bladerf": _bladerf,
    "rtlsdr": _rtlsdr,
    "plutosdr": _soapy_pluto,
}
IIO_PLUTO: MakeProfile = _pluto
