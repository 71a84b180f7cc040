"""The two ends of a link as hierarchical blocks."""

import time
from typing import Any

from gnuradio import gr

from .._config.link import LinkConfig, resolved
from .._model.model import ChannelModel
from .base import HierBlock
from .deframer import deframer
from .framer import framer
from .kalman_beamformer import kalman_beamformer
from .pacing import Clock
from .pilot_designer import pilot_designer
from .recorders import SampleRecorder


def _ports(items: int = 1) -> gr.io_signature:
    return gr.io_signature(1, 1, gr.sizeof_gr_complex * items)


class transmitter(HierBlock):
    """Designs each block's pilots, filters their feedback, and sends the data along the beam.

    Any complex symbols of about unit power in; one vector of antenna samples an item out.
    Messages in: feedback, from the receiver. Messages out: frame, for link_monitor; sent, for
    trace_recorder.

    Args:
        config: from link_config(). The design, the beam and the SNRs may change while running.
        clock: in real time, gives the time in seconds. See radio_clock().
        save_model: a file for the model, as learned, whenever the flowgraph stops.

    Attributes:
        designer, beamformer, framer: the small blocks inside, which share one controller.
    """

    def __init__(
        self, config: LinkConfig, clock: Clock = time.monotonic, save_model: str | None = None
    ) -> None:
        super().__init__("transmitter", _ports(), _ports(resolved(config).frame.antennas))
        self.designer = pilot_designer(config)
        self.beamformer = kalman_beamformer(config, save_model)
        self.framer = framer(config, clock)
        self.connect(self, self.framer, self)
        self.msg_connect(self.beamformer, "state", self.designer, "state")
        self.msg_connect(self.designer, "pilots", self.framer, "pilots")
        self.msg_connect(self.beamformer, "beam", self.framer, "beam")
        self.msg_connect(self.framer, "sent", self.beamformer, "sent")
        self.message_port_register_hier_in("feedback")
        self.msg_connect(self, "feedback", self.beamformer, "feedback")
        for port in ("frame", "sent"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self.framer, port, self, port)

    def model(self) -> ChannelModel:
        """The model in use, as learned so far."""
        return self.beamformer.model()

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        self.framer.set_max_output_buffer(*port_and_items)

    def set_config(self, config: LinkConfig) -> None:
        for part in (self.designer, self.beamformer, self.framer):
            part.set_config(config)


class receiver(HierBlock):
    """Received samples in, equalised symbols out. Messages out: feedback.

    With a waveform, `record` names a SigMF recording to make of the samples.
    """

    def __init__(self, config: LinkConfig, record: str | None = None) -> None:
        super().__init__("receiver", _ports(), _ports())
        self.deframer = deframer(config)
        self.connect(self, self.deframer, self)
        if record:
            self.connect(self, SampleRecorder(config, record))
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
