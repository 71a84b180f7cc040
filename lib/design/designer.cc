#include <pilotloop/design/designer.h>

namespace pilotloop {

void equalise_power(Out pilots)
{
    auto all = pilots.eigen();
    const double share = all.squaredNorm() / static_cast<double>(pilots.cols);
    // Each plane rotation settles one column against a later one on the other side of the mean.
    for (Index col = 0; col + 1 < pilots.cols; ++col) {
        const double excess = all.col(col).squaredNorm() - share;
        Index partner = col;
        double other = 0.0;
        while (excess * other >= 0.0 && ++partner < pilots.cols)
            other = all.col(partner).squaredNorm() - share;
        if (partner == pilots.cols)
            continue;
        const double overlap = all.col(col).dot(all.col(partner)).real();
        const double root = std::sqrt(overlap * overlap - excess * other);
        const double angle = std::atan2(-excess, overlap + std::copysign(root, overlap));
        const double cosine = std::cos(angle), sine = std::sin(angle);
        for (Index row = 0; row < pilots.rows; ++row) {
            const Complex first = all(row, col), second = all(row, partner);
            all(row, col) = cosine * first + sine * second;
            all(row, partner) = cosine * second - sine * first;
        }
    }
}

/// A direction without power is a saddle of f, so every start gets a little of each.
void Designer::perturb(double share)
{
    const double size = std::sqrt(share * inner(last_, last_) / (2.0 * last_.size()));
    std::uint64_t bits = 0;
    for (Index i = 0; i < last_.size(); ++i, bits >>= 2) {
        if (i % 32 == 0)
            bits = random_();
        last_(i) += size * Complex(2.0 * (bits & 1) - 1.0, 1.0 * (bits & 2) - 1.0);
    }
}

double Designer::design(Out pilots, double power, Stopping stopping)
{
    const Index useful = std::min(pilots.rows, pilots.cols);
    if (last_.rows() != pilots.rows || last_.cols() != useful) {
        last_.setIdentity(pilots.rows, useful); // the basis lists its strongest directions first
        stopping.progress *= 1e-3;
    }
    perturb(0.02);
    const double value = ascent_.maximise(objective_, last_, power, stopping);
    pilots.eigen().leftCols(useful) = last_;
    pilots.eigen().rightCols(pilots.cols - useful).setZero();
    equalise_power(pilots);
    return value;
}

} // namespace pilotloop
