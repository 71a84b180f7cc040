"""The receiver's end of the return link."""

from typing import Any

from ..._link.link import LinkConfig, resolved
from ..._return_link.addresses import DEFAULT_ADDRESS, AddressLike, resolve
from ..._return_link.datagram import Layout, Refused
from ..._return_link.keys import KeyLike, load_key
from ..._return_link.replays import next_stamp
from ..runtime.base import LinkBlock
from ..runtime.messages import Malformed
from .message import NO_BLOCK, FeedbackMessages

_SENT_TO_RECOVER = 100  # datagrams in a row, after which a refusal is news again


class feedback_sender(LinkBlock):
    """Sends a receiver's feedback over UDP to a feedback_listener at the transmitter.

    Each message is one datagram. The block never waits, and either end may start first, stop and
    come back. Each user may have a sender, or several may share one.

    Input: the message port in takes feedback from the receiver, and from its packet_decoder.

    Args:
        config: the link's settings, from link_config().
        address: the listener's address, as HOST:PORT or udp://HOST:PORT. In Python it may also be
            (HOST, PORT).
        key: a secret that authenticates each datagram. Give one only if the listener has it too.
            file:PATH reads it from a file, and env:NAME from an environment variable. The word
            none is no key. In Python it may also be bytes.
    """

    def __init__(
        self, config: LinkConfig, address: AddressLike = DEFAULT_ADDRESS, key: KeyLike = None
    ) -> None:
        super().__init__("feedback_sender", config)
        frame = resolved(config).frame
        self._messages = FeedbackMessages(frame)
        self._address = resolve(address, listening=False)
        self._layout = Layout(frame, load_key(key))
        self._counts = {"sent": 0, "sent_bytes": 0, "unsent": 0}
        self._socket: Any = None
        self._sent_in_a_row = 0
        self._listen("in", self._on_feedback)

    def status(self) -> dict[str, int]:
        """Returns a dictionary of counts since the block was made.

        `sent` counts datagrams, and `sent_bytes` their bytes. `unsent` counts those that the
        network refused, and `malformed` the messages that were not usable feedback.
        """
        return self._counts | {"malformed": self.dropped_messages}

    def begin(self) -> None:
        # It stays unconnected, or a refusal from an absent listener would cost the next datagram.
        self._socket = self._address.open()
        self._socket.setblocking(False)

    def end(self) -> None:
        if self._socket:
            self._socket.close()

    def _on_feedback(self, message: Any) -> None:
        report = self._messages.read(message)
        if report.block == NO_BLOCK:
            return  # the next listener notices the silence by itself
        try:
            data = self._layout.write(report, next_stamp())
            self._counts["sent_bytes"] += self._socket.sendto(data, self._address.target)
            self._counts["sent"] += 1
            self._sent_in_a_row += 1
        except Refused as error:
            raise Malformed(str(error)) from None
        except OSError as error:  # the network may come back
            self._counts["unsent"] += 1
            if self._sent_in_a_row >= _SENT_TO_RECOVER:
                self._troubles.end_spell("unsent")
            self._sent_in_a_row = 0
            self._troubles.warn_once("unsent", f"cannot send to {self._address}: {error.strerror}")
