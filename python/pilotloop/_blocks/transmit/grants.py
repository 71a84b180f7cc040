"""The framer's side of the wire to its packet encoders."""

from collections.abc import Callable
from typing import Any

import pmt

from ... import _native
from ..._link.link import resolved
from ..packets.packet_decoder import packet_decoder
from ..packets.packet_encoder import packet_encoder
from ..runtime import lifetime, messages
from ..runtime.base import LinkBlock

_PORT = pmt.intern("grants")
_OBSTACLES = {
    _native.Obstacle.no_lock: "its receiver does not report, or hears no frames",
    _native.Obstacle.no_acknowledgements: (
        "no acknowledgements come. Does the port feedback of its packet_decoder reach this "
        "transmitter, and has that decoder the right user?"
    ),
    _native.Obstacle.no_decoding: "its decoder cannot decode them. Is the SNR too low?",
}


def stall_in_words(user: int, obstacle: _native.Obstacle, may_end: bool) -> str:
    ending = f" The run ends if that lasts for {_native.Transmitter.blocks_to_end} blocks."
    reason = _OBSTACLES[obstacle]
    return f"is holding the packets of user {user}: {reason}{'' if reason[-1] == '?' else '.'}" + (
        ending if may_end else ""
    )


class Grants:
    """Those of one run. An encoder that takes them lends the framer its sender.

    A grant that went by message, and symbols that came back by stream, would add two threads to
    every block's way, and the rate would have to rest on an older forecast.

    Attributes:
        senders: by user.
    """

    def __init__(self, framer: LinkBlock, publish: Callable[[Any], None]) -> None:
        self._publish = publish
        readers = [reader for reader, _ in lifetime.readers(framer, "grants")]
        self._encoders = [each for each in readers if isinstance(each, packet_encoder)]
        users = [encoder.user for encoder in self._encoders]
        for encoder in self._encoders:
            if (count := users.count(encoder.user)) > 1:
                raise ValueError(
                    f"its grants go to {count} packet_encoder blocks with user {encoder.user}. "
                    "Give each its own, as the argument user"
                )
            if _sizes(encoder) != _sizes(framer):
                raise ValueError(
                    f"the packet_encoder of user {encoder.user} has a config for frames of another "
                    "size. Give it the transmitter's"
                )
        self.senders = {
            encoder.user: encoder._take_grants()
            for encoder in self._encoders
            if _may_be_acknowledged(framer, encoder.user)
        }
        if readers and not self._encoders:
            self.publish(0, 0, 0)  # an encoder behind a relay must learn that it cannot work

    def publish(self, user: int, block: int, room: int) -> None:
        for encoder in self._encoders:
            if encoder not in lifetime.running:  # or its queue would grow for good
                encoder.delete_head_nowait(_PORT)
        self._publish(messages.to_pmt({"user": user, "block": block, "bytes": room}))


def _sizes(block: LinkBlock) -> tuple[int, int]:
    frame = resolved(block._config).frame
    return frame.users, frame.data_symbols


def _may_be_acknowledged(framer: LinkBlock, user: int) -> bool:
    """A decoder in another flowgraph cannot be seen."""
    decoders = [
        each
        for each in lifetime.flowgraph_of(framer)
        if isinstance(each, packet_decoder) and each._config is framer._config and each.user == user
    ]
    if not decoders or any(each._has_listeners("feedback") for each in decoders):
        return True
    framer._troubles.warn(
        f"sends each packet of user {user} once, at a fixed rate: the port feedback of its "
        "packet_decoder is not connected"
    )
    return False
