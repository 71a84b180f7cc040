#pragma once

#include <pilotloop/precoding/demand.h>
#include <pilotloop/precoding/forecasts.h>
#include <pilotloop/precoding/layers.h>
#include <pilotloop/tracking/reports/presence.h>

namespace pilotloop {

/// A user's beam in one block, and what the filter expects of it. Each vector has the antennas of
/// one subcarrier after another, and each figure is a mean over subcarriers and streams.
struct Steering {
    Block block = -1;
    Index streams = 1; ///< 0 if it is not served, and it then has the weights of one stream
    /// As on the wire, for one stream after another.
    Vector weights;
    /// The forecast on each subcarrier of one stream after another, for the choice of a rate. Only
    /// a user whose Demand has rates gets it.
    RealVector sinrs;
    Vector estimate; ///< of h, at one receive antenna after another
    double gain = 0.0, predicted_snr = 0.0, data_snr = 1.0, innovation = 1.0;
    Presence presence;
    Block rejected_reports = 0; ///< how many so far were too wild to be believed
    bool has_feedback = true;   ///< the report that was due for this block is in it
};

/// A Steering for each user. Their powers add up to 1 on each subcarrier.
using Beams = std::vector<Steering>;

/// Forms the beams of any count of users, streams, receive antennas and subcarriers from their
/// estimators' forecasts, also while feedback is missing. Several users must share one basis.
class Precoder {
public:
    void set_rule(BeamRule rule) { rule_ = rule; }
    BeamRule rule() const { return rule_; }
    /// Otherwise a user that is not served costs no forecast, and its estimate is zeros.
    void estimate_all_users() { estimates_all_ = true; }
    /// For the forecasts' block, with its sweep_step(). At least one user must have streams.
    /// `freshest` is the record of the user whose usable report is the newest.
    void steer(Forecasts& forecasts, Block step, const StreamCounts& streams,
               const std::vector<Demand>& demands, const Presence& freshest, Block delay,
               Beams& out);
    /// Keeps the forecasts for an outage. To be called before filters move on to `due` without a
    /// report.
    void hold(const Estimators& users, const Presence& freshest, Block due, Block delay);

    template <class Archive> void visit(Archive& archive)
    {
        archive(rule_, estimates_all_, held_since_, held_);
    }

private:
    void steer_one_filter(Estimator& user, bool with_sinrs, Steering& own);
    void describe_beams(Index place, Estimator& user, In mean, Steering& own);
    void predict(Index place, BeamRule rule, bool with_sinrs, Steering& own);

    BeamRule rule_ = BeamRule::snr;
    bool estimates_all_ = false;
    Layers layers_;
    Forecast one_filter_; // only its mean
    RealVector sinrs_;
    Block held_since_ = -1; // the report that the next rests on
    std::vector<Forecast> held_;
};

} // namespace pilotloop
