"""The two ends of a link as hierarchical blocks."""

import time
from typing import Any

from gnuradio import gr

from .._config.link import LinkConfig, resolved
from .base import HierBlock
from .deframer import deframer
from .framer import framer
from .kalman_beamformer import kalman_beamformer
from .pacing import Clock
from .pilot_designer import pilot_designer
from .recorders import SampleRecorder


def _ports(count: int = 1, items: int = 1) -> gr.io_signature:
    return gr.io_signature(count, count, gr.sizeof_gr_complex * items)


class transmitter(HierBlock):
    """Designs each block's pilots, filters their feedback, and sends the data along the beam.

    Any complex symbols of about unit power in, on an input for each user; one vector of antenna
    samples an item out. Messages in: feedback, from every receiver. Messages out: frame, for
    link_monitor; sent, for trace_recorder.

    Args:
        config: from link_config(). The design, the beam and the SNRs may change while running.
        clock: in real time, gives the time in seconds. See radio_clock().
        save_model: a file for the model, as learned, whenever the flowgraph stops. With several
            users, site.npz stands for site_user0.npz, site_user1.npz and so on.

    Attributes:
        designer, beamformer, framer: the small blocks inside, which share one controller.
    """

    def __init__(
        self, config: LinkConfig, clock: Clock = time.monotonic, save_model: str | None = None
    ) -> None:
        frame = resolved(config).frame
        super().__init__("transmitter", _ports(frame.users), _ports(items=frame.antennas))
        self.designer = pilot_designer(config)
        self.beamformer = kalman_beamformer(config, save_model)
        self.framer = framer(config, clock)
        for user in range(frame.users):
            self.connect((self, user), (self.framer, user))
        self.connect(self.framer, self)
        self.msg_connect(self.beamformer, "state", self.designer, "state")
        self.msg_connect(self.designer, "pilots", self.framer, "pilots")
        self.msg_connect(self.beamformer, "beam", self.framer, "beam")
        self.msg_connect(self.framer, "sent", self.beamformer, "sent")
        self.message_port_register_hier_in("feedback")
        self.msg_connect(self, "feedback", self.beamformer, "feedback")
        for port in ("frame", "sent"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self.framer, port, self, port)

    def model(self) -> Any:
        """The ChannelModel in use, as learned so far, or a list with one for each user."""
        return self.beamformer.model()

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        self.framer.set_max_output_buffer(*port_and_items)

    def set_config(self, config: LinkConfig) -> None:
        for part in (self.designer, self.beamformer, self.framer):
            part.set_config(config)


class receiver(HierBlock):
    """Each receive antenna's samples in, equalised symbols out. Messages out: feedback.

    Args:
        config: from link_config().
        record: with a waveform, a SigMF recording to make, with a channel for each antenna.
        user: which of the link's users this is, from 0.
    """

    def __init__(self, config: LinkConfig, record: str | None = None, *, user: int = 0) -> None:
        antennas = resolved(config).frame.receive_antennas
        super().__init__("receiver", _ports(antennas), _ports())
        self.deframer = deframer(config, user=user)
        for antenna in range(antennas):
            self.connect((self, antenna), (self.deframer, antenna))
        self.connect(self.deframer, self)
        if record:
            recorder = SampleRecorder(config, record, user)
            for antenna in range(antennas):
                self.connect((self, antenna), (recorder, antenna))
        self.message_port_register_hier_out("feedback")
        self.msg_connect(self.deframer, "feedback", self, "feedback")

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """GNU Radio would not pass the cap on to the block inside."""
        self.deframer.set_max_output_buffer(0, port_and_items[-1])

    def status(self) -> dict[str, Any]:
        """Counts of frames. With a waveform also of missed and mismatched ones, and overflows.

        A waveform adds `locked`, and the last 200 frames' `snr_db`, `array_gain_db` and
        `level_dbfs`. These are None before the first frame, and stay when frames stop.
        """
        return self.deframer.status()
