#pragma once

#include <pilotloop/precoding/beams.h>
#include <pilotloop/precoding/demand.h>
#include <pilotloop/tracking/estimator.h>
#include <pilotloop/tracking/reports/presence.h>

namespace pilotloop {

/// The rule for a user who is served alone. Several get the most SLNR, unless they are swept.
enum class BeamRule {
    snr,  ///< the paper's, for a receiver that is told its gain
    gain, ///< the most gain, for one that measures it
    sweep ///< ignores the feedback
};

/// A user's beam in one block, and what the filter expects of it. Each vector has the antennas of
/// one subcarrier after another, and each figure is a mean over the subcarriers.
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

/// Forms the beams of any count of users, receive antennas and subcarriers from their estimators'
/// forecasts, also while feedback is missing. Several users must share one basis.
class Precoder {
public:
    using Users = std::vector<Estimator*>;
    /// Those of the users that get power, in their order, and the freshest of their records.
    struct Served {
        Users users;
        Presence presence;
    };

    void set_rule(BeamRule rule) { rule_ = rule; }
    void steer(const Users& all, const Served& served, Block block, Block delay, Beams& out);
    /// Keeps the beams for an outage. To be called before filters move on to `due` without a
    /// report.
    void hold(const Served& served, Block due, Block delay);
    /// Beams of unit norm in the filters' basis, laid out as in beams.h, until the next call.
    const Matrix& form(const Users& users, Block block, BeamRule rule);

    template <class Archive> void visit(Archive& archive)
    {
        archive(rule_, held_since_, held_weights_, held_means_);
    }

private:
    void forecast(const Users& users, Block block);
    void maximise_slnr(const Users& users);
    void sweep(const Users& users, Block block);
    double predicted_snr(const Users& users, Index place, BeamRule rule);
    void choose_beams(const Served& served, Block block, Block delay, bool is_shared);

    BeamRule rule_ = BeamRule::snr;
    BeamSolver solver_;
    std::vector<Matrix> means_; // of each served user, as are the next two
    std::vector<Square> errors_;
    std::vector<double> snrs_;
    RealVector worth_;
    Square error_;
    Matrix weights_, stacked_, images_;
    Block held_since_ = -1; // the report that the next two rest on
    Matrix held_weights_;
    std::vector<Matrix> held_means_;
};

} // namespace pilotloop
