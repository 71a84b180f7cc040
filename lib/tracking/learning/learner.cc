#include <pilotloop/tracking/learning/learner.h>

#include <pilotloop/tracking/learning/shrinkage.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {

// Neighbouring blocks show nearly the same channel, so R takes in only one in so many.
constexpr Block refresh_interval = 8;
// With patience it waits longer, until a block stands for this share of the running mean.
constexpr double patient_share = 0.08;
// The running mean spans this many radians of Doppler spread, some six cycles of the fading: a
// slow channel needs more blocks to show its directions.
constexpr double memory_radians = 40.0, shortest_memory = 100.0, longest_memory = 2000.0;
// The first guess counts as so many blocks. Each new block lengthens the memory by only this share
// of a block, so that early estimates, which still resemble the guess, are soon outweighed.
constexpr double weight_of_a_guess = 32.0, memory_growth = 0.3, largest_share = 0.25;
constexpr double memory_after_an_exchange = 400.0;
constexpr double radians_a_check = 0.4; // of the power, at most, with patience
// Directions without power would never be sounded, so each keeps this share of the mean gain.
// It is more where the array's shape does not point to other directions.
constexpr double least_floor = 0.03, floor_without_a_line = 0.07;
// In a subspace that is more again, as all its directions were chosen. A given model has its own.
constexpr double floor_without_a_form = 0.09, floor_of_a_given_model = 1e-4;
// Until taps are roughly known, their crosstalk and a poor timing would pass for fast fading.
constexpr Block reports_to_part_taps = 24;
// Learning works in bursts, every 8 and about every 32 reports. Users take those in turns, or
// together they would make a real-time link late.
constexpr Block stagger_step = 9, stagger_period = 32;
// The antennas' phases are refined ever more rarely, and most rarely where they have proved equal.
constexpr Block first_calibration = 52, least_calibration_interval = 16;
constexpr Block calibration_interval = 64, calibrated_interval = 256, age_over_interval = 8;

} // namespace

Learner::Learner(Taps& taps, Learning kind, Index user, Vector phasors, double narrowing_cost)
    : kind_(kind), stagger_(user * stagger_step % stagger_period),
      search_(taps.front().tracker.dynamics().fading(), narrowing_cost),
      calibration_(std::move(phasors)), next_calibration_(first_calibration + stagger_)
{
    for (Tap& tap : taps) {
        Record& record = records_.emplace_back();
        record.moment = tap.tracker.dynamics().covariance();
        // A given model stands until an exchange shows that the channel has left it.
        record.weight = kind == Learning::powers_only ? INFINITY : weight_of_a_guess;
        retune(record, tap.tracker);
        tap.restart(tap.tracker.posterior().block);
    }
}

Matrix Learner::moment() const
{
    Matrix sum = records_.front().moment;
    for (std::size_t index = 1; index < records_.size(); ++index)
        sum += records_[index].moment;
    return sum;
}

void Learner::learn(Taps& taps, double noise, Block patience)
{
    ++updates_;
    const Block settling = taps.size() > 1 ? reports_to_part_taps : 0;
    if (kind_ != Learning::powers_only && updates_ > stagger_ + settling)
        search_fading(taps, noise, patience);
    if (kind_ == Learning::over_antennas && updates_ >= next_calibration_)
        calibrate(patience);
    for (std::size_t index = 0; index < taps.size(); ++index) {
        if ((updates_ + stagger_ + index) % refresh_interval) // not all in one block
            continue;
        Record& record = records_[index];
        if (std::isinf(record.weight))
            continue;
        record.age += refresh_interval;
        if (record.age < patience * refresh_interval &&
            record.age < patient_share * record.weight && has_fading(taps[index].tracker))
            continue;
        refresh(record, taps[index].tracker.posterior());
        if (retune(record, taps[index].tracker))
            taps[index].planner.start_again();
    }
}

void Learner::check_power(Taps& taps, double noise, Block patience)
{
    const Block interval = std::clamp<Block>(radians_a_check / search_.spread(), 1, patience);
    if (updates_ % interval)
        return;
    const auto cure = shortfall_.observe(taps, noise, interval * search_.spread());
    for (std::size_t index = 0; cure && index < taps.size(); ++index) {
        Record& record = records_[index];
        const double white = cure->white * record.mean_gain();
        record.moment *= cure->kept;
        record.moment.diagonal().array() += white;
        record.weight = weight_of_a_guess;
        retune(record, taps[index].tracker);
        taps[index].planner.start_again();
    }
}

/// Each piece of evidence is of one tap. They take turns in proportion to their estimates' power.
void Learner::search_fading(const Taps& taps, double noise, Block patience)
{
    if (taps.size() > 1 && !search_.has_open_piece()) {
        RealVector powers(taps.size());
        for (Index index = 0; index < powers.size(); ++index)
            powers(index) =
                taps[index].is_weak
                    ? 0.0
                    : taps[index].tracker.posterior().present_mean().eigen().squaredNorm();
        powers /= powers.sum() + 1e-300;
        for (Index index = 0; index < powers.size(); ++index) {
            records_[index].credit += powers(index);
            if (records_[index].credit > records_[searched_].credit)
                searched_ = index;
        }
        records_[searched_].credit -= 1.0;
    }
    const Tap& tap = taps[searched_];
    if (tap.rests)
        return search_.drop_open_piece();
    // Probes may leave a single pilot inside, and tracking its phase would hide the fading.
    if (kind_ == Learning::in_subspace && tap.tracker.phase_variance() > 0.0 &&
        tap.pilots.cols() > 1 && (tap.pilots.colwise().squaredNorm().array() > 0.0).count() < 2)
        return;
    whitened_pilots_ = tap.pilots * (1.0 / std::sqrt(noise));
    whitened_samples_ = tap.samples * (1.0 / std::sqrt(noise));
    search_.observe(tap.tracker.posterior().block, whitened_pilots_, whitened_samples_,
                    tap.tracker.phase_variance(), tap.tracker.dynamics().covariance(), patience);
}

void Learner::calibrate(Block patience)
{
    Covariances moments;
    for (const Record& record : records_)
        moments.emplace_back(record.moment);
    calibration_.refine(moments);
    const Block longest = calibration_.has_phases() ? calibration_interval : calibrated_interval;
    next_calibration_ = updates_ + std::clamp(updates_ / age_over_interval,
                                              least_calibration_interval, patience * longest);
}

void Learner::rescale(Complex gain)
{
    for (Record& record : records_)
        record.moment *= std::norm(gain);
    search_.drop_open_piece();
    shortfall_.forget();
}

/// Nothing says which taps the new direction is strong in, so each gets its usual share.
void Learner::exchange(Taps& taps, const Vector& direction, double power)
{
    double total = 0.0;
    for (const Record& record : records_)
        total += record.mean_gain();
    if (form_.size())
        replace_direction(direction, power / (total * form_.rows()), form_);
    for (std::size_t index = 0; index < taps.size(); ++index) {
        Record& record = records_[index];
        const double own = power * (record.mean_gain() / total);
        replace_direction(direction, own, record.moment);
        taps[index].tracker.forget_direction(direction, own);
        retune(record, taps[index].tracker);
        taps[index].planner.start_again();
        // A channel whose directions move must also be let forget the old ones.
        record.weight = std::min(record.weight, memory_after_an_exchange);
    }
}

/// The form is that of all the taps together, so it says little of a tap that is unlike their sum.
void Learner::shrink_towards(Matrix form, double share)
{
    form_ = std::move(form);
    const Matrix sum = moment();
    for (Record& record : records_) {
        const double cosine = inner(record.moment, sum) / (record.moment.norm() * sum.norm());
        record.form_share = share * cosine * cosine;
    }
}

void Learner::refresh(Record& record, const Belief& posterior)
{
    const double memory =
        std::clamp(memory_radians / search_.spread(), shortest_memory, longest_memory);
    const double reports = std::exchange(record.age, 0);
    record.weight = std::min(record.weight + memory_growth * reports, memory);
    const double share = std::min(reports / record.weight, largest_share);
    blend(1.0 - share, record.moment, share, posterior.present_covariance(), record.moment);
    multiply_by_adjoint(posterior.present_mean(), posterior.present_mean(), record.moment, share,
                        1.0);
}

void Learner::restart(Taps& taps, Index index, double gain)
{
    Tracker& tracker = taps[index].tracker;
    const Index rank = tracker.dynamics().rank();
    records_.resize(taps.size());
    records_[index] = {gain * Matrix::Identity(rank, rank), weight_of_a_guess};
    retune(records_[index], tracker);
    shortfall_.forget();
}

/// Towards the Toeplitz form that the moment has without the antennas' phases.
void Learner::shrink(const Matrix& moment)
{
    const bool has_phases = calibration_.has_phases();
    shrunk_.resizeLike(moment);
    if (has_phases) {
        without_phases_.resizeLike(moment);
        remove_phases(phasors(), moment, without_phases_);
    }
    const Shrinkage shrinkage(has_phases ? without_phases_ : moment);
    const double line = shrinkage.line_likeness();
    shrinkage.apply(line, least_floor + floor_without_a_line * (1.0 - line) * (1.0 - line),
                    shrunk_);
    if (has_phases)
        remove_phases(phasors().conjugate(), shrunk_, shrunk_);
}

bool Learner::has_fading(const Tracker& tracker) const
{
    const Vector &used = tracker.dynamics().fading().coefficients(),
                 &found = search_.fading().coefficients();
    return used.size() == found.size() && used == found;
}

/// Gives the tracker what has been learned, and returns whether its fading is new.
bool Learner::retune(const Record& record, Tracker& tracker)
{
    if (kind_ == Learning::over_antennas) {
        shrink(record.moment);
    } else {
        const double own = 1.0 - record.form_share;
        const double floor = kind_ == Learning::in_subspace
                                 ? least_floor + floor_without_a_form * own * own
                                 : floor_of_a_given_model;
        shrunk_ = (1.0 - floor) * own * record.moment;
        if (record.form_share > 0.0)
            shrunk_ += (1.0 - floor) * record.form_share * record.moment.trace().real() * form_;
        shrunk_.diagonal().array() += floor * record.mean_gain();
    }
    tracker.set_covariance(shrunk_);
    if (has_fading(tracker))
        return false;
    tracker.set_fading(search_.fading());
    return true;
}

} // namespace pilotloop
