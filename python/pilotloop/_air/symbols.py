"""Symbols that both ends know, and the receiver's one-tap equaliser."""

import numpy as np

from .._checks import Array

QPSK = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2)


def chirp(length: int) -> Array:
    """A Zadoff-Chu sequence: unit modulus and a flat spectrum."""
    index = np.arange(length)
    return np.exp(-1j * np.pi * index * (index + length % 2) / max(length, 1))


def measured_gains(heard: Array, references: Array) -> Array:
    """One for each subcarrier, from (symbols, subcarriers)."""
    return np.asarray(references.conj() @ heard / len(references))


def equalise(heard: Array, gains: Array) -> Array:
    """A gain of 0 leaves its subcarrier as it is."""
    return np.asarray(heard / (gains + (gains == 0)))
