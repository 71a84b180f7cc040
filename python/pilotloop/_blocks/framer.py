"""Puts pilots, reference symbols and beamformed data into frames of antenna vectors."""

import secrets
import struct
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from .._air import symbols
from .._checks import Array
from .._config.link import LinkConfig
from .._designs.open_loop import dft_rows
from .._designs.situation import Brief, pilot_power
from . import messages
from .base import DONE, LinkBlock, require_config
from .intake import Intake
from .layouts import Contents, SymbolLayout, WaveformLayout
from .messages import Malformed
from .outbox import Outbox
from .pacing import Clock, Pacer

EPOCHS = 255  # 1 to 255
_LONG_WAIT = 10  # seconds


class _FrameSource(LinkBlock):
    """A source, because only a source can sleep until a message comes."""

    def __init__(self, config: LinkConfig, clock: Clock) -> None:
        super().__init__("framer", config, out_sig=[(np.complex64, (config.antennas,))])
        self._settings, self._clock = config.settings, clock
        antennas = config.antennas
        self._listen_for(
            "pilots", messages.SENT, self._on_pilots, config.settings.pilots * antennas
        )
        self._listen_for("beam", messages.BEAM, self._on_beam, antennas, antennas)
        self._allow_waking()
        self._post_sent = self._post_to("sent", messages.SENT, required=True)
        self._post_frame = self._output("frame")
        self.intake = Intake(self._settings.data_symbols, self._wake)
        self._layout: SymbolLayout | WaveformLayout = (
            WaveformLayout(self._settings, config.antennas)
            if self._settings.waveform
            else SymbolLayout(self._settings)
        )
        self._references = symbols.chirp(self._settings.reference_symbols)
        # A receiver that outlives this process must not take the next one for it.
        self._epoch = secrets.randbelow(EPOCHS) if self._settings.realtime else 0
        self.late_blocks = self.idle_blocks = 0
        items_in_8_mb = 2**20 // config.antennas
        self.set_min_output_buffer(0, min(16 * self._settings.frame_items, items_in_8_mb))

    def begin(self) -> None:
        settings = self._settings
        self._epoch = self._epoch % EPOCHS + 1
        self._block = 0
        self._designs: deque[messages.Sent] = deque(maxlen=settings.delay + 4)
        self._beams: deque[messages.Beam] = deque(maxlen=settings.delay + 4)
        self._outbox, self._ending = Outbox(self), self._layout.ending()
        self._last_output = time.monotonic()
        self._open_pilots: Array | None = None
        self._late = False
        self._pacer: Pacer | None = None
        self._monitored = self._has_listeners("frame")
        strongest = self._config.model._space.vectors[:, 0].conj()
        self._beam = messages.Beam(
            self._epoch, -1, 0.0, 0.0, settings.data_snr, 1.0, 0, strongest, 0 * strongest
        )
        silence = np.zeros((settings.pilots, self._config.antennas), dtype=complex)
        self._post_sent(self._epoch, messages.START, silence)

    def end(self) -> None:
        self.intake.close()

    def _on_pilots(self, design: messages.Sent) -> None:
        self._keep(design, self._designs)

    def _on_beam(self, beam: messages.Beam) -> None:
        if beam.data_snr <= 0:
            raise Malformed("its data SNR is not positive")
        self._keep(beam, self._beams)

    def _keep(self, message: Any, queue: deque[Any]) -> None:
        if message.epoch != self._epoch:
            return
        if message.block > self._block + self._settings.delay + 1:
            raise Malformed(f"block {message.block} is too far ahead")
        queue.append(message)

    def _newest(self, queue: deque[Any]) -> Any:
        """Takes the newest message that is not for a later block, or None."""
        newest = None
        while queue and queue[0].block <= self._block:
            newest = queue.popleft()
        return newest

    def _fallback_pilots(self) -> Array:
        """One pilot holds the beam, and the rest sweep all directions."""
        settings = self._live.settings
        held = 0 if settings.sounding else 1 if settings.pilots > 1 else self._block % 2
        turn = self._block if settings.pilots > 1 else self._block // 2
        rows = dft_rows(turn, settings.pilots - held, self._config.antennas)
        brief = Brief(settings.pilots, pilot_power(settings.pilots, settings.pilot_snr_db))
        return brief.at_full_power(np.vstack([*[self._beam.weights] * held, rows]))

    def _open_frame(self, may_nap: bool) -> bool:
        """Sends the pilots of the next block, if they may go."""
        settings = self._settings
        if settings.realtime:
            if self._pacer is None:
                self._pacer = Pacer(self._clock, settings)
            designed = self._designs[-1].block if self._designs else -1
            if not self._pacer.is_due(self._block, designed, may_nap):
                if may_nap:
                    self._wake()
                return False
            if self._block % settings.batch == 0 or designed < self._block:
                self._drain("pilots", "beam")
        elif not (self.intake.holds(settings.data_symbols) or self.intake.finished):
            return False
        design = self._newest(self._designs)
        self._late = design is None or design.block != self._block
        if self._late and not settings.realtime:
            return False
        pilots = self._fallback_pilots() if design is None else design.pilots
        self._open_pilots = self._layout.limit(pilots.reshape(settings.pilots, -1))
        self._post_sent(self._epoch, self._block, self._open_pilots)
        self._outbox.add(*self._layout.opening(self._epoch, self._block, self._open_pilots))
        return True

    def _close_frame(self, pilots: Array) -> bool:
        """Sends the rest of the block, if its beam is there."""
        settings = self._settings
        self._beam = beam = self._newest(self._beams) or self._beam
        fresh = beam.block == self._block
        if not fresh and not settings.realtime:
            return False
        payload = data = self.intake.take(settings.data_symbols)
        if (missing := settings.data_symbols - len(data)) or settings.reference_symbols:
            payload = np.concatenate([self._references, data, np.zeros(missing)])
        air_time = self._pacer.air_time(self._block) if self._pacer else 0.0
        contents = Contents(pilots, payload, len(data), beam, air_time)
        piece, power_kept = self._layout.closing(self._epoch, self._block, contents)
        self._outbox.add(piece)
        self._report(beam, pilots, data, power_kept, late=self._late or not fresh)
        self._block += 1
        self._open_pilots = None
        return True

    def _report(
        self, beam: messages.Beam, pilots: Array, data: Array, power_kept: float, late: bool
    ) -> None:
        self.late_blocks += late
        self.idle_blocks += not len(data)
        if self._monitored:
            snrs = beam.predicted_snr * power_kept, beam.data_snr * power_kept
            head = self._epoch, self._block, late, False, time.monotonic(), *snrs
            body = struct.pack("=qq??ddddq", *head, beam.innovation, beam.lost_feedback)
            for array in (beam.weights, beam.estimate, pilots):
                body += struct.pack(f"={array.ndim}I", *array.shape[::-1])
                body += array.astype(complex).tobytes()
            body += struct.pack("=Q", len(data)) + data.astype(np.complex64).tobytes()
            self._post_frame(messages.wrap("frame", body))

    def _is_finished(self) -> bool:
        out_of_data = self.intake.finished and not self.intake.holds(1)
        return self._open_pilots is None and (out_of_data or self._block == self._config._blocks)

    def _advance(self, may_nap: bool) -> bool:
        if self._open_pilots is not None:
            return self._close_frame(self._open_pilots)
        if not self._is_finished():
            return self._open_frame(may_nap)
        ending, self._ending = self._ending, []
        self._outbox.add(*ending)
        return bool(ending)

    def _warn_if_stalled(self) -> None:
        """Lock-step has no time-outs, so it cannot tell slow feedback from none. The user can."""
        waiting = self._open_pilots is not None
        if waiting and time.monotonic() - self._last_output > _LONG_WAIT:
            self._warn_once(
                "stalled",
                f"has waited {_LONG_WAIT} s for the feedback of block "
                f"{self._block - self._settings.delay}. Is the delay too short for the path, "
                "or for samples that were lost on it?",
            )

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        out = outputs[0]
        produced = self._outbox.pour(out, 0)
        while produced < len(out) and self._advance(may_nap=produced == 0):
            produced = self._outbox.pour(out, produced)
        if produced:
            self._last_output = time.monotonic()
            return produced
        self._warn_if_stalled()
        return DONE if self._is_finished() and not self._ending else 0


class framer(gr.hier_block2):
    """Any complex symbols in; one vector of antenna samples an item out.

    Messages in: pilots, beam. Messages out: sent (to kalman_beamformer), frame (to link_monitor).
    In real time `clock` gives the time in seconds.
    """

    def __init__(self, config: LinkConfig, clock: Clock = time.monotonic) -> None:
        vector = gr.sizeof_gr_complex * require_config(config).antennas
        gr.hier_block2.__init__(
            self,
            "framer",
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, vector),
        )
        self._source = _FrameSource(config, clock)
        self.connect(self, self._source.intake)
        self.connect(self._source, self)
        for port in ("pilots", "beam"):
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self._source, port)
        for port in ("sent", "frame"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self._source, port, self, port)

    @property
    def late_blocks(self) -> int:
        """Blocks that left without their own pilots or beam."""
        return self._source.late_blocks

    @property
    def idle_blocks(self) -> int:
        """Blocks that left without data."""
        return self._source.idle_blocks

    @property
    def dropped_messages(self) -> int:
        return self._source.dropped_messages

    def set_config(self, config: LinkConfig) -> None:
        self._source.set_config(config)
