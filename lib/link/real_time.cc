#include <pilotloop/link/real_time.h>

#include <algorithm>
#include <utility>

namespace pilotloop {

void sweep(Block step, Out pilots)
{
    const Index antennas = pilots.rows;
    for (Index col = 0; col < pilots.cols; ++col) {
        const Index frequency = step % antennas * pilots.cols + col;
        for (Index row = 0; row < antennas; ++row)
            pilots(row, col) = std::polar(1.0 / std::sqrt(antennas),
                                          2.0 * M_PI * (frequency * row % antennas) / antennas);
    }
}

RealTime::RealTime(std::shared_ptr<Controller> controller, const PacerSettings& settings)
    : Pacing(std::move(controller)), settings_(settings), pacer_(settings),
      beams_(controller_->settings().delay + settings.batch + 2, Beams(controller_->users()))
{
    controller_->steer(0, newest_due_);
}

void RealTime::set_fallback(double power, bool sounding)
{
    const std::lock_guard lock(mutex_);
    fallback_power_ = power;
    sounding_ = sounding;
}

void RealTime::stop()
{
    const std::lock_guard lock(mutex_);
    stopped_ = true;
    beam_is_due_.notify_one();
    design_is_due_.notify_one();
}

/// One pilot holds the beam, and the rest sweep all directions. A single pilot does each in turn.
void RealTime::fallback(Block block, Out pilots) const
{
    const bool alternating = pilots.cols == 1 && !sounding_;
    const Index subcarriers = controller_->band().subcarriers();
    const Index held = alternating ? block % 2 : !sounding_;
    if (held) {
        pilots.eigen().col(0).setZero();
        for (const Steering& user : newest_due_)
            pilots.eigen().col(0) +=
                user.weights.segment(subcarriers / 2 * pilots.rows, pilots.rows);
        pilots.eigen().col(0).normalize();
    }
    sweep(alternating ? block / 2 : block, pilots.columns(held, pilots.cols - held));
    pilots.eigen() *= std::sqrt(fallback_power_ * subcarriers / pilots.cols);
}

bool RealTime::is_ready(Block block) const
{
    const Beams& beams = beams_[block % beams_.size()];
    const auto has_what_is_due = [](const Steering& user) {
        return user.has_feedback || user.streams == 0;
    };
    return designed_ >= block && beams.front().block == block &&
           std::all_of(beams.begin(), beams.end(), has_what_is_due);
}

bool RealTime::wait_until_due(Block block, Seconds patience)
{
    const Block last = block + settings_.batch - 1;
    for (;; patience = Seconds::zero()) {
        const double now = clock_ ? clock_() : steady_seconds(); // unlocked: it may need the GIL
        std::unique_lock lock(mutex_);
        const bool ready = is_ready(last);
        const Seconds wait(pacer_.wait(block, now, ready));
        if (wait == Seconds::zero() || patience == Seconds::zero())
            return wait == Seconds::zero();
        holding_ = !ready && now >= pacer_.due(block);
        is_ready_.wait_for(lock, std::min(wait, patience),
                           [&] { return holding_ && is_ready(last); });
        holding_ = false;
    }
}

bool RealTime::pilots(Block block, Seconds patience, Departure& out)
{
    if (block % settings_.batch == 0 && !wait_until_due(block, patience))
        return false;
    out.air_time = pacer_.air_time(block);
    out.behind_clock = pacer_.is_behind(block);
    out.as_designed = controller_->pilots(block, out.pilots);
    if (out.as_designed)
        return true;
    const std::lock_guard lock(mutex_);
    if (spare_pilots_.size()) {
        out.pilots = std::exchange(spare_pilots_, Matrix());
    } else {
        Matrix beams(controller_->antennas(), controller_->pilot_beams());
        fallback(block, beams);
        out.pilots = controller_->band().spread(block, std::move(beams)).wire;
    }
    return true;
}

/// A slot that had to start with an earlier one's beams must go on with the same users and streams.
void RealTime::keep_streams_of_slot(Block block, Beams& beams)
{
    const Index length = controller_->blocks_a_slot();
    if (length == 1)
        return;
    const auto agree = [](const Steering& a, const Steering& b) { return a.streams == b.streams; };
    if (block % length == 0 ||
        std::equal(of_this_slot_.begin(), of_this_slot_.end(), beams.begin(), agree))
        of_this_slot_ = beams;
    else
        beams = of_this_slot_;
}

bool RealTime::beam(Block block, Beams& out)
{
    const Block due = block - controller_->settings().delay;
    const std::lock_guard lock(mutex_);
    if (place_of(block).front().block == block)
        newest_due_ = place_of(block);
    out = newest_due_;
    keep_streams_of_slot(block, out);
    bool late = out.front().block != block;
    for (Index user = 0; user < controller_->users(); ++user) {
        const bool reported = due < 0 || controller_->has_report(due, user);
        late = late || (reported && !out[user].has_feedback);
        out[user].has_feedback = reported;
    }
    sent_ = block;
    next_beam_ = std::max(next_beam_, block + 1);
    if ((block + 1) % settings_.batch == 0 && can_steer())
        beam_is_due_.notify_one();
    return late;
}

/// A beam is steered once its report is there, or else when its group is the next to leave. If the
/// report comes after all, it is steered again.
bool RealTime::can_steer() const
{
    const Block due = next_beam_ - controller_->settings().delay;
    return next_beam_ <= sent_ + settings_.batch || due < 0 || controller_->has_reports(due);
}

void RealTime::on_report(Block block, Index)
{
    if (!controller_->has_reports(block))
        return; // the beams are steered again only once, when the last user's report comes
    next_beam_ = std::max(sent_ + 1, std::min(next_beam_, block + controller_->settings().delay));
    if (can_steer())
        beam_is_due_.notify_one();
}

void RealTime::serve_filter()
{
    Beams steering;
    std::unique_lock lock(mutex_);
    for (;;) {
        beam_is_due_.wait(lock, [this] { return stopped_ || can_steer(); });
        if (stopped_)
            return;
        const Block block = next_beam_++;
        lock.unlock();
        // A filter that is slower than the clock must drop reports, or fall behind for good.
        controller_->catch_up(block - controller_->settings().delay, 2 * settings_.batch + 2);
        controller_->steer(block, steering);
        lock.lock();
        std::swap(steering, block > sent_ ? place_of(block) : newest_due_);
        steered_ = std::max(steered_, block);
        design_is_due_.notify_one();
        if (holding_)
            is_ready_.notify_one();
    }
}

void RealTime::serve_design()
{
    Matrix pilots;
    double took = 0.0, took_before = 0.0;
    for (;;) {
        std::unique_lock lock(mutex_);
        design_is_due_.wait(lock,
                            [this] { return stopped_ || std::max(designed_, sent_) <= steered_; });
        if (stopped_)
            return;
        // A slow design aims at the first block that it can still reach.
        const Block reachable = sent_ + 1 + std::min(took, took_before) / settings_.block_duration;
        const Block block = std::max(designed_ + 1, std::min(reachable, steered_ + 1));
        std::shared_ptr<PilotDesign> design = design_;
        lock.unlock();
        const double start = steady_seconds();
        const bool in_time = controller_->design(block, *design, pilots);
        took_before = std::exchange(took, steady_seconds() - start);
        design.reset();
        lock.lock();
        designed_ = block;
        spare_pilots_ = in_time ? Matrix() : pilots;
        if (holding_)
            is_ready_.notify_one();
    }
}

} // namespace pilotloop
