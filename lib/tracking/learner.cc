#include <pilotloop/tracking/learner.h>

#include <pilotloop/tracking/shrinkage.h>

#include <algorithm>

namespace pilotloop {
namespace {

// Neighbouring blocks show nearly the same channel, so R takes in only one in so many.
constexpr Block refresh_interval = 8;
// The running mean spans this many radians of Doppler spread, some six cycles of the fading: a
// slow channel needs more blocks to show its directions.
constexpr double memory_radians = 40.0, shortest_memory = 100.0, longest_memory = 2000.0;
// It starts this short, in blocks, and grows by less than a block a block, because early
// estimates still echo the guess.
constexpr double weight_of_a_guess = 32.0, memory_growth = 0.3;
constexpr double memory_after_an_exchange = 400.0;
// Directions without power would never be sounded, so each keeps this share of the mean gain.
// It is more where the array's shape does not point to other directions.
constexpr double least_floor = 0.03, floor_without_a_line = 0.07;
// In a subspace it is more again, as all its directions were chosen. A given model has its own.
constexpr double floor_in_subspace = 0.12, floor_of_a_given_model = 1e-4;
// The channel has changed when the mean normalised innovation of so many blocks passes this.
constexpr double surprise_memory = 12.0, sudden_change = 3.0;
// After a restart the filter needs the first span to settle. A restart within the second is taken
// for the same change, still being learned.
constexpr Block blocks_between_restarts = 64, calm_spell = 200;
// The running mean is slow to find that a channel is far weaker than believed: so many refreshes
// in a row under this share of the mean gain show it.
constexpr std::size_t quiet_refreshes = 6;
constexpr double too_quiet = 0.03;

/// No less than a share of the noise, since a silent receiver shows nothing of the channel.
double heard_gain(In pilots, In samples, double noise)
{
    const double energy = pilots.eigen().squaredNorm();
    return energy > 0.0
               ? std::max(samples.eigen().squaredNorm(), 0.1 * noise * samples.rows) / energy
               : 0.0;
}

} // namespace

Learner::Learner(Tracker& tracker, Learning kind)
    : kind_(kind), guess_(tracker.dynamics().fading()), search_(guess_),
      moment_(tracker.dynamics().covariance()),
      weight_(kind == Learning::powers_only ? longest_memory : weight_of_a_guess)
{
    retune(tracker);
    tracker.reset(tracker.posterior().block);
}

bool Learner::learn(Tracker& tracker, In pilots, In samples, double noise,
                    const Innovation& innovation, const ChangeDetector& detector)
{
    const Block block = tracker.posterior().block;
    ++updates_;
    if (kind_ == Learning::powers_only) {
        if (updates_ % refresh_interval == 0)
            refresh(tracker.posterior());
        return updates_ % refresh_interval == 0 && retune(tracker);
    }
    phase_ *= innovation.turn;
    whitened_pilots_ = pilots.eigen() * (1.0 / std::sqrt(noise));
    whitened_samples_ = samples.eigen() * (std::conj(phase_) / std::sqrt(noise));
    search_.observe(block, whitened_pilots_, whitened_samples_, innovation.phase_variance,
                    tracker.dynamics().covariance());

    const double heard = heard_gain(pilots, samples, noise);
    surprise_ += (innovation.normalised - surprise_) / surprise_memory;
    if (updates_ >= next_restart_ && surprise_ > sudden_change &&
        (updates_ < blocks_between_restarts || !detector.is_only_noise(tracker.dynamics()))) {
        // A pilot along the beam hears up to `rank` times the mean gain.
        const bool louder = heard > 4.0 * moment_.rows() * mean_gain();
        restart(tracker, block, louder ? heard : mean_gain(), louder);
        tracker.predict(block, pilots);
        tracker.update(pilots, samples, noise);
        return true;
    }
    if (updates_ % refresh_interval)
        return false;
    if (recent_gains_.size() == quiet_refreshes)
        recent_gains_.erase(recent_gains_.begin());
    recent_gains_.push_back(heard);
    const double loudest = *std::max_element(recent_gains_.begin(), recent_gains_.end());
    if (recent_gains_.size() == quiet_refreshes && loudest > 0.0 &&
        loudest < too_quiet * mean_gain()) {
        restart(tracker, block, loudest, true);
        return true;
    }
    refresh(tracker.posterior());
    return retune(tracker);
}

void Learner::rescale(Complex gain)
{
    moment_ *= std::norm(gain);
    phase_ *= gain / std::abs(gain);
    recent_gains_.clear();
    search_.drop_open_piece();
}

void Learner::exchange(Tracker& tracker, const Vector& direction, double power)
{
    replace_direction(direction, power, moment_);
    search_.forget_direction(direction);
    tracker.forget_direction(direction, power);
    retune(tracker);
    // A channel whose directions move must also be let forget the old ones.
    weight_ = std::min(weight_, memory_after_an_exchange);
}

void Learner::start_afresh(Tracker& tracker, Block block, bool rescaled)
{
    if (kind_ == Learning::powers_only)
        return tracker.reset(block);
    restart(tracker, block, mean_gain(), rescaled);
}

void Learner::refresh(const Belief& posterior)
{
    const double memory =
        std::clamp(memory_radians / search_.spread(), shortest_memory, longest_memory);
    weight_ = std::min(weight_ + memory_growth * refresh_interval, memory);
    const double share = refresh_interval / weight_;
    blend(1.0 - share, moment_, share, posterior.present_covariance(), moment_);
    multiply_by_adjoint(posterior.present_mean(), posterior.present_mean(), moment_, share, 1.0);
}

/// What was learned no longer holds, and would keep the pilots from finding what does.
void Learner::restart(Tracker& tracker, Block block, double gain, bool rescaled)
{
    if (rescaled) // evidence gathered at the wrong scale would mislead
        search_ = FadingSearch(guess_);
    else if (updates_ > next_restart_ + calm_spell)
        search_.forget_evidence();
    moment_.setIdentity();
    moment_ *= gain;
    retune(tracker);
    tracker.reset(block);
    weight_ = weight_of_a_guess;
    surprise_ = 1.0;
    next_restart_ = updates_ + blocks_between_restarts;
}

/// Gives the tracker what has been learned, and returns whether its fading is new.
bool Learner::retune(Tracker& tracker)
{
    if (kind_ == Learning::over_antennas) {
        const Shrinkage shrinkage(moment_);
        const double line = shrinkage.line_likeness();
        shrunk_.resizeLike(moment_);
        shrinkage.apply(line, least_floor + floor_without_a_line * (1.0 - line) * (1.0 - line),
                        shrunk_);
    } else {
        const double floor =
            kind_ == Learning::in_subspace ? floor_in_subspace : floor_of_a_given_model;
        shrunk_ = (1.0 - floor) * moment_;
        shrunk_.diagonal().array() += floor * mean_gain();
    }
    tracker.set_covariance(shrunk_);
    const Vector &used = tracker.dynamics().fading().coefficients(),
                 &found = search_.fading().coefficients();
    if (used.size() == found.size() && used == found)
        return false;
    tracker.set_fading(search_.fading());
    return true;
}

} // namespace pilotloop
