// What only the emulator and the monitor may compute, since it takes the true channel.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// The gains are means over the subcarriers.
struct TruthScore {
    double beam_gain;    ///< |v h|^2
    double perfect_gain; ///< |h|^2
    double nmse;         ///< NaN for a channel of zeros
};

/// Each has a column for each subcarrier. With `any_phase`, the NMSE forgives a common phase, and
/// a slope of the phase across the subcarriers.
TruthScore against_truth(In channel, In weights, In estimate, bool any_phase);

struct DataScore {
    double signal, distortion; ///< the two sums of the measured SNR
    Index bit_errors;          ///< for QPSK
};

/// The symbols take the `gains` in turn. Where a gain is 0, the receiver passes its samples on
/// unequalised.
DataScore against_data(In sent, In equalised, In gains);

/// What goes along the beam in a Monte Carlo run's blocks.
struct BeamTrial {
    Vector references; ///< one for each of the first symbols, on all its subcarriers
    Matrix data;       ///< a row for each subcarrier
    double data_snr;
    bool measure_gain; ///< from the references. Otherwise the receiver is told the estimate's

    /// Sends it, and equalises it. `noise` has a column a symbol. The second result is
    /// Re <c d, y - c d> over the data d, which is expected with the gain c and heard as y.
    std::pair<DataScore, double> run(In channel, In weights, In estimate, In noise) const;
};

} // namespace pilotloop
