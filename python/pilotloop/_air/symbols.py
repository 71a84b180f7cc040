"""Symbols that both ends know."""

import numpy as np

from .._support.checks import Array

QPSK = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2)


def chirp(length: int) -> Array:
    """A Zadoff-Chu sequence: unit modulus and a flat spectrum."""
    index = np.arange(length)
    return np.exp(-1j * np.pi * index * (index + length % 2) / max(length, 1))


def references(count: int, layer: int) -> Array:
    """A chirp's cyclic shifts are orthogonal, so no layer's references disturb another's."""
    return np.roll(chirp(count), layer)
