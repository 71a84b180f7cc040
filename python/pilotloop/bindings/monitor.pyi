from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

def buffer_views(
    capsules: list[Any], items: list[np.dtype[Any]], counts: list[int], /
) -> list[NDArray[Any]]: ...

# A row has the fields of _Row, in _blocks/link_monitor.py.
class Monitor:
    def __init__(
        self,
        antennas: int,
        subcarriers: int,
        most_waiting: int,
        with_data: bool,
        count_bits: bool,
        any_phase: bool,
        /,
    ) -> None: ...
    def add_frames(self, reports: bytes, /) -> None: ...
    def add_truths(self, reports: bytes, /) -> None: ...
    def is_full(self) -> bool: ...
    def score(
        self,
        symbols: NDArray[Any],
        starts: Sequence[tuple[int, int, int, NDArray[Any] | complex]],
        /,
    ) -> list[tuple[Any, ...]]: ...
    def score_rest(self, last_block: int, /) -> list[tuple[Any, ...]]: ...
    def newest_vectors(self) -> tuple[NDArray[Any], ...]: ...
