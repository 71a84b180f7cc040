#include <pilotloop/precoding/precoder.h>

#include <algorithm>

namespace pilotloop {
namespace {

// A learned fading has been tested only over a few blocks, so the paper's beam, which leans on
// its error covariance, trusts it for only so many missing reports.
constexpr Block learned_horizon = 2;

/// `forecasts` are indexed by user.
template <class Source>
void list_layers(const Estimators& users, const StreamCounts& streams, Source& forecasts,
                 Layers& layers)
{
    layers.clear();
    for (std::size_t user = 0; user < users.size(); ++user) {
        if (streams[user] > 0)
            layers.add(*users[user], forecasts[user].mean, forecasts[user].error.view(),
                       streams[user]);
    }
}

/// A user with streams has yet to get its beam and its estimate.
void start_steering(Estimator& user, Block block, Index streams, Steering& own)
{
    const Index size = user.subspace().basis()->antennas() * user.band().subcarriers();
    own.block = block;
    own.streams = streams;
    own.data_snr = user.data_snr();
    own.innovation = user.model_fit().nis();
    own.rejected_reports = user.rejected_reports();
    own.weights.resize(size * std::max<Index>(streams, 1));
    own.estimate.resize(size * user.receive_antennas());
    if (streams == 0) {
        own.weights.setZero();
        own.estimate.setZero();
    }
    own.gain = own.predicted_snr = 0.0;
}

void set_estimate(Estimator& user, In mean, Steering& own)
{
    const Basis& basis = *user.subspace().basis();
    basis.to_antennas(mean, {own.estimate.data(), basis.antennas(), mean.cols, basis.antennas()});
}

} // namespace

void Precoder::hold(const Estimators& users, const Presence& freshest, Block due, Block delay)
{
    if (freshest.missing(due) <= 0 || freshest.newest_usable == held_since_)
        return;
    held_since_ = freshest.newest_usable;
    Block block = held_since_ + delay;
    for (const Estimator* user : users)
        block = std::max(block, user->block());
    held_.resize(users.size());
    for (std::size_t user = 0; user < users.size(); ++user)
        users[user]->forecast_in_basis(block, held_[user].mean, held_[user].error);
}

void Precoder::describe_beams(Index place, Estimator& user, In mean, Steering& own)
{
    const Index antennas = user.subspace().basis()->antennas();
    layers_.to_wire(place, rule_,
                    {own.weights.data(), antennas, own.weights.size() / antennas, antennas});
    set_estimate(user, mean, own);
    own.gain = layers_.gain(place, mean);
}

/// The paper's case, whose design has left a factor to reuse.
void Precoder::steer_one_filter(Estimator& user, bool with_sinrs, Steering& own)
{
    own.predicted_snr = user.snr_beam(own.block, layers_.weights(), one_filter_.mean);
    own.sinrs.setConstant(with_sinrs ? 1 : 0, own.predicted_snr);
    layers_.clear();
    layers_.add(user, one_filter_.mean, one_filter_.error.view(), 1);
    layers_.normalise();
    layers_.smooth();
    describe_beams(0, user, one_filter_.mean, own);
}

void Precoder::predict(Index place, BeamRule rule, bool with_sinrs, Steering& own)
{
    RealVector& sinrs = with_sinrs ? own.sinrs : sinrs_;
    if (with_sinrs || own.streams > 1)
        layers_.predict_sinrs(place, rule, sinrs);
    own.predicted_snr = own.streams > 1 ? sinrs.mean() : layers_.predicted_snr(place, rule);
}

void Precoder::steer(Forecasts& forecasts, Block step, const StreamCounts& streams,
                     const std::vector<Demand>& demands, const Presence& freshest, Block delay,
                     Beams& out)
{
    const Estimators& users = forecasts.users();
    const Block block = forecasts.block(), missing = freshest.missing(block - delay);
    const bool learns = users.front()->learns(), is_shared = users.size() > 1;
    // Without feedback the paper's beam would turn away from the channel, to where it has no error.
    const bool is_stale = missing > (learns ? learned_horizon : Presence::outage);
    const BeamRule rule = rule_ == BeamRule::snr && is_stale ? BeamRule::gain : rule_;
    // Neither a learned fading nor the nulls between users can be forecast through an outage.
    const bool holds =
        rule != BeamRule::sweep && missing > Presence::outage && (learns || is_shared);

    out.resize(users.size());
    Index layers = 0, last = 0;
    for (std::size_t user = 0; user < users.size(); ++user) {
        start_steering(*users[user], block, streams[user], out[user]);
        if (streams[user] == 0 && estimates_all_)
            set_estimate(*users[user], forecasts[user].mean, out[user]);
        if (streams[user] == 0 || !demands[user].rates)
            out[user].sinrs.resize(0);
        layers += streams[user];
        last = streams[user] > 0 ? user : last;
    }
    if (rule == BeamRule::snr && layers == 1 && users[last]->is_one_filter(block))
        return steer_one_filter(*users[last], demands[last].rates.has_value(), out[last]);

    if (holds) {
        hold(users, freshest, block - delay, delay);
        list_layers(users, streams, held_, layers_);
    } else {
        list_layers(users, streams, forecasts, layers_);
    }
    if (rule == BeamRule::sweep) {
        layers_.form(rule, step);
    } else if (freshest.newest_usable < 0 && !is_shared) {
        layers_.take_first_beams();
    } else {
        layers_.form(rule, step);
        layers_.smooth();
    }
    list_layers(users, streams, forecasts, layers_); // held beams meet the channel as it now is
    for (std::size_t user = 0, place = 0; user < users.size(); ++user) {
        if (streams[user] == 0)
            continue;
        describe_beams(place, *users[user], (holds ? held_[user] : forecasts[user]).mean,
                       out[user]);
        predict(place++, rule, demands[user].rates.has_value(), out[user]);
    }
}

} // namespace pilotloop
