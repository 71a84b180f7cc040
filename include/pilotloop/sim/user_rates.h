// What each user gets on the true channel. The monitor and the Monte Carlo runs share this.
#pragma once

#include <pilotloop/precoding/beams.h>
#include <pilotloop/sim/band_matrix.h>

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
    template <class Scalar> void receive_beams(const std::vector<UserLink<Scalar>>& users);
    void receive_perfect_beams(Index antennas, double data_snr);
    void mix_streams(BandMatrix& heard);
    void find_sinrs(double data_snr);
    void add_scores(double UserScore::* snr, double UserScore::* rate, double data_snr);

    Index subcarriers_;
    bool any_phase_;
    std::vector<UserScore> scores_;
    std::vector<Index> served_;
    StreamCounts streams_; // of those
    Index layers_ = 0;
    Matrix columns_, products_; // on one subcarrier
    BandMatrix received_;       // a row for each port of those served, and a column for each layer
    BandMatrix gram_, beams_;
    BandCholesky span_, loaded_;
    Eigen::ArrayXd scales_;
    Eigen::ArrayXXd sinrs_; // a column for each layer
};

} // namespace pilotloop
