#pragma once

#include <pilotloop/tracking/learning/shrinkage.h>
#include <pilotloop/tracking/learning/subspace_probe.h>

namespace pilotloop {

/// What the block-Toeplitz form of a uniform array makes of a covariance that is known only inside
/// a subspace.
///
/// A path between two DFT beams leaks into many, each too weak for a probe to find. But the beams
/// inside fix its angle, and the form spreads it over the rest.
class ArrayStructure {
public:
    /// `moment` is the covariance in `basis`, and `phasors` are the antennas'.
    ArrayStructure(const Basis& basis, const Matrix& moment, const Vector& phasors);

    /// The directions outside in which the form has the most power.
    std::vector<SubspaceProbe::Candidate> propose(const Basis& basis) const;
    /// U^H T U, for the form T at unit trace.
    Matrix form_in(const Basis& basis) const;
    /// How far the form is to be believed, from 0 to 1.
    double share() const { return form_.line_likeness(); }

private:
    Matrix times(const Matrix& columns) const;

    Vector phasors_;
    double power_;
    Matrix modes_; // the strongest eigenvectors of the moment, over the antennas
    ToeplitzOperator form_;
};

} // namespace pilotloop
