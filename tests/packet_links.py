"""Links that carry packets, with room for faults."""

import numpy as np
import pmt
from gnuradio import gr
from gnuradio import pilotloop as pl

STRONG = {"antennas": 4, "design": "mse", "pilot_snr_db": 35, "data_snr_db": 35}
OFDM = {"waveform": True, "subcarriers": 48, "sample_rate": 1.25e6, "pilots": 2}
FADING = OFDM | {
    "learn": True,
    "delay": 12,
    "carrier_hz": 2.45e9,
    "channel": "jakes",
    "speed_kmh": 10,
    "echoes": "3:-3,7.5:-6",
    "covariance": "identity",
}


def at(snr_db):
    return {"pilot_snr_db": snr_db, "data_snr_db": snr_db}


def as_pdu(packet):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(packet), list(packet)))


def numbered(rng, count, size):
    return [number.to_bytes(4, "big") + rng.bytes(size - 4) for number in range(count)]


class Disturbance(gr.sync_block):
    """Gives fault(samples, their positions in frames)."""

    def __init__(self, fault, frame):
        super().__init__("disturbance", [np.complex64], [np.complex64])
        self._fault, self._frame = fault, frame

    def work(self, inputs, outputs):
        count = len(outputs[0])
        frames = (self.nitems_read(0) + np.arange(count)) / self._frame
        outputs[0][:] = self._fault(inputs[0][:count], frames)
        return count


class Relay(gr.basic_block):
    """Passes on the messages that `change` returns for each one."""

    def __init__(self, change):
        super().__init__("relay", None, None)
        self._change = change
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.relay)

    def relay(self, message):
        for each in self._change(message):
            self.message_port_pub(pmt.intern("out"), each)


class PacketLink(gr.top_block):
    """`packets` and `fault` are the first user's. `others` has the packets of each further one.

    `on_acknowledgement` and `on_report` are as for a Relay.
    """

    def __init__(
        self,
        settings,
        wired=True,
        fault=None,
        others=(),
        on_acknowledgement=None,
        on_report=None,
        encoder=None,
        decoder=None,
        **options,
    ):
        super().__init__()
        self.config = config = pl.link_config(**STRONG | settings)
        self.transmitter, air = pl.transmitter(config), pl.channel_emulator(config)
        self.connect(self.transmitter, air)
        self.encoders = [encoder or pl.packet_encoder(config, **options)]
        self.encoders += [
            pl.packet_encoder(config, user=user, packets=each)
            for user, each in enumerate(others, 1)
        ]
        self.heard = [[] for _ in self.encoders]
        self.decoders, self.receivers, self._kept = [], [], []
        antennas = config.settings.receive_antennas
        for user, own in enumerate(self.encoders):
            receiver = pl.receiver(config, user=user)
            last = decoder or pl.packet_decoder(
                config, user=user, on_packet=self.heard[user].append
            )
            self.connect(own, (self.transmitter, user))
            for antenna in range(antennas):
                self._kept += (
                    path := [Disturbance(fault, config.settings.frame_items)]
                    if fault and not user
                    else []
                )
                self.connect((air, user * antennas + antenna), *path, (receiver, antenna))
            self.connect(receiver, last)
            self._feed_back(receiver, on_report)
            if wired:
                self.msg_connect(self.transmitter, "grants", own, "grants")
                self._feed_back(last, on_acknowledgement)
            self.receivers.append(receiver)
            self.decoders.append(last)
        self.encoder, self.decoder, self.arrived = self.encoders[0], self.decoders[0], self.heard[0]

    def _feed_back(self, source, change):
        if change is None:
            return self.msg_connect(source, "feedback", self.transmitter, "feedback")
        self._kept.append(relay := Relay(change))
        self.msg_connect(source, "feedback", relay, "in")
        self.msg_connect(relay, "out", self.transmitter, "feedback")

    def post(self, message):
        message = as_pdu(message) if isinstance(message, bytes) else message
        self.encoder.to_basic_block()._post(pmt.intern("pdus"), message)

    def finish(self, timeout=60):
        pl.run(self, timeout=timeout)
        return self

    def frames(self):
        return self.receivers[0].status()["frames"]

    def uncounted(self, sent):
        """How many of so many packets have neither arrived nor been counted."""
        counts = self.decoder.status() | self.encoder.status()
        counted = sum(count for name, count in counts.items() if name.endswith("_packets"))
        return sent - len(self.arrived) - counted
