// What each user gets on the true channel. The monitor and the Monte Carlo runs share this.
#pragma once

#include <pilotloop/precoding/beams.h>
#include <pilotloop/sim/lanes.h>

namespace pilotloop {

/// The SNRs are means over the subcarriers and the streams, after a linear MMSE receiver for the
/// user's own streams, and count all other layers as noise. A rate is a mean over the subcarriers
/// of the streams' sum of log2(1 + SNR), and the users' rates add up to the sum rate.
struct UserScore {
    double beam_snr = 0.0, perfect_snr = 0.0;
    double nmse = 0.0; ///< NaN for a channel of zeros
    double rate = 0.0, perfect_rate = 0.0;
};

/// One user's vectors, with a column for each subcarrier of one receive antenna, or of one stream,
/// after another. The weights are as they go on the wire.
template <class Scalar> struct UserLink {
    Window<const Scalar> channel, estimate, weights;
};

/// The perfect figures are those of the Precoder, for the same streams, given the channel.
class UserRates {
public:
    UserRates(Index users, Index subcarriers, bool any_phase);

    /// A user without weights has rates of 0, and NaN for the rest.
    template <class Scalar>
    const std::vector<UserScore>& score(const std::vector<UserLink<Scalar>>& users,
                                        double data_snr);
    /// For the columns of one user after another.
    const std::vector<UserScore>& score(In channel, In weights, In estimate,
                                        const StreamCounts& streams, double data_snr);

private:
    /// One user's, over its streams and the subcarriers so far.
    class Sums {
    public:
        void add(double sinr);
        double sinr() const { return sinr_; }
        double rate() const { return rate_ + std::log2(product_); }

    private:
        double sinr_ = 0.0, rate_ = 0.0;
        double product_ = 1.0; // of the terms 1 + SINR that are not in the rate yet
    };

    // These work on the subcarriers that are in the lanes.
    template <class Scalar>
    void receive_beams(const std::vector<UserLink<Scalar>>& users, Index first_subcarrier);
    void receive_perfect_beams(Index antennas, double data_snr);
    void mix_streams(LaneMatrix& heard);
    void add_sinrs(std::vector<Sums>& users, double data_snr);

    Index subcarriers_;
    bool any_phase_;
    std::vector<UserScore> scores_;
    std::vector<Index> served_;
    StreamCounts streams_; // of those
    Index layers_ = 0, used_lanes_ = 0;
    std::vector<Sums> achieved_, perfect_; // of those too
    Matrix columns_, products_;            // on one subcarrier
    LaneMatrix received_; // a row for each port of those served, and a column for each layer
    LaneMatrix gram_, beams_;
    LaneCholesky span_, loaded_;
};

} // namespace pilotloop
