#pragma once

#include <pilotloop/tracking/learning/dft_beams.h>

namespace pilotloop {

/// Estimates of the channel's strongest directions, each entry with noise of power 1.
struct Modes {
    Matrix vectors;  ///< one a column, strongest first
    RealVector snrs; ///< of an entry of each
};

/// A running estimate of E[h g-hat^H], from probes. Its columns are R times those of the basis, so
/// a basis that follows them does a block power iteration, which needs nothing of the array's
/// shape.
class Sketch {
public:
    Sketch(Index antennas, Index rank);

    /// `channel` is a multiple of h, with white noise of this variance.
    void observe(const Vector& channel, double variance, In mean);
    Index rank() const { return sums_.cols(); }
    void forget(double kept);
    /// None before the first observation.
    Modes modes(Index most) const;

    template <class Archive> void visit(Archive& archive) { archive(sums_, noise_, power_); }

private:
    Matrix sums_, noise_; // noise_ is the covariance of a row of sums_
    double power_ = 0.0;  // the running mean of |g-hat|^2
};

/// How well a few beams explain the modes, under the beams' phasors.
struct SparseFit {
    SparseFit(const Modes& modes, DftBeams& beams);

    double nats;       ///< the log-likelihood's lead over that of white modes, for each antenna
    RealVector shares; ///< of the modes' power, in each beam
    Vector improved;   ///< the phasors after a step of expectation maximisation
};

} // namespace pilotloop
