"""What a reader is asked for, and what all readers share."""

from dataclasses import dataclass


@dataclass
class Request:
    variable: str | None = None
    antennas: int | None = None
    square: bool = False  # a covariance is wanted
    layout_is_known: bool = False  # set by a reader whose format says which axis is which

    def choose(self, sizes: dict[str, int]) -> str:
        """The one array that is meant. A scalar beside it, such as a sample rate, is no rival."""
        arrays = sorted(name for name, size in sizes.items() if size > 1)
        scalars = sorted(name for name, size in sizes.items() if size == 1)
        if self.variable is not None:
            if self.variable.strip("/") in arrays + scalars:
                return self.variable.strip("/")
            held = ", ".join(arrays + scalars) or "none"
            raise ValueError(f"variable {self.variable} is not among its numeric arrays: {held}")
        names = arrays or scalars
        if not names:
            raise ValueError("it holds no numeric array")
        if len(names) > 1:
            raise ValueError(
                f"it holds several arrays ({', '.join(names)}): name one with variable"
            )
        return names[0]


def require_whole(have: int, need: int, row_bytes: int) -> None:
    if have < need:
        raise ValueError(
            f"the file is cut off in row {have // max(row_bytes, 1)} (counting from 0): "
            f"it has {have} of its {need} bytes of data"
        )
