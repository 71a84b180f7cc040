"""Plane waves that leave a panel, and the model that suits them."""

import math
from dataclasses import dataclass

import numpy as np

from .._support.checks import Array
from .fading import jakes_coefficients
from .panel import Panel, elevation_spread

# Two poles that cover a spectrum of Doppler shifts, in units of the largest.
_POLE_DAMPING, _POLE_ANGLE = 0.2, 0.6
_SLOWEST_RESONANCE = 1e-4  # radians a block; slower poles cannot be told from unstable ones
# Below this, two poles forecast well enough, and more would slow a large array's filter.
_FASTEST_RESONANCE = 0.12


@dataclass(frozen=True, eq=False)
class Paths:
    panel: Panel
    gains: Array  # (paths, polarisations), for unit mean gain an antenna
    angles: Array  # (2, paths): the azimuths and the elevations at the start, in radians
    drifts: Array  # of those, in radians a block

    @classmethod
    def draw(
        cls,
        panel: Panel,
        count: int,
        rng: np.random.Generator,
        *,
        angle_deg: float,
        spread_deg: float,
        drift_deg: float,
    ) -> "Paths":
        """`drift_deg` is the fastest drift of an angle, in degrees a block."""
        spreads = np.array([[spread_deg], [elevation_spread(spread_deg)]])
        angles = np.array([[angle_deg], [0]]) + spreads * rng.uniform(-1, 1, (2, count))
        drifts = drift_deg * rng.uniform(-1, 1, (2, count))
        powers = rng.exponential(size=(count, 1))
        slants = rng.standard_normal((count, 4)).view(complex)[:, : panel.polarisations]
        slants /= np.linalg.norm(slants, axis=1, keepdims=True)
        gains = slants * np.sqrt(panel.polarisations * powers / powers.sum())
        return cls(panel, gains, np.radians(angles), np.radians(drifts))

    @property
    def powers(self) -> Array:
        return np.asarray(np.mean(np.abs(self.gains) ** 2, axis=1))

    def phases(self, block: int) -> Array:
        """(paths, 1, places), which the polarisations share."""
        return self.panel.phases(*(self.angles + block * self.drifts))[:, None]

    def waves(self) -> Array:
        """(paths, antennas), at the start."""
        waves = self.gains[:, :, None] * np.exp(1j * self.phases(0))
        return np.asarray(waves.reshape(len(waves), -1))

    def covariance(self) -> Array:
        waves = self.waves()
        return np.asarray(waves.T @ waves.conj())

    def coefficients(self, doppler: float) -> Array:
        """Of a fading that covers shifts up to `doppler` radians a block, and the drift's own."""
        fastest = doppler + float(np.abs(self.phases(1) - self.phases(0)).max())
        if not _SLOWEST_RESONANCE <= fastest < _FASTEST_RESONANCE:
            return jakes_coefficients(fastest)
        radius = math.exp(-_POLE_DAMPING * fastest)
        return np.array([2 * radius * math.cos(_POLE_ANGLE * fastest), -(radius**2)])
