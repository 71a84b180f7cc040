// Linear shrinkage (Ledoit and Wolf, J. Multivariate Analysis, 2004) towards a Toeplitz form. It
// makes a covariance from few samples hold for more channels than those it came from.
#pragma once

#include <pilotloop/linalg/fft.h>
#include <pilotloop/tracking/learning/layout.h>

namespace pilotloop {

class Shrinkage {
public:
    /// Borrows `covariance`, which is over the antennas, and finds their layout from it.
    explicit Shrinkage(In covariance) : Shrinkage(covariance, find_layout(covariance)) {}
    Shrinkage(In covariance, const Layout& layout);

    /// The share of the correlations between antennas that the layout's uniform lines explain.
    double line_likeness() const;
    /// Mixes in the block-Toeplitz form of that layout, which is still semidefinite, and then a
    /// share `floor` of the mean gain in every direction.
    void apply(double line_share, double floor, Out out) const;

private:
    In covariance_;
    Layout layout_;
    // For each offset on the panel and each pair of polarisations, the entries' sum over the
    // places. Entry (i, j) belongs to toeplitz_(row_keys_[i] + column_keys_[j]).
    Vector toeplitz_;
    std::vector<Index> row_keys_, column_keys_;
};

/// The same form T of a covariance of low rank, for arrays too large to have either as a matrix. T
/// is a convolution across the antennas, so it is kept as a spectrum.
class ToeplitzOperator {
public:
    /// Of `left` `right`^H, where `right` has orthonormal columns. It works in single precision, so
    /// the trace should be near 1.
    ToeplitzOperator(In left, In right);

    /// As Shrinkage::line_likeness().
    double line_likeness() const { return likeness_; }
    /// T `columns`
    Matrix times(In columns) const;

private:
    void transform(In column, Eigen::MatrixXcf& padded, Eigen::MatrixXcf& spectrum) const;

    Layout layout_;
    Index size_; // of the transforms
    Fft forward_, backward_;
    std::vector<Index> seats_; // of the antennas in a padded matrix, with a column a polarisation
    Eigen::MatrixXcf spectra_; // a column for each pair of polarisations
    double likeness_;
};

} // namespace pilotloop
