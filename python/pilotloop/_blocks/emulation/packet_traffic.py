"""The packets of `pilotloop run`, and their figures."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ..._link.link import LinkConfig, resolved
from ..._support.randomness import Stream, generator
from ..packets.packet_decoder import packet_decoder
from ..packets.packet_encoder import packet_encoder

_BYTES_A_DRAW = 2**16  # since a call of the generator costs more than a packet's bytes


def _random_packets(size: int, seed: int, user: int) -> Iterator[bytes]:
    rng = generator(seed, Stream.DATA, 1 + user)
    while True:
        drawn = rng.bytes(size * (1 + _BYTES_A_DRAW // size))
        yield from (drawn[at : at + size] for at in range(0, len(drawn), size))


class PacketTraffic:
    """An encoder that keeps one user's link full of random packets, and their decoder."""

    def __init__(self, config: LinkConfig, user: int) -> None:
        link = resolved(config)
        packets = _random_packets(link.packets.packet_bytes, link.frame.seed, user)
        self.encoder = packet_encoder(config, user=user, packets=packets)
        self.decoder = packet_decoder(config, user=user)


def figures_of(users: Sequence[PacketTraffic], seconds: float) -> dict[str, Any]:
    """Over so much air time. A packet that is on its way at the end is not counted."""
    encoders = [each.encoder.status() for each in users]
    decoders = [each.decoder.status() for each in users]

    def total(ends: Sequence[dict[str, Any]], name: str) -> int:
        return sum(end.get(name, 0) for end in ends)

    received = total(decoders, "packets")
    sent = received + total(encoders, "lost_packets")
    timed = [
        (encoder["latency_ms"], decoder["packets"], encoder["worst_latency_ms"])
        for encoder, decoder in zip(encoders, decoders, strict=True)
        if encoder.get("latency_ms") is not None
    ]
    timed_packets = sum(count for _, count, _ in timed)
    return {
        "sent_packets": sent,
        "received_packets": received,
        "packet_loss": 1 - received / sent if sent else None,
        "goodput_bps": 8 * total(decoders, "bytes") / seconds if seconds > 0 else None,
        "latency_ms": sum(mean * count for mean, count, _ in timed) / timed_packets
        if timed
        else None,
        "worst_latency_ms": max((worst for _, _, worst in timed), default=None),
        "segments": total(encoders, "segments"),
        "retransmissions": total(encoders, "retransmissions"),
        "schemes": dict(sum((Counter(each.get("schemes", {})) for each in encoders), Counter())),
    }
