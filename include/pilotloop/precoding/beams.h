// The beamforming rules. A forecast has a column g-hat for each subcarrier of one receive antenna
// after another, user by user. Weights have a column for each subcarrier of one layer after
// another. The layers are the streams of one user after another.
#pragma once

#include <pilotloop/linalg/cholesky.h>
#include <pilotloop/tracking/kalman/fading.h>

namespace pilotloop {

/// How many streams each user has.
using StreamCounts = std::vector<Index>;

/// Keeps its work arrays, so that a step allocates nothing. `weights` come with their size.
class BeamSolver {
public:
    /// Regularised zero forcing with imperfect CSI, which maximises each user's SLNR (Sadek,
    /// Tarighat and Sayed, IEEE Trans. Wireless Commun., 2007): (G G^H + P + load I)^-1 G on each
    /// subcarrier. A user with several receive antennas gets the best mixes of its columns, one for
    /// each stream. For one user with one antenna, that is the paper's beam.
    void maximise_slnr(In forecast, Index subcarriers, const StreamCounts& streams, In error,
                       double load, Matrix& weights);
    /// Eigenbeamforming for one user: on each subcarrier, the top eigenvectors of G G^H + P.
    void maximise_gain(In forecast, Index subcarriers, In error, Matrix& weights);
    /// Makes one user's beams, which have unit norm, keep each stream's channel smooth across the
    /// band, and at the delay that it has. That may exchange streams and changes their phases.
    void smooth(In forecast, Index subcarriers, Out weights);
    /// Brings one user's beams to unit norm. In place of zeros the first stream takes `first_beam`,
    /// and the others take sweeping beams.
    void normalise(const Vector& first_beam, Index subcarriers, Out weights);
    /// w^H g-hat of one layer: a row a subcarrier, and a column a receive antenna.
    In gains(In weights, In forecast);
    /// |w^H g-hat|^2, as a sum over the receive antennas and a mean over the subcarriers.
    double received_power(In weights, In forecast);

private:
    void start_power_iteration(In forecast, Index subcarriers, In error);
    void orthonormalise(Index subcarriers, Out weights);
    void smooth_phase(In forecast, Out weights);
    Complex* dots(In a, In b);

    Cholesky factor_, coupling_;
    Matrix solved_, gram_, mix_, images_;
    Vector dots_, gains_; // they only grow
};

/// Cyclic shift `shift` of a Zadoff-Chu sequence, in every column. The N shifts are orthonormal, so
/// their mean gain on any channel is the mean antenna's. Each loads all antennas alike.
void sweeping_beam(Block shift, Out wire);

/// Each receive antenna's or each layer's column for subcarrier k.
template <class Scalar> Window<Scalar> on_subcarrier(Window<Scalar> all, Index k, Index subcarriers)
{
    return {&all(0, k), all.rows, all.cols / subcarriers, all.stride * subcarriers};
}

} // namespace pilotloop
