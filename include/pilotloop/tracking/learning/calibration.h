// Self-calibration: finds the phase that each antenna's front end adds, from covariances alone.
// With D = diag(phasors), the right phasors make every D^H R D block-Toeplitz. A slope across the
// array only turns all the angles, and cannot be found. Nor can an offset between polarisations.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// The covariances of channels that share the antennas, such as the taps of one user.
using Covariances = std::vector<In>;

class Calibration {
public:
    explicit Calibration(Vector phasors) : phasors_(std::move(phasors)) {}

    /// They are exactly 1 unless the covariances have clearly said otherwise.
    const Vector& phasors() const { return phasors_; }
    bool has_phases() const { return (phasors_.array() != Complex(1.0)).any(); }
    /// Improves the phasors, and keeps their slope and offset. It takes a few Cholesky factors for
    /// each strong covariance.
    void refine(const Covariances& covariances);

    template <class Archive> void visit(Archive& archive) { archive(phasors_, nats_); }

private:
    Vector phasors_;
    double nats_ = 0.0; // how much structure the covariances behind them had
};

/// From nothing, until they have settled.
Vector find_phasors(const Covariances& covariances);

/// At unit modulus, or ones if none are given. Throws unless there is a finite one for each
/// antenna.
Vector checked_phasors(const Vector& given, Index antennas);
/// out = D^H covariance D. `out` may be `covariance`.
void remove_phases(const Vector& phasors, In covariance, Out out);

} // namespace pilotloop
