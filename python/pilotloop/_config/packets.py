"""The packet layer's names and limits. include/pilotloop/packet/ has its formats."""

import itertools

# In the order of their numbers on the air.
MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam", "256qam")
CODE_RATES = ("1/2", "2/3", "3/4")
SCHEMES = tuple(itertools.product(MODULATIONS, CODE_RATES))
AUTO = "auto"
MAX_PACKET_BYTES = 65535


def scheme_numbers(modulation: str, code_rate: str) -> tuple[int | None, int | None]:
    """None for what the link is to choose."""
    return (
        None if modulation == AUTO else MODULATIONS.index(modulation),
        None if code_rate == AUTO else CODE_RATES.index(code_rate),
    )
