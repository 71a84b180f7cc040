#include <pilotloop/design/pilot_search.h>

namespace pilotloop {

/// A direction without power is a saddle of f, so every start gets a little of each.
void PilotSearch::perturb(double share)
{
    const double size = std::sqrt(share * inner(last_, last_) / (2.0 * last_.size()));
    std::uint64_t bits = 0;
    for (Index i = 0; i < last_.size(); ++i, bits >>= 2) {
        if (i % 32 == 0)
            bits = random_();
        last_(i) += size * Complex(2.0 * (bits & 1) - 1.0, 1.0 * (bits & 2) - 1.0);
    }
}

void PilotSearch::solve(Objective& objective, int iterations, Out pilots)
{
    Stopping stopping{tolerance_, 0.0, iterations, deadline_};
    const Index useful = std::min(pilots.rows, pilots.cols);
    if (last_.rows() != pilots.rows || last_.cols() != useful) {
        // A model's basis has its strongest directions first.
        last_.setIdentity(pilots.rows, useful);
        stopping.progress *= 1e-3;
        stopping.iterations = most_iterations;
    }
    perturb(0.02);
    ascent_.maximise(objective, last_, power_, stopping);
    pilots.eigen().leftCols(useful) = last_;
    pilots.eigen().rightCols(pilots.cols - useful).setZero();
}

} // namespace pilotloop
