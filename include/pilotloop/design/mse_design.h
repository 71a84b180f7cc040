#pragma once

#include <pilotloop/design/pilot_design.h>
#include <pilotloop/linalg/spectrum.h>

namespace pilotloop {

/// Sounds the directions in which the filter is least sure, with water-filling or at equal power.
class MseDesign : public PilotDesign {
public:
    MseDesign() = default;
    MseDesign(double power, bool equal_power) : power_(power), equal_power_(equal_power) {}

    void prepare(const DesignRequest& request) override;
    void solve(Out pilots) override;

    template <class Archive> void visit(Archive& archive)
    {
        archive(power_, equal_power_, next_start_);
    }

private:
    Spectrum least_known(Index count);

    double power_ = 1.0;
    bool equal_power_ = false, delayed_ = false;
    Matrix next_start_;
    JointPlan plan_;
};

} // namespace pilotloop
