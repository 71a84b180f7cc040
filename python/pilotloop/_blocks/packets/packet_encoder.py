"""Packets into a link."""

import contextlib
import math
import mmap
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pmt

from ... import _native
from ..._config.packets import MAX_PACKET_BYTES, SCHEMES, scheme_numbers
from ..._link.link import LinkConfig, resolved
from ..._support.checks import MAX_BLOCK, Array, integer, real
from ..runtime import tags
from ..runtime.base import DONE, LinkBlock
from ..runtime.cores import unpinned
from ..runtime.messages import Malformed
from .packet_stream import PacketStream

_FRAMES_BUFFERED, _MOST_BUFFERED = 16, 2**18  # the latter in symbols
# In symbols: GNU Radio's buffer, and the unit to which it would round a cap with a warning.
_USUAL_BUFFER, _PAGE = 8192, mmap.PAGESIZE // 8


class packet_encoder(LinkBlock):
    """Sends packets of bytes to one user, with a CRC and an error-correcting code.

    Connect the transmitter's port grants to this block, and the decoder's port feedback to the
    transmitter. The link then chooses the rate of each block, and sends again what was lost.
    Without those wires each packet is sent once. Packets wait while their user is absent or has no
    beam. The encoder ends once the block that feeds it has ended.

    Input: the message port pdus takes PDUs of 1 to 65,535 bytes. Others are refused with a warning.
    Their metadata is not sent. The message port grants comes straight from the transmitter.

    Output: complex symbols of unit power, for the transmitter. With grants the stream stays empty,
    since the transmitter then has each block coded as it leaves.

    Args:
        config: the link's settings, from link_config(). `modulation` and `code_rate` may change
            while running.
        user: which of the link's users the packets are for, counted from 0.
        packets: an iterable of bytes objects to send besides the PDUs. They are taken as the link
            has room, so none is dropped, and the stream ends after the last.
        queue_bytes: how many bytes may wait for the link. A PDU that does not fit is dropped and
            counted.
        queue_seconds: how long a PDU may wait, in air time, while more come than the link carries.
            One that has waited longer is dropped and counted.
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        user: int = 0,
        packets: Iterable[bytes] | None = None,
        queue_bytes: int = 2**22,
        queue_seconds: float = 0.06,
    ) -> None:
        super().__init__("packet_encoder", config, out_sig=[np.complex64])
        link = resolved(config)
        frame = link.frame
        self.user = integer("user", user, 0, frame.users - 1)
        capacity = integer("queue_bytes", queue_bytes, 1, 2**40)
        seconds = real("queue_seconds", queue_seconds, 0, 1e9)
        blocks = min(math.ceil(seconds / frame.block_duration), MAX_BLOCK)
        self._limits = f"queue_seconds {seconds:g} or queue_bytes {capacity}"
        self._sender = _native.PacketSender(
            self.user, frame.data_symbols, frame.most_streams, capacity, blocks
        )
        self._stream = PacketStream(frame.data_symbols * frame.streams)
        self._listed = None if packets is None else iter(packets)
        self._is_granted = False  # in this run or the last
        self._is_wired: bool | None = False  # by this run's framer; None once that is noted
        self._dropped = 0
        self._announced: _native.PacketWriter | None = None  # in this run's PACKETS tag
        self._listen("pdus", self._on_pdu)
        self._listen("grants", self._on_grant)
        buffered = min(_FRAMES_BUFFERED * frame.data_symbols * frame.streams, _MOST_BUFFERED)
        # A longer buffer would add latency, and a shorter one would wake this block too often.
        if buffered < _USUAL_BUFFER:
            self.gateway.set_max_output_buffer(0, math.ceil(buffered / _PAGE) * _PAGE)
        else:
            self.set_min_output_buffer(0, buffered)
        self._on_config()

    def status(self) -> dict[str, Any]:
        """Returns a dictionary of counts since the block was made.

        `packets` have been coded. `queued_packets` are waiting, or with grants not yet
        acknowledged. `dropped_packets` waited too long, or found the queue full. `refused_packets`
        were empty, too long, or not PDUs of bytes.

        With grants, `lost_packets` were given up. `segments` carried data, and `retransmissions`
        counts those that failed. `schemes` counts them by modulation and code rate. `latency_ms`
        and `worst_latency_ms` are the air time from the encoder to the decoder.
        """
        counts, unread = self._sender.counts(), operator.length_hint(self._listed or ())
        status: dict[str, Any] = {
            "packets": counts.packets + self._stream.packets,
            "queued_packets": counts.queued + self._stream.unsent() + unread,
            "dropped_packets": counts.dropped,
            "refused_packets": self.dropped_messages,
        }
        if not self._is_granted:
            return status
        latencies, block_ms = counts.latencies, 1e3 * self._timing.block_duration
        total = sum(blocks * count for blocks, count in latencies.items())
        used = zip(SCHEMES, counts.schemes, strict=True)
        return status | {
            "lost_packets": counts.lost,
            "segments": counts.segments,
            "retransmissions": counts.failed_segments,
            "schemes": {" ".join(scheme): count for scheme, count in used if count},
            "latency_ms": block_ms * total / counts.delivered if latencies else None,
            "worst_latency_ms": block_ms * max(latencies) if latencies else None,
        }

    def _take_grants(self) -> _native.PacketSender:
        """For the framer, as a run starts."""
        self._is_wired = True
        return self._sender

    def _follow(self, queue: _native.SymbolQueue) -> None:
        """For the framer's input that this block's symbols have reached."""
        self._stream.queue = queue

    def begin(self) -> None:
        self._sender.reopen()
        if self._listed is None:
            self._sender.pause()

    def _choose_mode(self) -> None:
        """Not in begin(), since blocks begin in no set order."""
        if self._is_wired is None:
            return
        is_wired, self._is_wired = self._is_wired, None
        if is_wired != self._is_granted and (self._stream.packets or self._sender.counts().packets):
            raise ValueError("its wires cannot change once it has sent packets: make a new encoder")
        self._is_granted = is_wired
        self._stream.restart()
        self._announced = None

    def end(self) -> None:
        while self.failure is None and not self.empty_p(pmt.intern("pdus")):
            self._drain("pdus")
        self._sender.finish()
        self._is_wired = False

    def _on_config(self) -> None:
        packets = resolved(self._live).packets
        named = scheme_numbers(packets.modulation, packets.code_rate)
        self._sender.fix(*named)
        self._stream.fix(*named)

    def _on_grant(self, message: Any) -> None:
        """It has woken this block, whose process() then makes use of the room."""
        self._choose_mode()
        if not self._is_granted:
            raise ValueError("its port grants must be wired straight to the transmitter's")

    def _on_pdu(self, pdu: Any) -> None:
        if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
            raise Malformed("a packet must be a PDU of bytes: a pair of metadata and a u8vector")
        if not self._accepts(pmt.length(pmt.cdr(pdu))):
            return
        self._choose_mode()
        self._sender.pass_time(self._stream.follow_framer())
        dropped = self._sender.offer(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
        if dropped > self._dropped:
            self._dropped = dropped
            why = f"more come than the link carries, and they pass {self._limits}"
            self._troubles.warn_once("full", f"is dropping packets: {why}")

    def _accepts(self, size: int) -> bool:
        if 1 <= size <= MAX_PACKET_BYTES:
            return True
        self.dropped_messages += 1
        fault = "too long" if size else "empty"
        limits = f"it must have 1 to {MAX_PACKET_BYTES} bytes, not {size}"
        self._troubles.warn_once(fault, f"refused a packet that is {fault}: {limits}")
        return False

    def _next_listed(self) -> bytes | None:
        for listed in self._listed or ():
            if self._accepts(len(packet := bytes(memoryview(listed)))):
                return packet
        return None

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        self._choose_mode()
        self._drain("pdus")
        # Taking the next of `packets` runs the user's code.
        with contextlib.nullcontext() if self._listed is None else unpinned:
            return self._supply_sender() if self._is_granted else self._write_symbols(outputs[0])

    def _supply_sender(self) -> int:
        wanted = 0 if self._listed is None else self._sender.wanted_bytes()
        while wanted > 0:
            if (packet := self._next_listed()) is None:
                self._sender.finish()  # this block stays, for PDUs, until the transmitter ends
                break
            self._sender.append(packet)
            wanted -= len(packet)
        return 0

    def _write_symbols(self, out: Array) -> int:
        stream, written = self._stream, self.nitems_written(0)
        self._sender.pass_time(stream.follow_framer())
        # One symbol more shows whether more follow.
        if not stream.code(len(out) + 1, lambda: self._sender.pop() or self._next_listed()):
            stream.tally(is_last=self._listed is not None)
        if not (count := stream.take(out)):
            return 0 if self._listed is None else DONE
        if self._announced is not stream.writer:
            self._announced = writer = stream.writer
            value = tags.private_value(self.unique_id(), writer.needed_snr)
            self.add_item_tag(0, written, tags.PACKETS, value)
        if stream.is_empty and self._listed is None:
            self.add_item_tag(0, written + count - 1, tags.PAUSE, pmt.PMT_T)
        return count
