#pragma once

#include <pilotloop/linalg/matrix.h>

#include <unsupported/Eigen/FFT>

namespace pilotloop {

/// The beams of the unitary DFT over the antennas' numbers, with the antennas' phases put in. A
/// path lies in a few of them on a line, and also on a panel that is numbered row by row, whatever
/// its shape and polarisations.
class DftBeams {
public:
    explicit DftBeams(Vector phasors) : phasors_(std::move(phasors))
    {
        fft_.SetFlag(fft_.Unscaled);
    }

    const Vector& phasors() const { return phasors_; }
    void set_phasors(const Vector& phasors) { phasors_ = phasors; }

    /// F^H D^H h
    Vector to_beams(In direction)
    {
        const Vector plain = direction.eigen().col(0).cwiseProduct(phasors_.conjugate());
        Vector beams(plain.size());
        fft_.fwd(beams.data(), plain.data(), plain.size());
        return beams * (1.0 / std::sqrt(beams.size()));
    }
    /// D F x
    Vector from_beams(const Vector& beams)
    {
        Vector plain(beams.size());
        fft_.inv(plain.data(), beams.data(), beams.size());
        return plain.cwiseProduct(phasors_) * (1.0 / std::sqrt(beams.size()));
    }
    Vector beam(Index index) { return from_beams(Vector::Unit(phasors_.size(), index)); }
    /// Of each beam's power, the share that lies outside these orthonormal columns.
    RealVector shares_outside(const Matrix& columns)
    {
        RealVector shares = RealVector::Ones(columns.rows());
        for (Index col = 0; col < columns.cols(); ++col)
            shares -= to_beams(columns.col(col)).cwiseAbs2();
        return shares;
    }

    template <class Archive> void visit(Archive& archive) { archive(phasors_); }

private:
    Vector phasors_;
    Eigen::FFT<double> fft_;
};

} // namespace pilotloop
