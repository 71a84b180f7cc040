"""Makes gr-soapy and gr-uhd open the virtual radio, whichever radio a flowgraph asks them for.

What the flowgraph asks for chooses the profile, and never reaches a driver. Any other way to a
radio is refused.
"""

import importlib
import os
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from . import confinement, profiles
from .profiles import Args, MakeProfile

DRIVER = "pilotloop_virtual"
# As lib/virtual_radio/air.h has them.
COUNTS = (
    *("gaps", "late", "overflows", "clipped"),
    *("lost_calibration", "narrow_filter", "lo_in_band"),
    *("carrier_hz", "sample_rate"),
)
_OTHER_PACKAGES = {
    "osmosdr",
    "limesdr",
    "gnuradio.funcube",
    "SoapySDR",
    "uhd",
    "iio",
    "adi",
    "rtlsdr",
}


@dataclass(frozen=True)
class Air:
    """What the radios of one rehearsal share."""

    modules: str  # the folder with the virtual radio
    epoch: float  # by the steady clock
    slowdown: float
    snr_db: float
    doppler_hz: float
    echoes: bool


def counts_file(end: str) -> Path:
    return confinement.SCRATCH / f"{end}.counts"


def counts(end: str) -> dict[str, int]:
    """Of all that end's radios, and all its runs."""
    path = counts_file(end)
    values = np.fromfile(path, np.int64).tolist() if path.exists() else []
    return dict.fromkeys(COUNTS, 0) | dict(zip(COUNTS, values, strict=False))


def _parsed(*texts: object) -> Args:
    """The later key wins, as with both drivers."""
    pairs = (pair.partition("=") for text in texts for pair in str(text).split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def _refuse(what: str, *_: Any, **__: Any) -> NoReturn:
    raise ValueError(
        f"a rehearsal refuses {what}. The virtual radio stands in for UHD's source and sink, "
        f"gr-iio's Pluto source, and the Soapy drivers {', '.join(profiles.SOAPY_DRIVERS)}"
    )


class _NoOtherPackages:
    def find_spec(self, name: str, *_: Any) -> None:
        if name in _OTHER_PACKAGES:
            _refuse(f"the package {name}")


class _Wrapped:
    """Passes for the block that it holds."""

    def __init__(self, block: Any) -> None:
        self._block = block

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)


class _JoinedUsrps(_Wrapped):
    """UHD's bridge to SoapySDR has one motherboard, which here has the channels of all."""

    def __init__(self, block: Any, motherboards: int) -> None:
        super().__init__(block)
        self._motherboards = motherboards

    def get_num_mboards(self) -> int:
        return self._motherboards

    def set_clock_source(self, source: str, mboard: int = 0) -> None:
        self._block.set_clock_source(source, 0)

    def set_time_source(self, source: str, mboard: int = 0) -> None:
        self._block.set_time_source(source, 0)

    def set_subdev_spec(self, spec: str, mboard: int = 0) -> None:
        """All channels are alike."""


class _IioPluto(_Wrapped):
    """A Soapy source with the methods of gr-iio's, whose own code cannot run without a device."""

    def __init__(self, block: Any) -> None:
        from gnuradio import blocks, gr

        super().__init__(block)
        ports = gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)
        self._untagged = untagged = gr.hier_block2("pluto", *ports)  # as gr-iio's samples are
        untagged.connect(block, blocks.tag_gate(gr.sizeof_gr_complex), untagged)

    def to_basic_block(self) -> Any:
        return self._untagged.to_basic_block()

    def set_frequency(self, hertz: float) -> None:
        self._block.set_frequency(0, hertz)

    def set_samplerate(self, rate: int) -> None:
        self._block.set_sample_rate(0, rate)

    def _leave(self, *_: Any) -> None:
        """The virtual radio has nothing of the kind."""

    set_len_tag_key = set_gain_mode = set_filter_params = _leave
    set_quadrature = set_rfdc = set_bbdc = _leave


class VirtualRadios:
    """Those of one end.

    Attributes:
        opened: the name of each, and its count of channels.
    """

    def __init__(self, air: Air, end: str) -> None:
        self._air, self._end = air, end
        self.opened: list[tuple[str, int]] = []

    def replace_the_real_ones(self) -> None:
        confinement.check()
        # With an empty root, SoapySDR loads no real driver's module.
        os.environ["SOAPY_SDR_ROOT"] = str(confinement.SCRATCH / "empty")
        os.environ["SOAPY_SDR_PLUGIN_PATH"] = self._air.modules
        sys.meta_path.insert(0, _NoOtherPackages())  # type: ignore[arg-type]
        soapy, uhd, iio = map(_if_installed, ("soapy", "uhd", "iio"))
        replacements: dict[str, Callable[..., Any]] = {}
        if soapy:
            replacements["fmcomms2_source_fc32"] = partial(self._iio_pluto, soapy.source)
            replacements["get_pluto_uri"] = lambda: "virtual"
            replacements["sink"] = partial(self._soapy, soapy.sink, True)
            replacements["source"] = partial(self._soapy, soapy.source, False)
        if uhd:
            replacements["usrp_sink"] = partial(self._usrp, uhd.usrp_sink, True)
            replacements["usrp_source"] = partial(self._usrp, uhd.usrp_source, False)
        openers = "sink", "source", "find", "rfnoc_graph", "_uri", "attr_updater", "dds_control"
        for module in filter(None, (soapy, uhd, iio)):
            for name in [name for name in vars(module) if any(word in name for word in openers)]:
                refusal = partial(_refuse, f"{module.__name__}.{name}")
                setattr(module, name, replacements.get(name, refusal))

    def _address(self, make: MakeProfile, transmits: bool, channels: int, asked: Args) -> str:
        profile = make(transmits, channels, asked)
        if channels > profile.channels:
            way = "transmit" if transmits else "receive"
            raise ValueError(
                f"a {profile.name} has {profile.channels} channels to {way} on, not {channels}"
            )
        slot = len(self.opened) + (8 if self._end == "receiver" else 0)
        self.opened.append((profile.name, channels))
        args = asdict(profile) | asdict(self._air)
        del args["modules"]
        args |= {
            "channels": channels,
            "depth": max(min(profile.depth, profiles.DEEPEST), 2 * profile.transfer),
            "ppm": profile.ppm if transmits else -profile.ppm,  # so that the errors add up
            "air": confinement.SCRATCH / "air",
            "counts": counts_file(self._end),
            "slot": slot,
            "serial": slot,
            "type": "soapy",  # or UHD's own finders would broadcast
            "driver": DRIVER,
        }
        return ",".join(f"{key}={_spelled(value)}" for key, value in args.items())

    def _soapy(
        self,
        real: Callable[..., Any],
        transmits: bool,
        device: str,
        type: str,
        nchan: int,
        dev_args: str,
        stream_args: str,
        tune_args: list[str],
        other_settings: list[str],
    ) -> Any:
        asked = _parsed(device, dev_args, stream_args)
        if not (make := profiles.SOAPY_DRIVERS.get(driver := asked.get("driver", ""))):
            _refuse(f"the Soapy driver {driver!r}")
        address = self._address(make, transmits, nchan, asked)
        return real(address, _floats(type), nchan, "", stream_args, [""], [""])

    def _usrp(
        self,
        real: Callable[..., Any],
        transmits: bool,
        device_addr: Any,
        stream_args: Any,
        *rest: Any,
        **named: Any,
    ) -> Any:
        from gnuradio import uhd

        texts = (
            each if isinstance(each, str) else each.to_string()
            for each in (device_addr, stream_args.args)
        )
        asked, channels = _parsed(*texts), max(len(stream_args.channels), 1)
        if not (make := profiles.UHD_TYPES.get(kind := asked.get("type", ""))):
            _refuse(f"UHD's type {kind!r}: leave it out, for a USRP of no special kind")
        address = self._address(make, transmits, channels, asked)
        stream = uhd.stream_args(_floats(stream_args.cpu_format), channels=list(range(channels)))
        try:
            return _JoinedUsrps(real(address, stream, *rest, **named), profiles.motherboards(asked))
        except RuntimeError as error:
            if "No devices found" not in str(error):
                raise
            raise RuntimeError(
                "a virtual USRP needs UHD's bridge to SoapySDR, from SoapyUHD"
            ) from None

    def _iio_pluto(
        self, real: Callable[..., Any], uri: str, ch_en: list[bool], buffer_size: int
    ) -> Any:
        asked = {"buffer_size": str(buffer_size)}
        address = self._address(profiles.IIO_PLUTO, False, sum(ch_en) // 2, asked)
        return _IioPluto(real(address, "fc32", 1, "", "", [""], [""]))


def _if_installed(name: str) -> Any:
    try:
        return importlib.import_module(f"gnuradio.{name}")
    except ImportError:
        return None


def _floats(kind: str) -> str:
    if kind != "fc32":
        raise ValueError(f"a virtual radio takes only complex floats, not {kind}")
    return kind


def _spelled(value: Any) -> str:
    if isinstance(value, tuple):
        return ":".join(map(_spelled, value))
    return str(int(value) if isinstance(value, bool) else value)
