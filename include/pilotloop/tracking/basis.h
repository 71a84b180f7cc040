#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// The paper's U in h = U g, which carries columns between the filter's space and the antennas.
/// A column s goes on the wire as conj(U s), so that x^T h is s^H g.
class Basis {
public:
    /// The antennas themselves.
    explicit Basis(Index antennas) : antennas_(antennas) {}
    /// Orthonormal columns.
    explicit Basis(Matrix vectors) : antennas_(vectors.rows()), vectors_(std::move(vectors)) {}

    Index antennas() const { return antennas_; }
    Index rank() const { return vectors_.size() ? vectors_.cols() : antennas_; }

    /// U g
    void to_antennas(In coordinates, Out out, double scale = 1.0) const;
    void to_wire(In coordinates, Out wire, double scale = 1.0) const;
    void from_wire(In wire, Out coordinates, double scale = 1.0) const;
    /// U P U^H, exactly Hermitian.
    Matrix covariance(In inner) const;

private:
    Index antennas_;
    Matrix vectors_;
};

} // namespace pilotloop
