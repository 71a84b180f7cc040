"""A design of your own: pilotloop compare --designs snr,examples/own_design.py:beam_and_doubt"""

import numpy as np
from gnuradio import pilotloop


def beam_and_doubt(state: pilotloop.DesignState) -> np.ndarray:
    """Probes the present beam, and the directions that the filter knows least about."""
    direction = state.mean / (np.linalg.norm(state.mean) or 1)
    weighted = state.covariance + np.trace(state.covariance) * np.outer(direction, direction.conj())
    pilots = np.linalg.eigh(weighted)[1][:, -state.pilots :].conj().T
    return pilots * np.sqrt(state.energy / state.pilots)
