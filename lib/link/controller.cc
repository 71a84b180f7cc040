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

Controller::Controller(const ControllerSettings& settings, Estimator estimator)
    : settings_(settings), antennas_(estimator.subspace().basis()->antennas()),
      band_(estimator.band()),
      memory_(blocks_to_remember(settings, antennas_ * band_.subcarriers())),
      estimator_(std::move(estimator))
{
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
    if (block <= settled_ || (block <= newest_sent_ && !known))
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
        settled_ = std::max(settled_, entries_.front().block);
        entries_.pop_front();
    }
}

void Controller::Entry::update(Estimator& estimator)
{
    estimator.update(block, pilots, samples, noise > 0.0 ? std::optional(noise) : std::nullopt);
}

Receipt Controller::observe(const Report& report)
{
    const std::lock_guard record(record_mutex_);
    const Entry* known = find(report.block);
    if (report.block <= settled_ || (known && known->heard)) {
        ++ignored_;
        return Receipt::repeated_or_old;
    }
    if (!known || report.block > newest_sent_)
        return Receipt::not_sent;
    Entry& entry = *first_from(report.block);
    entry.noise = report.noise_variance.value_or(0.0);
    entry.samples = report.samples.eigen();
    entry.heard = true;
    return Receipt::accepted;
}

Block Controller::newest_sent() const
{
    const std::lock_guard record(record_mutex_);
    return newest_sent_;
}

bool Controller::has_report(Block block) const
{
    const std::lock_guard record(record_mutex_);
    const Entry* entry = find(block);
    return entry && entry->heard;
}

Block Controller::ignored_reports() const
{
    const std::lock_guard record(record_mutex_);
    return ignored_;
}

bool Controller::take_due_report(Block due, std::size_t most)
{
    const std::lock_guard record(record_mutex_);
    const bool full =
        static_cast<std::size_t>(first_from(newest_sent_ + 1) - entries_.begin()) > memory_;
    if (full)
        due = std::max(due, entries_.front().block);
    const Entry* next = nullptr;
    for (auto entry = first_from(std::min(due, newest_sent_) + 1);
         most > 0 && entry != entries_.begin() && (--entry)->block > settled_;) {
        if (entry->heard) {
            next = &*entry;
            --most;
        }
    }
    if (next) {
        due_ = *next;
        settled_ = newest_used_ = next->block;
    } else if (full) {
        settled_ = std::max(settled_, entries_.front().block);
    }
    due_.block = settled_;
    return next;
}

void Controller::catch_up(Block due, std::size_t most)
{
    const std::lock_guard filter(filter_mutex_);
    for (; take_due_report(due, most); --most) {
        due_.update(estimator_);
        if (estimator_.misfits())
            misfits_ = true;
    }
    // Forecasts from far back would take ever longer.
    if (due_.block > estimator_.lead().posterior().block)
        estimator_.advance(due_.block, settings_.delay);
}

/// Overdue reports count as lost, and those that wait for the filter as still to come.
void Controller::list_in_flight(Block block)
{
    const std::lock_guard record(record_mutex_);
    const Block first = std::max(settled_, estimator_.lead().posterior().block) + 1;
    in_flight_.clear();
    for (auto entry = first_from(first); entry != entries_.end() && entry->block < block; ++entry) {
        if (entry->block < block - settings_.delay && !entry->heard)
            continue;
        if (soundings_.size() == in_flight_.size())
            soundings_.emplace_back();
        estimator_.project(entry->pilots);
        in_flight_.push_back(
            {entry->block, soundings_[in_flight_.size()] = entry->pilots.sounding});
    }
}

bool Controller::design(Block block, PilotDesign& design, Matrix& wire)
{
    Matrix probes, sounding;
    RealVector weights;
    int basis_version = -1;
    std::shared_ptr<const Basis> basis;
    const Index count = pilot_beams();
    const double amplitude = std::sqrt(estimator_.subspace().noise_variance());
    {
        const std::lock_guard filter(filter_mutex_);
        const Block planned = std::max(block, estimator_.lead().posterior().block + 1);
        list_in_flight(planned);
        design.prepare(estimator_, {planned, settings_.delay, in_flight_});
        if (!design.solves_on_wire()) {
            Subspace& subspace = estimator_.subspace();
            probes = subspace.probes(count, estimator_.power());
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
    if (block > newest_sent_)
        insert(block).pilots = std::move(pilots);
    return block > newest_sent_;
}

void Controller::steer(Block block, Steering& out)
{
    const std::lock_guard filter(filter_mutex_);
    estimator_.steer(block, settings_.delay, out);
    const std::lock_guard record(record_mutex_);
    out.newest_report = newest_used_;
    out.has_feedback = newest_used_ >= block - settings_.delay;
}

void Controller::estimate(Block block, Matrix& mean, Matrix& covariance)
{
    catch_up(std::min(block, newest_sent()) - settings_.delay);
    const std::scoped_lock both(filter_mutex_, record_mutex_);
    std::optional<Estimator> copy;
    for (auto entry = first_from(settled_ + 1);
         entry != entries_.end() && entry->block <= block - settings_.delay; ++entry) {
        if (entry->heard)
            Entry(*entry).update(copy ? *copy : copy.emplace(estimator_));
    }
    (copy ? *copy : estimator_).forecast(block, mean, covariance);
}

} // namespace pilotloop
