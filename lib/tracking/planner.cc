#include <pilotloop/tracking/planner.h>

#include <stdexcept>

namespace pilotloop {

Planner::Flight Planner::find_last_plan(const Tracker& tracker, Flight begin, Flight end) const
{
    Fingerprint history = tracker.posterior().history;
    for (Flight sent = begin; sent != end; ++sent) {
        history = Belief::history_after_predict(history, sent->block, tracker.dynamics());
        if (history == plan_.history)
            return sent;
        history = Belief::history_after_condition(history, sent->pilots, 1.0);
    }
    return end;
}

const Belief& Planner::plan(const Tracker& tracker, Block block,
                            const std::vector<InFlight>& in_flight)
{
    const Transition ahead = tracker.until(block);
    Block earlier = tracker.posterior().block;
    for (const InFlight& sent : in_flight) {
        if (sent.block <= earlier || sent.block >= block)
            throw std::invalid_argument("pilots in flight must rise from the filter's block on");
        earlier = sent.block;
    }
    const Dynamics& dynamics = tracker.dynamics();
    const Flight end = in_flight.end();
    const auto block_of = [&](Flight sent) { return sent == end ? block : sent->block; };
    Flight sent = find_last_plan(tracker, in_flight.begin(), end);
    if (sent == end) {
        sent = in_flight.begin();
        plan_.predict(tracker.posterior(), block_of(sent), dynamics, scratch_);
    }
    blocks_counted_ = end - sent;
    for (; sent != end; ++sent) {
        plan_.condition(sent->pilots, 1.0, dynamics, scratch_);
        plan_.predict(plan_, block_of(sent + 1), dynamics, scratch_);
    }
    plan_.carry_mean(tracker.posterior().mean, ahead); // unlike the covariance, it has had news
    return plan_;
}

} // namespace pilotloop
