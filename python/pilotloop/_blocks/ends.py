"""The two ends of a link as hierarchical blocks."""

import time
from typing import Any

from .._link.link import LinkConfig, resolved
from .radios.clock import Clock
from .receive.deframer import deframer
from .runtime.hierarchy import HierBlock, streams
from .transmit.framer import framer
from .transmit.kalman_beamformer import kalman_beamformer
from .transmit.pilot_designer import pilot_designer


class transmitter(HierBlock):
    """Sends data from many antennas, along a beam that it learns from the receiver's feedback.

    It sends in blocks. Each block starts with a few pilots, which are known symbols that probe the
    channel. The receiver returns its samples of them. A Kalman filter turns that into an estimate
    of the channel, from which the transmitter chooses the data's beam and the next pilots.

    Input: complex data symbols of about unit power, on one stream for each user. The message port
    feedback takes the reports of every receiver, and the acknowledgements of every packet_decoder.

    Output: a stream of vectors, each with one complex sample for every antenna. The message port
    frame describes each block to link_monitor, and sent gives its pilots to trace_recorder. grants
    goes to each packet_encoder whose rate the link is to choose. channel gives the channel
    estimates and the weights of one block in `channel_every`, as a PDU that figures_logger can
    save. All may stay unconnected.

    Args:
        config: the link's settings, from link_config(). The design, the beam and the SNRs may
            change while running.
        clock: a function that returns the time in seconds, which paces the frames in real time.
            radio_clock() makes one that follows a stock USRP Sink. A radio_sink lends its own.
        save_model: a .npz file to which the channel model, as learned so far, is written whenever
            the flowgraph stops. With several users, site.npz stands for site_user0.npz,
            site_user1.npz and so on. The file of the setting `model` is renewed, but no other is
            overwritten: if site.npz exists, the block takes site-1.npz, and so on.

    Attributes:
        designer, beamformer, framer: the pilot_designer, kalman_beamformer and framer inside.
    """

    def __init__(
        self, config: LinkConfig, clock: Clock = time.monotonic, save_model: str | None = None
    ) -> None:
        frame = resolved(config).frame
        super().__init__("transmitter", streams(frame.users), streams(1, frame.antennas))
        self.beamformer = kalman_beamformer(config, save_model)
        self.designer, self.framer = pilot_designer(config), framer(config, clock)
        self._parts = [self.designer, self.beamformer, self.framer]
        self.engine = self.beamformer.engine
        self.designer._use(self.engine)
        self.framer._use(self.engine)
        for user in range(frame.users):
            self.connect((self, user), (self.framer, user))
        self.connect(self.framer, self)
        self._expose(self.beamformer, inputs=["feedback"])
        self._expose(self.framer, outputs=["frame", "sent", "grants", "channel"])
        # Along these two wires, each block ends when the other does.
        self.msg_connect(self.framer, "sent", self.beamformer, "sent")
        self.msg_connect(self.beamformer, "beam", self.framer, "beam")

    def model(self) -> Any:
        """Returns the ChannelModel as learned so far, or a list with one for each user."""
        return self.engine.model()


class receiver(HierBlock):
    """Recovers one user's data symbols, and reports its samples of the pilots.

    It needs no model of the channel, since the transmitter does the estimating. With `waveform` on,
    it also finds the frames, corrects their timing and carrier offset, and measures the SNR, the
    array gain and the level.

    Input: complex samples, on one stream for each receive antenna.

    Output: a stream of equalised data symbols. The first of each block has a pilotloop_block tag.
    The message port feedback gives one PDU a block, which must reach the transmitter. view feeds
    receiver_dashboard, and may stay unconnected.

    Args:
        config: the link's settings, from link_config(). Reports are lost at random as
            `feedback_loss` says, which may change while running.
        record: the name of a SigMF recording to make of the input, for pilotloop decode. It has a
            channel for each antenna, and needs `waveform` on. No file is overwritten: if air
            exists, the block takes air-1, and so on.
        user: which of the link's users this receiver is, counted from 0.
    """

    def __init__(self, config: LinkConfig, record: str | None = None, *, user: int = 0) -> None:
        antennas = resolved(config).frame.receive_antennas
        super().__init__("receiver", streams(antennas), streams(1))
        self.deframer = deframer(config, user=user)
        for antenna in range(antennas):
            self.connect((self, antenna), (self.deframer, antenna))
        self.connect(self.deframer, self)
        if record:
            self.deframer._record_to(record)
        self._expose(self.deframer, outputs=["feedback", "view"])
        self._parts = [self.deframer]

    def status(self) -> dict[str, Any]:
        """Returns a dictionary that counts the frames received since the flowgraph started.

        With a waveform it also counts missed frames, frames with other settings, and the radio's
        overflows. `locked` then says whether frames are being found. `snr_db`, `array_gain_db` and
        `level_dbfs` are means over up to 200 frames. Without the lock the first two are None, and
        the level is that of the samples, if any come. A flowgraph that has stopped keeps its last
        figures.
        """
        return self.deframer.status()
