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

/// The NMSE of one user, with a column for each subcarrier of each receive antenna. With
/// `any_phase` it forgives a common phase, and a slope of the phase across the subcarriers.
double normalised_error(In channel, In estimate, Index subcarriers, bool any_phase);

/// For one user with one antenna. Each has a column for each subcarrier.
TruthScore against_truth(In channel, In weights, In estimate, bool any_phase);

struct DataScore {
    double signal, distortion; ///< the two sums of the measured SNR
    Index bit_errors;          ///< for QPSK
};

/// The symbols take the `gains` in turn. Where a gain is 0, the receiver passes its samples on
/// unequalised.
DataScore against_data(In sent, In equalised, In gains);

/// What goes along the beams in a Monte Carlo run's blocks.
struct BeamTrial {
    Index users;
    Matrix sent;      ///< a row for each subcarrier, and a column for each symbol of each user
    Index references; ///< each user's first symbols
    double data_snr;
    bool measure_gain; ///< from the references. Otherwise the receiver is told the estimate's

    /// What one user makes of it, by maximum-ratio combining. `channel` and `estimate` are that
    /// user's, `weights` all the users', and `noise` has a column for each symbol of each receive
    /// antenna. The second result is Re <c d, y - c d> over the data d, which is expected with the
    /// gain c and heard as y.
    std::pair<DataScore, double> run(Index user, In channel, In weights, In estimate,
                                     In noise) const;
};

} // namespace pilotloop
