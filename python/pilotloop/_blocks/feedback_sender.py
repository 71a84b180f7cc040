"""The receiver's end of the return link."""

from typing import Any

from .._config.link import LinkConfig, resolved
from .._return_link.addresses import DEFAULT_ADDRESS, AddressLike, resolve
from .._return_link.datagram import Layout, Refused, Report
from .._return_link.keys import KeyLike, load_key
from .._return_link.replays import next_stamp
from . import feedback
from .base import LinkBlock
from .messages import Malformed


class feedback_sender(LinkBlock):
    """Sends each feedback PDU to a feedback_listener, as one UDP datagram. Messages in: in.

    It never waits, and nobody need be listening. Each user may have its own, or several share one.

    Args:
        config: from link_config().
        address: the listener's, as "HOST:PORT", "udp://HOST:PORT" or (HOST, PORT).
        key: authenticates each datagram. Bytes, "file:PATH" or "env:NAME".
    """

    def __init__(
        self, config: LinkConfig, address: AddressLike = DEFAULT_ADDRESS, key: KeyLike = None
    ) -> None:
        super().__init__("feedback_sender", config)
        frame = resolved(config).frame
        self._decode = feedback.decoder(frame)
        self._address = resolve(address, listening=False)
        self._layout = Layout(frame, load_key(key))
        self._counts = {"sent": 0, "sent_bytes": 0, "unsent": 0}
        self._socket: Any = None
        self._listen("in", self._on_feedback)

    def status(self) -> dict[str, int]:
        """Counts since the block was made: sent, sent_bytes, unsent and malformed."""
        return self._counts | {"malformed": self.dropped_messages}

    def begin(self) -> None:
        # It stays unconnected, or a refusal from an absent listener would cost the next datagram.
        self._socket = self._address.open()
        self._socket.setblocking(False)

    def end(self) -> None:
        if self._socket:
            self._socket.close()

    def _on_feedback(self, message: Any) -> None:
        heard = self._decode(message)
        samples = heard.packed or heard.samples  # the receiver's own bits, never quantised again
        report = Report(
            heard.epoch, heard.block, samples, heard.noise_variance, heard.figures, heard.user
        )
        try:
            data = self._layout.write(report, next_stamp())
            self._counts["sent_bytes"] += self._socket.sendto(data, self._address.target)
            self._counts["sent"] += 1
        except Refused as error:
            raise Malformed(str(error)) from None
        except OSError as error:  # the network may come back
            self._counts["unsent"] += 1
            self._warn_once("unsent", f"cannot send to {self._address}: {error.strerror}")
