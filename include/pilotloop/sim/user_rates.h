// What each user gets on the true channel. The monitor and the Monte Carlo runs share this.
#pragma once

#include <pilotloop/precoding/beams.h>

namespace pilotloop {

/// The SNRs are means over the subcarriers and the streams, after a linear MMSE receiver for the
/// user's own streams, and count all other layers as noise. A rate is a mean over the subcarriers
/// of the streams' sum of log2(1 + SNR), and the users' rates add up to the sum rate.
struct UserScore {
    double beam_snr = 0.0, perfect_snr = 0.0;
    double nmse = 0.0; ///< NaN for a channel of zeros
    double rate = 0.0, perfect_rate = 0.0;
};

/// The perfect figures are those of the Precoder, for the same streams, given the channel.
class UserRates {
public:
    UserRates(Index users, Index subcarriers, bool any_phase);

    /// `channel` and `estimate` have a column for each subcarrier of each receive antenna of each
    /// user. `weights` has one for each subcarrier of each layer, as they go on the wire. A user
    /// without streams has rates of 0, and NaN for the rest.
    const std::vector<UserScore>& score(In channel, In weights, In estimate,
                                        const StreamCounts& streams, double data_snr);

private:
    void receive_perfect_beams(double data_snr);
    void add_subcarrier(double UserScore::* snr, double UserScore::* rate, double data_snr);

    Index subcarriers_;
    bool any_phase_;
    std::vector<UserScore> scores_;
    std::vector<Index> served_;
    StreamCounts streams_; // of those
    BeamSolver solver_;
    Square no_error_;
    Matrix ports_, beams_; // on one subcarrier
    Matrix received_;      // a row for each port of those served, and a column for each layer
};

} // namespace pilotloop
