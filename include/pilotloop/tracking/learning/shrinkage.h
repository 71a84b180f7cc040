// Linear shrinkage (Ledoit and Wolf, J. Multivariate Analysis, 2004) towards a Toeplitz form. It
// makes a covariance from few samples hold for more channels than those it came from.
#pragma once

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
    Index places_;            // antennas of one polarisation
    double explicable_ = 1.0; // the share of the correlations that counts as a perfect likeness
    // For each offset on the panel and each pair of polarisations, the entries' sum over places_.
    // Entry (i, j) belongs to toeplitz_(row_keys_[i] + column_keys_[j]).
    Vector toeplitz_;
    std::vector<Index> row_keys_, column_keys_;
};

} // namespace pilotloop
