"""`eigen`, `orthogonal` and `random`: designs that ignore the feedback."""

import numpy as np

from .._checks import Array
from .._randomness import complex_normal
from .situation import Brief, Design, Outlook, Pilots


def dft_rows(block: int, count: int, antennas: int) -> Array:
    """The `count` rows of the DFT matrix whose turn it is."""
    frequencies = (block * count % antennas + np.arange(count)) / antennas
    return np.exp(2j * np.pi * np.outer(frequencies, np.arange(antennas)))


def eigen(brief: Brief) -> Design:
    def design(outlook: Outlook) -> Pilots:
        space = outlook.space
        used = min(brief.count, space.rank)
        powers = np.full(used, brief.power / used)
        return brief.from_directions(np.eye(space.rank, used), powers, space)

    return design


def orthogonal(brief: Brief) -> Design:
    def design(outlook: Outlook) -> Pilots:
        rows = dft_rows(outlook.block, brief.count, outlook.space.antennas)
        return brief.from_wire(brief.at_full_power(rows), outlook.space)

    return design


def random(brief: Brief) -> Design:
    def design(outlook: Outlook) -> Pilots:
        rows = complex_normal(brief.rng(outlook.block), brief.count, outlook.space.antennas)
        return brief.from_wire(brief.at_full_power(rows), outlook.space)

    return design
