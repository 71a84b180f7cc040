"""A radio at each end of a link."""

from typing import Any

from gnuradio import blocks, gr

from ..._link.controls import log_refusal
from ..._link.link import LinkConfig, resolved
from ..._support import checks
from ..runtime import lifetime
from ..runtime.hierarchy import streams
from .burst_monitor import burst_monitor
from .clock import Clock, RadioClock
from .devices import DEVICES, TRANSMITTERS
from .drivers import DRIVERS, Request


class _Radio(lifetime.Kept, gr.hier_block2):
    def _open(self, request: Request) -> None:
        checks.positive("carrier_hz", request.carrier_hz)
        checks.real("gain_db", request.gain_db)
        if not request.link.frame.waveform:
            raise ValueError("a radio needs the setting waveform")
        self._driver = DRIVERS[request.device.driver](request)
        self.radio = self._driver.block

    def set_gain(self, gain_db: float) -> None:
        """Sets every channel's gain while running. A gain that it cannot take is only logged.

        Args:
            gain_db: the gain in dB, on the driver's own scale.
        """
        try:
            self._driver.set_gain(gain_db)
        except (ValueError, RuntimeError) as error:
            log_refusal("the radio's gain", error)


class radio_sink(_Radio):
    """Sends a transmitter's antennas through a USRP, a LimeSDR or a bladeRF 2.0.

    It sets up the driver's stock block for the link. A USRP gets an LO offset, and lends its time
    to the transmitter. Several USRPs follow their external 10 MHz and
    PPS. The flowgraph needs `waveform` and `realtime` on.

    Input: the transmitter's stream of vectors.

    Args:
        config: the link's settings, from link_config().
        radio: b210, x310, n310, usrp for any other USRP, lime or bladerf.
        carrier_hz: the frequency to send on, in Hz.
        gain_db: each channel's gain in dB, on the driver's own scale. It may change while running.
        device: more arguments for the driver, such as serial=31A2B3C, or addr0=...,addr1=... for
            two X310s.
        antenna: the name of the port to use. Empty is TX/RX on a USRP. On a LimeSDR it is BAND1
            under 1.95 GHz, and BAND2 from there on.

    Attributes:
        radio: the stock block inside.
        monitor: a USRP's burst_monitor, or None.
    """

    def __init__(
        self,
        config: LinkConfig,
        radio: str,
        *,
        carrier_hz: float,
        gain_db: float,
        device: str = "",
        antenna: str = "",
    ) -> None:
        link, known = resolved(config), DEVICES[checks.choice("radio", radio, TRANSMITTERS)]
        assert known.transmit
        if not link.timing.realtime:
            raise ValueError("a radio needs the setting realtime")
        if link.frame.timed_bursts and known.driver != "uhd":
            raise ValueError(f"timed_bursts needs a USRP: gr-soapy tells a {radio} no times")
        super().__init__("radio_sink", streams(1, link.frame.antennas), streams(0))
        request = Request(link, known, known.transmit, carrier_hz, gain_db, device, antenna)
        self._open(request)
        # gr-soapy takes the count of its first input for all, so one block must feed them all.
        split = blocks.vector_to_streams(gr.sizeof_gr_complex, link.frame.antennas)
        self.connect(self, split)
        for channel in request.channels:
            self.connect((split, channel), (self.radio, channel))
        self._config, self._clock, self.monitor = config, None, None
        if known.driver == "uhd":
            usrp, self.monitor = self.radio, burst_monitor()
            self._clock = RadioClock(lambda: usrp.get_time_now().get_real_secs())
            self.msg_connect(usrp, "async_msgs", self.monitor, "async_msgs")


class radio_source(_Radio):
    """Takes a receiver's samples from a USRP, a LimeSDR, a bladeRF 2.0, an RTL-SDR or a Pluto.

    It sets up the driver's stock block for the link, with short buffers and no AGC. A USRP gets an
    LO offset. The flowgraph needs `waveform` on.

    Output: complex samples, on one stream for each receive antenna.

    Args:
        config: the link's settings, from link_config().
        radio: b210, x310, n310, usrp for any other USRP, lime, bladerf, rtlsdr or pluto.
        carrier_hz: the frequency to listen on, in Hz.
        gain_db: each channel's gain in dB, on the driver's own scale. It may change while running.
        device: more arguments for the driver, such as serial=31A2B3C; or a Pluto's URI.
        antenna: the name of the port to use. Empty is RX2 on a USRP, and LNAW on a LimeSDR.

    Attributes:
        radio: the stock block inside.
    """

    def __init__(
        self,
        config: LinkConfig,
        radio: str,
        *,
        carrier_hz: float,
        gain_db: float,
        device: str = "",
        antenna: str = "",
    ) -> None:
        link, known = resolved(config), DEVICES[checks.choice("radio", radio, DEVICES)]
        super().__init__("radio_source", streams(0), streams(link.frame.receive_antennas))
        request = Request(link, known, known.receive, carrier_hz, gain_db, device, antenna)
        self._open(request)
        for channel in request.channels:
            gates = [] if known.has_true_time else [_without_tag("rx_time")]
            self.connect((self.radio, channel), *gates, (self, channel))


def _without_tag(key: str) -> Any:
    gate = blocks.tag_gate(gr.sizeof_gr_complex)
    gate.set_single_key(key)
    return gate


def lent_clock(framer: Any, config: LinkConfig) -> Clock | None:
    """The time of the USRP in this block's flowgraph. Of several, that with the same settings."""
    sinks = [each for each in lifetime.flowgraph_of(framer) if isinstance(each, radio_sink)]
    own = [each for each in sinks if each._config is config] or sinks
    clocks = [each._clock for each in own if each._clock]
    if len(clocks) > 1:
        raise ValueError("cannot tell which USRP is its own: give each link its own link_config")
    return clocks[0] if clocks else None
