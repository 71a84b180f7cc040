"""The two ends of a link as hierarchical blocks."""

import time

from gnuradio import gr

from .._config.link import LinkConfig
from .._model.model import ChannelModel
from .base import require_config
from .deframer import deframer
from .framer import framer
from .kalman_beamformer import kalman_beamformer
from .pacing import Clock
from .pilot_designer import pilot_designer
from .recorders import SampleRecorder


def _ports(items: int = 1) -> gr.io_signature:
    return gr.io_signature(1, 1, gr.sizeof_gr_complex * items)


class transmitter(gr.hier_block2):
    """pilot_designer, kalman_beamformer and framer, wired together.

    Symbols in, antenna vectors out. Messages in: feedback. Messages out: frame, sent.
    """

    def __init__(
        self, config: LinkConfig, clock: Clock = time.monotonic, save_model: str | None = None
    ) -> None:
        gr.hier_block2.__init__(
            self, "transmitter", _ports(), _ports(require_config(config).antennas)
        )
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

    def set_config(self, config: LinkConfig) -> None:
        for part in (self.designer, self.beamformer, self.framer):
            part.set_config(config)


class receiver(gr.hier_block2):
    """Received samples in, equalised symbols out. Messages out: feedback.

    With a waveform, `record` names a SigMF recording to make of the samples.
    """

    def __init__(self, config: LinkConfig, record: str | None = None) -> None:
        gr.hier_block2.__init__(self, "receiver", _ports(), _ports())
        self.deframer = deframer(config)
        self.connect(self, self.deframer, self)
        if record:
            self.connect(self, SampleRecorder(config, record))
        self.message_port_register_hier_out("feedback")
        self.msg_connect(self.deframer, "feedback", self, "feedback")

    def status(self) -> dict[str, float]:
        """Counts of frames. With a waveform also of missed and mismatched ones, and overflows."""
        return self.deframer.status()
