// How the channel moves: g[l] = a_1 g[l-1] + ... + a_p g[l-p] + w[l], with Cov(w) = Q.
#pragma once

#include <pilotloop/tracking/fingerprint.h>

#include <cstdint>

namespace pilotloop {

using Block = std::int64_t;
constexpr int max_order = 4;
using LagMatrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, 0, max_order, max_order>;

/// Over some blocks the stacked state is multiplied by (carry x I) and gains noise (noise x Q).
struct Transition {
    LagMatrix carry, noise;
};

class Dynamics {
public:
    /// `covariance` is R in the tracker's basis: square, or one column if it is diagonal.
    /// `correlations` holds E[g[l] g[l-k]^*] / E|g|^2 for k < p, and Q = innovation R.
    Dynamics(const Matrix& covariance, const Vector& coefficients, const Vector& correlations,
             double innovation);

    Index rank() const { return covariance_.rows(); }
    Index order() const { return step_.carry.rows(); }
    /// The largest variance in R. Rounding errors are measured against it.
    double scale() const { return scale_; }
    Fingerprint fingerprint() const { return fingerprint_; }

    /// E[g[l] g[l-lag]^*] / E|g|^2, for a lag under the order.
    Complex correlation(Index lag) const { return correlations_(lag); }
    Transition transition(Block blocks) const;
    /// out += weight Q
    void add_process_noise(Complex weight, Out out) const;
    /// The covariance of the stacked state before any feedback.
    void stationary_covariance(Out out) const;

private:
    Matrix covariance_, process_noise_;
    Vector correlations_;
    Transition step_;
    double scale_;
    Fingerprint fingerprint_;
};

} // namespace pilotloop
