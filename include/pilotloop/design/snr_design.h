#pragma once

#include <pilotloop/design/snr_objective.h>

#include <random>
#include <sstream>

namespace pilotloop {

/// Maximises the expected SNR directly, starting from the pilots of the block before.
class SnrDesign : public PilotDesign {
public:
    SnrDesign() = default;
    /// The search stops when two iterations add less than about `tolerance` of the objective, or
    /// after `seconds`.
    SnrDesign(double power, bool look_ahead, double tolerance, double seconds, std::uint64_t seed)
        : power_(power), tolerance_(tolerance), seconds_(seconds), look_ahead_(look_ahead),
          random_(seed)
    {
    }

    void prepare(Estimator& estimator, const DesignRequest& request) override;
    void solve(Out pilots) override;

    template <class Archive> void visit(Archive& archive)
    {
        std::stringstream stream;
        stream << random_;
        std::vector<char> text(std::istreambuf_iterator<char>(stream), {});
        archive(power_, tolerance_, seconds_, look_ahead_, last_, text);
        std::istringstream(std::string(text.begin(), text.end())) >> random_;
    }

private:
    void perturb(double share);

    double power_ = 1.0, tolerance_ = 0.0, seconds_ = 0.0;
    bool look_ahead_ = false;
    std::mt19937_64 random_;
    Deadline deadline_;
    SumOverTaps objective_;
    Ascent ascent_;
    Matrix last_;
};

} // namespace pilotloop
