#pragma once

#include <pilotloop/sim/scores.h>

#include <utility>

namespace pilotloop {

/// What goes along the beams in a Monte Carlo run's blocks.
struct BeamTrial {
    Index users, streams; ///< the same for each user
    Matrix sent;          ///< a row for each subcarrier, and a column for each symbol of each layer
    Index references;     ///< each layer's first symbols
    double data_snr;
    bool measure_gain; ///< from the references. Otherwise the receiver is told the estimate's

    /// What one user makes of it, with a linear MMSE receiver. `channel` and `estimate` are that
    /// user's, `weights` all the users', and `noise` has a column for each symbol of each receive
    /// antenna. The second result is Re <c d, y - c d> over the data d, which is expected with the
    /// gain c and received as y.
    std::pair<DataScore, double> run(Index user, In channel, In weights, In estimate,
                                     In noise) const;
};

} // namespace pilotloop
