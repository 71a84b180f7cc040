// What only the emulator and the monitor may compute, since it takes the true channel.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

struct TruthScore {
    double beam_gain;    ///< |v h|^2
    double perfect_gain; ///< |h|^2
    double nmse;         ///< NaN for a channel of zeros
};

/// With `any_phase`, the NMSE forgives a common phase.
TruthScore against_truth(In channel, In weights, In estimate, bool any_phase);

struct DataScore {
    double signal, distortion; ///< the two sums of the measured SNR
    Index bit_errors;          ///< for QPSK
};

/// A receiver whose gain is 0 passes its samples on unequalised.
DataScore against_data(In sent, In equalised, Complex gain);

} // namespace pilotloop
