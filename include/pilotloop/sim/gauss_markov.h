#pragma once

#include <pilotloop/tracking/kalman/basis.h>
#include <pilotloop/tracking/kalman/fading.h>

namespace pilotloop {

/// A true channel h = U (amplitudes g), where each entry of g is an autoregression of unit power.
/// Several echoes may share U, each with its own column of amplitudes, of g and of h.
class GaussMarkov {
public:
    /// `past` has all of g for the last blocks in its columns, newest first.
    GaussMarkov(Basis basis, Matrix amplitudes, Matrix past)
        : basis_(std::move(basis)), amplitudes_(std::move(amplitudes)), past_(std::move(past))
    {
    }

    const Basis& basis() const { return basis_; }
    Index echoes() const { return amplitudes_.cols(); }
    Index order() const { return past_.cols(); }
    /// Moves on by one block. `drive` is one column of CN(0, 1) draws.
    void step(const Fading& fading, In drive, Out channel);

private:
    Basis basis_;
    Matrix amplitudes_, past_;
    Vector now_;
};

} // namespace pilotloop
