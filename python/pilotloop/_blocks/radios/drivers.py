"""Opens a radio with its driver's stock block, and sets it up for a link.

Opening searches USB and the network. Each driver is imported only when it is used, since many
installations lack some.
"""

import math
from dataclasses import dataclass

from ..._link.link import Link
from ..._support.checks import real
from .devices import Device, Way

_RATE_TOLERANCE = 50e-6  # a receiver follows clocks that differ by several times this
_PLUTO_BUFFER = 3  # blocks; its kernel queues only four such buffers


@dataclass(frozen=True)
class Request:
    link: Link
    device: Device
    way: Way
    carrier_hz: float
    gain_db: float
    args: str  # the user's, which come after the device's and so win
    antenna: str  # the user's, if any

    @property
    def transmits(self) -> bool:
        return self.way is self.device.transmit

    @property
    def channels(self) -> range:
        frame = self.link.frame
        return range(frame.antennas if self.transmits else frame.receive_antennas)

    @property
    def rate(self) -> float:
        assert self.link.frame.sample_rate
        return self.link.frame.sample_rate

    def check_rate(self, actual: float) -> None:
        if not math.isclose(actual, self.rate, rel_tol=_RATE_TOLERANCE):
            raise ValueError(
                f"the radio cannot make the sample_rate {self.rate:.10g}: its nearest is "
                f"{actual:.10g}. Give both ends a rate that both radios can make"
            )

    def port(self, offered: list[str]) -> str:
        """A LimeSDR Mini's driver has one called Auto, which follows the carrier."""
        usual = "Auto" if "Auto" in offered else self.way.antenna(self.carrier_hz)
        return self.antenna or usual


class Usrp:
    def __init__(self, request: Request) -> None:
        from gnuradio import uhd

        self._channels, link = request.channels, request.link
        clocks = request.device.master_clocks(request.rate, len(self._channels))
        own = [f"master_clock_rate={clock:.0f}" for clock in clocks if clock % request.rate == 0]
        address = ",".join(
            filter(None, [request.device.args, request.way.args, *own[:1], request.args])
        )
        stream = uhd.stream_args(
            "fc32", args=request.way.stream_args(link), channels=list(self._channels)
        )
        if request.transmits:
            self.block = uhd.usrp_sink(address, stream, "packet_len" * link.frame.timed_bursts)
        else:
            self.block = uhd.usrp_source(address, stream)
            # Or each packet would wake the receiver, which costs more than its samples do.
            self.block.set_recv_timeout(0.1, False)
            self.block.set_max_noutput_items(link.frame.frame_items)
        self.block.set_samp_rate(request.rate)
        request.check_rate(self.block.get_samp_rate())
        self._synchronise(request)
        self._tune(request)
        self.set_gain(request.gain_db)

    def _synchronise(self, request: Request) -> None:
        from gnuradio import uhd

        if (boards := self.block.get_num_mboards()) > 1:
            for board in range(boards):
                if "clock_source" not in request.args:
                    self.block.set_clock_source("external", board)
                if "time_source" not in request.args:
                    self.block.set_time_source("external", board)
        if len(self._channels) > 1:  # so that all the channels have one time
            self.block.set_time_unknown_pps(uhd.time_spec(0))

    def _tune(self, request: Request) -> None:
        """The LO and its leakage stay beside the band, as far as the master clock leaves room."""
        from gnuradio import uhd

        reach = self.block.get_freq_range(0)
        real("this radio's carrier_hz", request.carrier_hz, reach.start(), reach.stop())
        offset = min(request.rate, (self.block.get_clock_rate() - request.rate) / 2)
        for channel in self._channels:
            self.block.set_antenna(request.port(self.block.get_antennas(channel)), channel)
            self.block.set_center_freq(uhd.tune_request(request.carrier_hz, offset), channel)

    def set_gain(self, gain_db: float) -> None:
        reach = self.block.get_gain_range(0)
        real("this radio's gain_db", gain_db, reach.start(), reach.stop())
        for channel in self._channels:
            self.block.set_gain(gain_db, channel)


class Soapy:
    """It sets no DC offset or IQ balance, since any value replaces the chip's own calibration."""

    def __init__(self, request: Request) -> None:
        from gnuradio import soapy

        self._channels, rate = request.channels, request.rate
        kind = soapy.sink if request.transmits else soapy.source
        stream_args = request.way.stream_args(request.link)
        self.block = block = kind(
            request.device.args, "fc32", len(self._channels), request.args, stream_args, [""], [""]
        )
        reach = block.get_frequency_range(0)
        real("this radio's carrier_hz", request.carrier_hz, reach[0].minimum(), reach[-1].maximum())
        for channel in self._channels:
            block.set_sample_rate(channel, rate)
            request.check_rate(block.get_sample_rate(channel))
            filters = [
                each for each in block.get_bandwidth_range(channel) if each.maximum() >= rate
            ]
            if filters:
                block.set_bandwidth(channel, max(rate, filters[0].minimum()))
            if port := request.port(block.list_antennas(channel)):
                block.set_antenna(channel, port)
            if not request.transmits and block.has_gain_mode(channel):
                block.set_gain_mode(channel, False)
            block.set_frequency(channel, request.carrier_hz)
        self.set_gain(request.gain_db)

    def set_gain(self, gain_db: float) -> None:
        reach = self.block.get_gain_range(0)
        real("this radio's gain_db", gain_db, reach.minimum(), reach.maximum())
        for channel in self._channels:
            self.block.set_gain(channel, gain_db)


class Pluto:
    """Through gr-iio, since gr-soapy cannot shorten its driver's buffers of 26 ms.

    gr-iio tells no ranges, and only logs a value that the radio refuses. These are the AD9361's.
    """

    def __init__(self, request: Request) -> None:
        from gnuradio import iio

        # All is checked first: gr-iio's source cannot be freed until it has run.
        if len(request.channels) > 1 or request.antenna:
            raise ValueError("a Pluto has one port to receive on, so there is none to choose")
        real("this radio's sample_rate", request.rate, 65105, 61.44e6)
        real("this radio's carrier_hz", carrier_hz := request.carrier_hz, 70e6, 6e9)
        self._gains = (
            (-1, 73) if carrier_hz <= 1.3e9 else (-3, 71) if carrier_hz <= 4e9 else (-10, 62)
        )
        real("this radio's gain_db", request.gain_db, *self._gains)
        samples = 16 * math.ceil(_PLUTO_BUFFER * request.link.frame.frame_items / 16)
        uri = request.args or iio.get_pluto_uri()
        self.block = iio.fmcomms2_source_fc32(uri, [True, True], samples)
        self.block.set_len_tag_key("")
        self.block.set_frequency(round(carrier_hz))
        self.block.set_samplerate(round(request.rate))
        self.block.set_gain_mode(0, "manual")
        self.set_gain(request.gain_db)
        self.block.set_quadrature(True)
        self.block.set_rfdc(True)
        self.block.set_bbdc(True)

    def set_gain(self, gain_db: float) -> None:
        real("this radio's gain_db", gain_db, *self._gains)
        self.block.set_gain(0, gain_db)


DRIVERS: dict[str, type[Usrp | Soapy | Pluto]] = {"uhd": Usrp, "soapy": Soapy, "iio": Pluto}
