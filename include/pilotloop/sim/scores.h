// Scores against the true channel and the data that was sent, which only a simulation knows.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// Both parts of a number in double precision, which then share each instruction.
template <class Real> Eigen::Array2d parts_of(const std::complex<Real>& value)
{
    return Eigen::Array<Real, 2, 1>::Map(reinterpret_cast<const Real*>(&value))
        .template cast<double>();
}

/// The NMSE of one user, with a column for each subcarrier of each receive antenna. With
/// `any_phase` it forgives a common phase, and a slope of the phase across the subcarriers.
template <class Scalar>
double normalised_error(Window<const Scalar> channel, Window<const Scalar> estimate,
                        Index subcarriers, bool any_phase);

struct MeasuredPowers {
    double signal, distortion; ///< the two sums of the measured SNR
};

/// The symbols take the `gains` in turn. Where a gain is 0, the receiver passes its samples on
/// unequalised.
template <class Scalar>
MeasuredPowers measured_powers(const Scalar* sent, const Scalar* equalised, Index count, In gains);

struct DataScore : MeasuredPowers {
    Index bit_errors; ///< for QPSK
};

DataScore against_data(In sent, In equalised, In gains);

} // namespace pilotloop
