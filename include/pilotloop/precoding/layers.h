#pragma once

#include <pilotloop/precoding/beams.h>
#include <pilotloop/tracking/estimator.h>

namespace pilotloop {

/// The rule for a user who is served alone. Several get the most SLNR, unless they are swept.
enum class BeamRule {
    snr,  ///< the paper's, for a receiver that is told its gain
    gain, ///< the most gain, for one that measures it
    sweep ///< ignores the feedback
};

/// On how many of `width` subcarriers to weigh a user's errors against so many layers' beams.
Index subcarriers_to_judge(const Estimator& user, Index width, Index layers);

/// The streams of the users that are served together, all with the same power: their beams, and
/// what each is expected to get. A user's `place` counts the calls of add().
class Layers {
public:
    void clear();
    /// A user's forecast, which must outlast its use here. The mean may have only some of the
    /// subcarriers, if all users have the same ones.
    void add(Estimator& user, In mean, In error, Index streams);
    Index count() const { return members_.back().first_layer + streams_.back(); }

    /// `step` chooses among the swept beams.
    void form(BeamRule rule, Block step);
    /// As BeamSolver::smooth(), which changes no SINR.
    void smooth();
    /// Brings the weights to unit norm.
    void normalise();
    /// Replaces the beams by those for a channel of which nothing is known.
    void take_first_beams();
    /// Of unit norm in the filters' basis, laid out as in beams.h. clear() leaves them, so they can
    /// be judged by other forecasts than they were formed from.
    Matrix& weights() { return weights_; }
    /// A user's beams as on the wire, with their share of the power.
    void to_wire(Index place, BeamRule rule, Out wire) const;

    /// The root of a user's mean received power for each stream, on the channel `mean`.
    double gain(Index place, In mean);
    /// The mean over the subcarriers, for a user with one stream.
    double predicted_snr(Index place, BeamRule rule);
    /// After a linear MMSE receiver, on each subcarrier of one stream after another.
    void predict_sinrs(Index place, BeamRule rule, RealVector& sinrs);

private:
    struct Member {
        Estimator* user;
        In mean, error;
        Index first_layer;
    };

    Index subcarriers() const;
    In beams_of(Index place) const;
    Out beams_of(Index place);
    void maximise_slnr();
    void sweep(Block step);
    void weigh_errors(Index place);

    std::vector<Member> members_;
    StreamCounts streams_;
    BeamSolver solver_;
    RealVector worth_, errors_;
    Square error_;
    Matrix weights_, stacked_, swept_, sampled_, images_, gains_;
    Vector sampled_errors_;
};

} // namespace pilotloop
