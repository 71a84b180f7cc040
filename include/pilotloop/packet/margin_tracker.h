#pragma once

#include <pilotloop/packet/rate_forecast.h>

namespace pilotloop {

/// The outer loop of link adaptation: a posterior over a grid of Margins, from each segment's fate.
///
/// The usual fixed steps aim at one error rate. They would take bursts of interference for a low
/// SNR, and would wind up while the fastest scheme never fails.
class MarginTracker {
public:
    MarginTracker();

    void observe(double spare_db, bool is_decoded);
    /// A slot has passed, in which the margin may have drifted or jumped. Returns the mean, with a
    /// spread that includes the doubt about it.
    Margin advance();

private:
    /// A row for each margin, and a column for each spread and loss.
    Eigen::ArrayXXf posterior_, scratch_;
};

} // namespace pilotloop
