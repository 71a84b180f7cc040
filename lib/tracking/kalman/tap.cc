#include <pilotloop/tracking/kalman/tap.h>

namespace pilotloop {

void forecast_error(const Taps& taps, Block block, Square& sum, Square& work)
{
    double white = 0.0;
    bool is_first = true;
    for (const Tap& tap : taps) {
        const Tracker& tracker = tap.tracker;
        const Transition ahead = tracker.until(block);
        if (tap.is_weak) {
            white += tracker.rough_error(ahead);
            continue;
        }
        tracker.posterior().forecast_covariance(ahead, tracker.dynamics(), is_first ? sum : work);
        if (!is_first)
            blend(1.0, sum.padded(), 1.0, work.padded(), sum.padded());
        is_first = false;
    }
    sum.view().eigen().diagonal().array() += white / sum.order();
}

} // namespace pilotloop
