#pragma once

#include <pilotloop/design/ascent.h>

#include <random>

namespace pilotloop {

/// Maximises each block's objective, starting from the pilots of the block before.
class PilotSearch {
public:
    static constexpr int most_iterations = 2000;
    /// A rough objective is not worth more: later blocks' pilots make up for what these leave.
    static constexpr int rough_iterations = 3;

    PilotSearch() = default;
    /// The search stops when two iterations add less than about `tolerance` of the objective, or
    /// after `seconds`.
    PilotSearch(double power, double tolerance, double seconds, std::uint64_t seed)
        : power_(power), tolerance_(tolerance), seconds_(seconds), random_(seed)
    {
    }

    void start_clock() { deadline_ = Deadline(seconds_); }
    /// The columns that it fills need not have equal power. Only the first search may take
    /// more than `iterations`.
    void solve(Objective& objective, int iterations, Out pilots);

    template <class Archive> void visit(Archive& archive)
    {
        archive(power_, tolerance_, seconds_, last_, random_);
    }

private:
    void perturb(double share);

    double power_ = 1.0, tolerance_ = 0.0, seconds_ = 0.0;
    std::mt19937_64 random_;
    Deadline deadline_;
    Ascent ascent_;
    Matrix last_;
};

} // namespace pilotloop
