from .._checks import Array

def propagate(
    sent: Array, channel: Array, noise: Array, amplitude: float, heard: Array, /
) -> None: ...
def against_truth(
    channel: Array, weights: Array, estimate: Array, data_snr: float, any_phase: bool, /
) -> tuple[float, float, float]: ...  # beam SNR, perfect SNR, NMSE
def against_data(
    sent: Array, equalised: Array, gain: complex, /
) -> tuple[float, float, int, int]: ...  # signal, distortion, bit errors, bits
