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

    /// Empty for the antennas themselves.
    const Matrix& vectors() const { return vectors_; }
    /// Takes the part inside the basis out of a direction of h, and returns its coordinates.
    Vector remove_from(Out direction) const;
    /// The unit vector `coordinates` stands from now on for `direction`, which lies outside.
    void exchange(const Vector& coordinates, const Vector& direction);

    /// U g
    void to_antennas(In coordinates, Out out, double scale = 1.0) const;
    /// U^H h
    void from_antennas(In channels, Out coordinates) const;
    void to_wire(In coordinates, Out wire, double scale = 1.0) const;
    void from_wire(In wire, Out coordinates, double scale = 1.0) const;
    /// U P U^H, with `outside_power` in every other direction. It is exactly Hermitian.
    Matrix covariance(In inner, double outside_power) const;

private:
    Index antennas_;
    Matrix vectors_;
};

} // namespace pilotloop
