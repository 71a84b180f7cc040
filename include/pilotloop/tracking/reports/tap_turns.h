#pragma once

#include <pilotloop/tracking/kalman/tap.h>

namespace pilotloop {

/// Chooses the taps that rest in each report. A weak tap's filter costs as much as a strong one's,
/// so under some level of power, taps take turns in proportion to their power.
class TapTurns {
public:
    /// `resting_power` is the share of the power that may rest in the mean report. A tap rests at
    /// all its receive `antennas` together.
    void choose(Taps& taps, Index antennas, double resting_power);

    template <class Archive> void visit(Archive& archive) { archive(credits_); }

private:
    double level_for(double resting_power) const;

    Eigen::ArrayXd powers_;
    std::vector<double> credits_; // the turns that each tap is owed
};

} // namespace pilotloop
