#include <pilotloop/link/controller.h>

#include <algorithm>
#include <stdexcept>

namespace pilotloop {
namespace {

/// The delay and 256 blocks more, or fewer where those would pass 64 MB.
std::size_t blocks_to_remember(const ControllerSettings& settings, Index entries)
{
    return settings.delay + std::clamp<Index>((1 << 21) / (settings.pilots * entries), 8, 256);
}

} // namespace

Controller::Controller(const ControllerSettings& settings, std::vector<Estimator> users)
    : settings_(settings), antennas_(users.at(0).subspace().basis()->antennas()),
      receive_antennas_(users[0].receive_antennas()), band_(users[0].band()),
      memory_(blocks_to_remember(settings, antennas_ * band_.subcarriers())),
      scheduler_(users.size(), settings.delay)
{
    for (Estimator& user : users)
        users_.push_back({std::move(user)});
    for (User& user : users_)
        estimators_.push_back(&user.estimator);
    if (estimators_.front()->subspace().follows())
        subspace_tracker_.emplace(estimators_);
    demands_.assign(users_.size(), {true, settings.streams, settings.streams});
}

Controller::Entries::iterator Controller::first_from(Block block)
{
    return std::partition_point(entries_.begin(), entries_.end(),
                                [block](const Entry& entry) { return entry.block < block; });
}

const Controller::Entry* Controller::find(Block block) const
{
    const auto entry = const_cast<Controller*>(this)->first_from(block);
    return entry != entries_.end() && entry->block == block ? &*entry : nullptr;
}

Controller::Entry& Controller::insert(Block block)
{
    Entry& entry = *entries_.emplace(first_from(block));
    entry.block = block;
    entry.received.resize(users_.size());
    return entry;
}

bool Controller::pilots(Block block, Matrix& wire) const
{
    const std::lock_guard record(record_mutex_);
    const Entry* entry = find(block);
    if (entry)
        wire = entry->replaced.size() ? entry->replaced : entry->pilots.wire;
    return entry;
}

void Controller::sent(Block block, std::optional<In> wire)
{
    const std::lock_guard record(record_mutex_);
    const bool known = find(block);
    const auto is_past = [&](const User& user) { return block <= user.settled; };
    if (std::any_of(users_.begin(), users_.end(), is_past) || (block <= newest_sent_ && !known))
        throw std::invalid_argument("block " + std::to_string(block) +
                                    " is past: its feedback is used, or it was skipped (the newest "
                                    "block is " +
                                    std::to_string(newest_sent_) + ")");
    Entry& entry = known ? *first_from(block) : insert(block);
    if (wire || !known) {
        if (!entry.replaced.size())
            entry.replaced = entry.pilots.wire;
        entry.pilots = {};
        entry.pilots.wire = wire.value().eigen();
    }
    newest_sent_ = std::max(newest_sent_, block);
    // One more than the memory stays, so that the filter can still use it.
    while (static_cast<std::size_t>(first_from(newest_sent_) - entries_.begin()) > memory_) {
        for (User& user : users_)
            user.settled = std::max(user.settled, entries_.front().block);
        entries_.pop_front();
    }
}

bool Controller::shed(Block block)
{
    const std::lock_guard record(record_mutex_);
    const Entry* newest = find(newest_sent_);
    if (!newest || block <= newest_sent_ || find(block))
        return false;
    Matrix wire = newest->replaced.size() ? newest->replaced : newest->pilots.wire;
    Entry& entry = insert(block);
    entry.pilots.wire = std::move(wire);
    return entry.is_shed = true;
}

bool Controller::is_shed(Block block) const
{
    const std::lock_guard record(record_mutex_);
    const Entry* entry = find(block);
    return entry && entry->is_shed;
}

bool Controller::has_news(Block due) const
{
    const std::lock_guard record(record_mutex_);
    for (Index user = 0; user < users(); ++user) {
        for (auto entry = const_cast<Controller*>(this)->first_from(users_[user].settled + 1);
             entry != entries_.end() && entry->block <= due; ++entry) {
            if (entry->received[user] && !entry->is_shed)
                return true;
        }
    }
    return false;
}

bool Controller::Entry::update(Estimator& estimator, Index user)
{
    const auto& [samples, noise] = received[user];
    return estimator.update(block, pilots, samples,
                            noise > 0.0 ? std::optional(noise) : std::nullopt);
}

Receipt Controller::observe(const Report& report)
{
    const std::lock_guard record(record_mutex_);
    const Entry* known = find(report.block);
    if (report.block <= users_.at(report.user).settled || (known && known->received[report.user])) {
        ++ignored_;
        return Receipt::repeated_or_old;
    }
    if (!known || report.block > newest_sent_)
        return Receipt::not_sent;
    first_from(report.block)->received[report.user] = {report.samples.eigen(),
                                                       report.noise_variance.value_or(0.0)};
    return Receipt::accepted;
}

Block Controller::newest_sent() const
{
    const std::lock_guard record(record_mutex_);
    return newest_sent_;
}

bool Controller::has_report(Block block, Index user) const
{
    const std::lock_guard record(record_mutex_);
    const Entry* entry = find(block);
    return entry && entry->received.at(user);
}

bool Controller::has_reports(Block block) const
{
    const std::lock_guard record(record_mutex_);
    const Entry* entry = find(block);
    for (Index user = 0; entry && user < users(); ++user) {
        if (!entry->received[user] && is_present(users_[user]))
            return false;
    }
    return entry;
}

bool Controller::is_present(const User& user) const
{
    return std::all_of(users_.begin(), users_.end(), [&](const User& other) {
        return !user.presence.is_lost(other.presence.newest_report);
    });
}

void Controller::list_present()
{
    const std::lock_guard record(record_mutex_);
    present_.clear();
    freshest_ = {};
    for (User& user : users_) {
        if (!is_present(user))
            continue;
        present_.push_back(&user.estimator);
        if (user.presence.newest_usable > freshest_.newest_usable)
            freshest_ = user.presence;
    }
}

Block Controller::ignored_reports() const
{
    const std::lock_guard record(record_mutex_);
    return ignored_;
}

void Controller::set_demand(Index user, const Demand& demand)
{
    const std::lock_guard record(record_mutex_);
    demands_.at(user) = demand;
}

void Controller::set_frames(Index blocks_a_slot, std::function<Index(const StreamCounts&)> room)
{
    const std::lock_guard record(record_mutex_);
    frames_ = std::make_shared<const Frames>(Frames{blocks_a_slot, std::move(room)});
}

Index Controller::blocks_a_slot() const
{
    const std::lock_guard record(record_mutex_);
    return frames_ ? frames_->blocks_a_slot : 1;
}

bool Controller::take_due_report(Index index, Block due, std::size_t most)
{
    const std::lock_guard record(record_mutex_);
    User& user = users_[index];
    const bool full =
        static_cast<std::size_t>(first_from(newest_sent_ + 1) - entries_.begin()) > memory_;
    if (full)
        due = std::max(due, entries_.front().block);
    const Entry* next = nullptr;
    for (auto entry = first_from(std::min(due, newest_sent_) + 1);
         most > 0 && entry != entries_.begin() && (--entry)->block > user.settled;) {
        if (!entry->received[index])
            continue;
        // The report of a shed block still shows that its user is there.
        user.presence.newest_report = std::max(user.presence.newest_report, entry->block);
        if (!entry->is_shed) {
            next = &*entry;
            --most;
        }
    }
    if (next) {
        due_.pilots = next->pilots;
        due_.received.resize(users_.size());
        due_.received[index] = next->received[index];
        user.settled = next->block;
    } else if (full) {
        user.settled = std::max(user.settled, entries_.front().block);
    }
    due_.block = user.settled;
    return next;
}

void Controller::catch_up(Block due, std::size_t most)
{
    const std::lock_guard filter(filter_mutex_);
    bool misfits = false;
    for (Index index = 0; index < users(); ++index) {
        User& user = users_[index];
        for (std::size_t left = most; take_due_report(index, due, left); --left) {
            if (due_.update(user.estimator, index)) {
                const std::lock_guard record(record_mutex_);
                user.presence.newest_usable = due_.block;
            }
            if (subspace_tracker_)
                subspace_tracker_->observe(index, due_.pilots);
        }
        if (due_.block > user.estimator.block()) { // forecasts from far back would take ever longer
            list_present();
            precoder_.hold(estimators_, freshest_, due_.block, settings_.delay);
            user.estimator.advance(due_.block);
        }
        misfits = misfits || user.estimator.model_fit().misfits();
    }
    misfits_ = misfits;
}

/// Overdue reports count as lost, and those that wait for the filter as still to come.
void Controller::list_in_flight(Index index, Block block)
{
    const std::lock_guard record(record_mutex_);
    auto& [estimator, soundings, in_flight, settled, presence] = users_[index];
    const Block first = std::max(settled, estimator.block()) + 1;
    // Where blocks are shed, a design starts early.
    const Block oldest_awaited = block - settings_.delay - estimator.effort().longest_gap();
    in_flight.clear();
    for (auto entry = first_from(first); entry != entries_.end() && entry->block < block; ++entry) {
        if (entry->is_shed || (entry->block < oldest_awaited && !entry->received[index]))
            continue;
        if (soundings.size() == in_flight.size())
            soundings.emplace_back();
        estimator.project(entry->pilots);
        in_flight.push_back({entry->block, soundings[in_flight.size()] = entry->pilots.sounding});
    }
}

void Controller::prepare(Block block, PilotDesign& design)
{
    for (Estimator* estimator : estimators_)
        block = std::max(block, estimator->block() + 1);
    list_present();
    ports_.clear();
    for (Index index = 0, place = 0; place < static_cast<Index>(present_.size()); ++index) {
        if (estimators_[index] != present_[place])
            continue;
        list_in_flight(index, block);
        for (Tap* tap : present_[place]->strong_taps())
            ports_.push_back({tap, &users_[index].in_flight, place});
        ++place;
    }
    design.prepare({block, settings_.delay, present_, ports_});
}

bool Controller::design(Block block, PilotDesign& design, Matrix& wire)
{
    Matrix probes, sounding;
    RealVector weights;
    int basis_version = -1;
    std::shared_ptr<const Basis> basis;
    const Index count = pilot_beams();
    const Subspace& subspace = users_.front().estimator.subspace(); // all have its basis
    const double amplitude = std::sqrt(subspace.noise_variance());
    {
        const std::lock_guard filter(filter_mutex_);
        prepare(block, design);
        if (!design.solves_on_wire()) {
            if (subspace_tracker_)
                probes = subspace_tracker_->probes(count);
            basis = subspace.basis();
            basis_version = subspace.version();
        }
    }
    Matrix beams(antennas(), count);
    if (design.solves_on_wire()) {
        design.solve(beams);
    } else {
        sounding.resize(basis->rank(), count);
        design.solve(sounding);
        const double each = amplitude * sounding.norm() / std::sqrt(count);
        const Index kept = count - probes.cols();
        if (kept < count)
            keep_strongest(sounding, kept);
        basis->to_wire(sounding.leftCols(kept), beams.leftCols(kept), amplitude);
        if (kept < count)
            beams.rightCols(probes.cols()) = each * probes.conjugate();
        weights.setZero(count);
        weights.head(kept).setOnes();
    }
    Pilots pilots = band_.spread(block, std::move(beams));
    pilots.sounding = std::move(sounding);
    pilots.weights = std::move(weights);
    pilots.basis_version = basis_version;
    wire = pilots.wire;
    const std::lock_guard record(record_mutex_);
    const Entry* known = find(block);
    const bool is_in_time = block > newest_sent_ && !(known && known->is_shed);
    if (is_in_time)
        insert(block).pilots = std::move(pilots);
    return is_in_time;
}

void Controller::set_effort(const Effort& effort)
{
    const std::lock_guard filter(filter_mutex_);
    for (Estimator* estimator : estimators_)
        estimator->set_effort(effort);
}

void Controller::set_beam(BeamRule rule, double data_snr)
{
    const std::lock_guard filter(filter_mutex_);
    for (Estimator* estimator : estimators_)
        estimator->set_data_snr(data_snr);
    precoder_.set_rule(rule);
}

void Controller::estimate_all_users()
{
    const std::lock_guard filter(filter_mutex_);
    precoder_.estimate_all_users();
}

void Controller::steer(Block block, Beams& out)
{
    const std::lock_guard filter(filter_mutex_);
    list_present();
    std::unique_lock record(record_mutex_);
    const std::shared_ptr<const Frames> frames = frames_;
    present_demands_ = demands_;
    for (Index user = 0; user < users(); ++user) {
        if (!is_present(users_[user]))
            present_demands_[user] = {false, 0, 0};
    }
    record.unlock();
    forecasts_.start(estimators_, block);
    const StreamCounts& streams =
        scheduler_.choose(forecasts_, present_demands_, frames.get(), precoder_.rule());
    const Block step = sweep_step(block, frames.get(), antennas_);
    precoder_.steer(forecasts_, step, streams, present_demands_, freshest_, settings_.delay, out);
    record.lock();
    for (Index user = 0; user < users(); ++user) {
        out[user].presence = users_[user].presence;
        out[user].has_feedback = out[user].presence.newest_report >= block - settings_.delay;
    }
}

void Controller::estimate(Block block, Index user, Matrix& mean, Matrix& covariance)
{
    catch_up(std::min(block, newest_sent()) - settings_.delay);
    const std::scoped_lock both(filter_mutex_, record_mutex_);
    Estimator& estimator = users_.at(user).estimator;
    std::optional<Estimator> copy;
    for (auto entry = first_from(users_[user].settled + 1);
         entry != entries_.end() && entry->block <= block - settings_.delay; ++entry) {
        if (entry->received[user])
            Entry(*entry).update(copy ? *copy : copy.emplace(estimator), user);
    }
    (copy ? *copy : estimator).forecast(block, mean, covariance);
}

} // namespace pilotloop
