"""Symbols that both ends know, and the receiver's one-tap equaliser."""

import numpy as np

from .._checks import Array

QPSK = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2)


def chirp(length: int) -> Array:
    """A Zadoff-Chu sequence: unit modulus and a flat spectrum."""
    index = np.arange(length)
    return np.exp(-1j * np.pi * index * (index + length % 2) / max(length, 1))


def measured_gain(heard: Array, references: Array) -> complex:
    return complex(np.vdot(references, heard)) / len(references)


def equalise(heard: Array, gain: complex) -> Array:
    return heard * (1 / gain) if gain else heard
