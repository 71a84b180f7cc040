from typing import Any

from .._support.checks import Array

# Between PMT's serial form and the fields of a Report or an Acknowledgement.
class FeedbackFormat:
    def __init__(
        self,
        users: int,
        pilots: int,
        subcarriers: int,
        receive_antennas: int,
        link_id: int | None,  # None without a waveform
        bits: int | None,
        size_of_bits: int,  # in bytes
        /,
    ) -> None: ...
    def write_report(
        self,
        epoch: int,
        block: int,
        samples: Array | bytes | None,
        noise_variance: float | None,
        figures: tuple[float | None, ...],
        user: int,
        /,
    ) -> bytes: ...
    def write_acknowledgement(self, epoch: int, block: int, body: bytes, user: int, /) -> bytes: ...

    # The fields of either. A ValueError has the reason, and then the epoch, the block and the user
    # of a report that names them but cannot be used.
    def read(self, serial: bytes, /) -> tuple[Any, ...]: ...
