"""The true channels to every antenna of every user, and what each antenna receives."""

from collections.abc import Sequence

from .._config.parts import ChannelConfig, FrameConfig
from .._support.checks import Array
from .bands import Propagation, make_medium
from .channels import Channel, make_noise


class Downlink:
    """A port is one antenna of one user: user * receive_antennas + antenna."""

    def __init__(
        self, users: Sequence[ChannelConfig], propagations: Sequence[Propagation], seed: int
    ) -> None:
        self._channels, self._propagations = [Channel(user, seed) for user in users], propagations
        self._has_antenna_axis = users[0].receive_antennas > 1

    def at(self, block: int) -> list[tuple[Array, Array]]:
        """For each port, the true response and the medium's channel."""
        ports: list[tuple[Array, Array]] = []
        for channel, propagation in zip(self._channels, self._propagations, strict=True):
            parts = channel.at(block)
            ports += map(propagation.convert, parts if self._has_antenna_axis else [parts])
        return ports

    def set_speeds(self, users: Sequence[ChannelConfig]) -> None:
        for channel, user in zip(self._channels, users, strict=True):
            channel.set_speed(user)


class Ports:
    """They share one medium, and each has a noise of its own."""

    def __init__(
        self, frame: FrameConfig, propagations: Sequence[Propagation], seed: int, gain: float = 1.0
    ) -> None:
        self._medium = make_medium(frame, propagations)
        ports = range(len(propagations) * frame.receive_antennas)
        self._noises = [make_noise(frame, seed, port, gain) for port in ports]

    @property
    def waiting(self) -> int:
        """How many samples found no room in the last outputs, and will start the next."""
        return self._medium.ready

    def hear(
        self,
        sent: Array,
        frames: Sequence[tuple[int, Sequence[tuple[Array, Array]]]],
        outputs: Sequence[Array],
    ) -> int:
        """Returns how many items of each output it has filled. An OFDM frame's may lag a little
        behind what was sent, until that frame ends. A frame is its position, and Downlink.at().
        """
        channels = [(position, [channel for _, channel in ports]) for position, ports in frames]
        noises = [noise(len(sent)) for noise in self._noises]
        return self._medium.propagate(sent, channels, noises, outputs)
