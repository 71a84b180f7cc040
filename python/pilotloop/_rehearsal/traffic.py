"""Numbered datagrams into the transmitter's socket, and a check of those that come out."""

import contextlib
import hashlib
import itertools
import socket
import threading
import time
from collections import deque

_BYTES, _NUMBER = 500, 8  # of a datagram, and of the number that it starts with
_MORE = 2  # datagrams in flight, beyond what the link has lately delivered


def _datagram(number: int) -> bytes:
    head = number.to_bytes(_NUMBER, "big")
    return head + hashlib.shake_128(head).digest(_BYTES - _NUMBER)


class Traffic:
    """Keeps the link busy and its queue short: a datagram should take `latency` seconds to cross.

    After that long without a delivery, it sends one more.

    Attributes:
        counts: the bytes that came whole and in order, and the packets that were lost or wrong.
    """

    def __init__(self, to_ports: list[int], from_port: int, latency: float) -> None:
        self.counts = {"bytes": 0, "lost": 0, "wrong": 0}
        self._to, self._latency = [("127.0.0.1", port) for port in to_ports], latency
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", from_port))
        self._socket.settimeout(latency)
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        expected, arrivals = 0, deque[float]()
        for number in itertools.count():
            for address in self._to:  # with several users, any may be the receiver's
                self._socket.sendto(_datagram(number), address)
            with contextlib.suppress(TimeoutError):
                while number + 1 >= expected + len(arrivals) + _MORE:
                    expected = self._check(self._socket.recv(2 * _BYTES), expected)
                    arrivals.append(time.monotonic())
                    while arrivals[0] < arrivals[-1] - self._latency:
                        arrivals.popleft()

    def _check(self, datagram: bytes, expected: int) -> int:
        number = int.from_bytes(datagram[:_NUMBER], "big")
        if number < expected or datagram != _datagram(number):
            self.counts["wrong"] += 1
            return expected
        self.counts["lost"] += number - expected
        self.counts["bytes"] += len(datagram)
        return number + 1
