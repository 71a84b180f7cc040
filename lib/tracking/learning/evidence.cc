#include <pilotloop/tracking/learning/evidence.h>

#include <algorithm>

namespace pilotloop {

Evidence::Evidence(In pilots, In samples, In phase_errors, std::vector<Block> blocks, In covariance)
    : overlaps_(pilots.cols, pilots.cols), samples_(samples.eigen()), blocks_(std::move(blocks))
{
    Matrix spread(pilots.rows, pilots.cols);
    multiply(covariance, pilots, spread);
    adjoint_multiply(pilots, spread, overlaps_);
    for (Index col = 0; col < pilots.cols; ++col) {
        for (Index row = col; row < pilots.cols && blocks_[row] == blocks_[col]; ++row)
            overlaps_(row, col) += phase_errors(row, 0) * std::conj(phase_errors(col, 0));
    }
}

double Evidence::cost(const Fading& fading, Workspace& work) const
{
    const Vector correlations = fading.correlations(blocks_.back() - blocks_.front() + 1);
    const Index count = overlaps_.rows();
    work.covariance.resize(count);
    const Out covariance = work.covariance.view();
    for (Index col = 0; col < count; ++col) {
        for (Index row = col; row < count; ++row)
            covariance(row, col) = correlations(blocks_[row] - blocks_[col]) * overlaps_(row, col);
    }
    Matrix whitened = samples_;
    work.factor.factor(covariance, 1.0);
    work.factor.whiten(whitened);
    return whitened.squaredNorm() + work.factor.log_determinant();
}

double Evidence::signal_share() const
{
    const double noise = samples_.rows();
    return 1.0 - noise / std::max(noise, samples_.squaredNorm());
}

} // namespace pilotloop
