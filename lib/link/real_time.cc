#include <pilotloop/link/real_time.h>

#include <algorithm>
#include <ctime>
#include <utility>

namespace pilotloop {
namespace {

// A stream that is so many seconds overdue lags: that is more than a wake's jitter, and well under
// what a radio's buffers hide.
constexpr double lag_seconds = 0.003;
// Blocks that leave this much faster than the clock make up for a stall. Their load is no guide.
constexpr double catching_up = 1.3;
// A band's filters are most of the work, and where the channel hardly moves, each report adds
// little to the last. So only this share of the blocks is worked on, once the model has been
// learned for a while and fits. Like those of Effort::at(), it falls in with no cycle.
constexpr double share_while_still = 0.4142136, still_incoherence = 0.03, still_nis = 1.3;
constexpr Block still_lag = 8, blocks_to_settle = 300;

double cpu_seconds(clockid_t clock)
{
    timespec time = {};
    clock_gettime(clock, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

Vector beam_in_the_middle(const Beams& beams, const Controller& controller)
{
    const Index antennas = controller.antennas();
    Vector sum = Vector::Zero(antennas);
    for (const Steering& user : beams)
        sum += user.weights.segment(controller.band().subcarriers() / 2 * antennas, antennas);
    return sum;
}

} // namespace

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
      steered_beams_(controller_->settings().delay + settings.batch + 2),
      effort_(Effort::at(shedder_.level()))
{
    controller_->set_effort(effort_);
    controller_->steer(0, newest_due_.beams);
    newest_due_.is_new = true;
    held_beam_ = beam_in_the_middle(newest_due_.beams, *controller_);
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
    if (held)
        pilots.eigen().col(0) = held_beam_.normalized();
    sweep(alternating ? block / 2 : block, pilots.columns(held, pilots.cols - held));
    pilots.eigen() *= std::sqrt(fallback_power_ * subcarriers / pilots.cols);
}

bool RealTime::is_ready(Block block) const
{
    const Block gap = effort_.longest_gap();
    if (shedder_.is_shedding() && gap > 0)
        return std::min(designed_, steered_) >= block - gap;
    const Steered& own = steered_beams_[block % steered_beams_.size()];
    const auto has_what_is_due = [](const Steering& user) {
        return user.has_feedback || user.streams == 0;
    };
    return designed_ >= block - gap && own.block == block &&
           (!own.is_new || std::all_of(own.beams.begin(), own.beams.end(), has_what_is_due));
}

bool RealTime::wait_until_due(Block block, Seconds patience)
{
    const Block last = block + settings_.batch - 1;
    for (;; patience = Seconds::zero()) {
        const double now = clock_ ? clock_() : steady_seconds(); // unlocked: it may need the GIL
        std::unique_lock lock(mutex_);
        const bool ready = is_ready(last);
        const Seconds wait(pacer_.wait(block, now, ready));
        totals_.clock = now;
        totals_.on_time += now < pacer_.due(block) + lag_seconds;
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
    const std::lock_guard lock(mutex_);
    const bool is_shed =
        (block <= passed_over_ || !effort_.works_on(block)) && controller_->shed(block);
    const bool is_known = controller_->pilots(block, out.pilots);
    if (!is_shed) // or it repeats the last pilots, which may be a fallback too
        pilots_are_late_ = !is_known;
    out.as_designed = !pilots_are_late_;
    if (is_known)
        return true;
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
void RealTime::hand_over(Block block, Beams& out)
{
    const auto agree = [](const Steering& a, const Steering& b) { return a.streams == b.streams; };
    if (!newest_due_.is_new ||
        (block % controller_->blocks_a_slot() != 0 &&
         !std::equal(out.begin(), out.end(), newest_due_.beams.begin(), agree)))
        return;
    out.swap(newest_due_.beams);
    newest_due_.is_new = false;
    held_beam_ = beam_in_the_middle(out, *controller_);
}

bool RealTime::beam(Block block, Beams& out)
{
    const Block due = block - controller_->settings().delay;
    const std::lock_guard lock(mutex_);
    Steered& own = place_of(block);
    const bool holds = own.block == block && !own.is_new;
    if (own.block == block && own.is_new)
        std::swap(own, newest_due_);
    hand_over(block, out);
    bool late = out.front().block != block;
    for (Index user = 0; user < controller_->users(); ++user) {
        const bool reported = due < 0 || controller_->has_report(due, user);
        late = late || (reported && !out[user].has_feedback);
        out[user].has_feedback = reported;
    }
    // While work is shed, a beam has until the next one is due.
    const Block gap = shedder_.is_shedding() ? effort_.longest_gap() : 0;
    late = late && !holds && (gap == 0 || steered_ < block - gap - settings_.batch);
    // Overdue blocks leave as fast as they can, and so would outrun any filter.
    totals_.late += (late || pilots_are_late_) && !pacer_.is_behind(block);
    shed_ += shedder_.is_shedding();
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

bool RealTime::is_band_still() const
{
    if (controller_->band().is_flat())
        return false;
    const auto is_still = [](Estimator& user) {
        return user.block() > blocks_to_settle && user.model_fit().nis() < still_nis &&
               std::norm(user.fading().correlation(still_lag)) > 1.0 - still_incoherence;
    };
    for (Index user = 0; user < controller_->users(); ++user) {
        if (!controller_->with_estimator(user, is_still))
            return false;
    }
    return true;
}

/// For the filter's thread. Returns whether a review was due.
bool RealTime::review_load()
{
    totals_.blocks = sent_;
    const Block blocks = totals_.blocks - reviewed_.blocks;
    if (reviewed_.seconds > 0.0 &&
        blocks < std::max(shedder_.blocks_a_review(settings_.block_duration), 2 * settings_.batch))
        return false;
    totals_.seconds = steady_seconds();
    totals_.filter_cpu = cpu_seconds(CLOCK_THREAD_CPUTIME_ID);
    totals_.all_cpu = cpu_seconds(CLOCK_PROCESS_CPUTIME_ID);
    const Totals before = std::exchange(reviewed_, totals_);
    const double air_seconds = blocks * settings_.block_duration;
    if (before.seconds == 0.0 || air_seconds > catching_up * (totals_.clock - before.clock))
        return false;
    const auto share = [&](double Totals::* time) {
        return (totals_.*time - before.*time) / (totals_.seconds - before.seconds);
    };
    const double filter = share(&Totals::filter_cpu), design = share(&Totals::design_cpu);
    shedder_.review(
        {share(&Totals::filter_busy), filter, design, share(&Totals::all_cpu) - filter - design,
         double(totals_.late - before.late) / blocks, totals_.on_time == before.on_time});
    effort_ = Effort::at(shedder_.level());
    if (band_is_still_)
        effort_.block_share = std::min(effort_.block_share, share_while_still);
    return true;
}

void RealTime::serve_filter()
{
    Steered steering;
    std::unique_lock lock(mutex_);
    for (;;) {
        beam_is_due_.wait(lock, [this] { return stopped_ || can_steer(); });
        if (stopped_)
            return;
        const bool is_reviewed = sent_ >= 0 && review_load();
        const Block block = steering.block = next_beam_++,
                    due = block - controller_->settings().delay;
        lock.unlock();
        const double start = steady_seconds();
        if (is_reviewed) {
            controller_->set_effort(effort_);
            band_is_still_ = is_band_still();
        }
        steering.is_new = !controller_->is_shed(due) || controller_->has_news(due);
        if (steering.is_new) {
            // A filter that is slower than the clock must drop reports, or fall behind for good.
            controller_->catch_up(due, 2 * settings_.batch + 2);
            controller_->steer(block, steering.beams);
        }
        const double took = steady_seconds() - start;
        lock.lock();
        totals_.filter_busy += took;
        // A block that is steered again, with nothing new, keeps what it had.
        if (steering.is_new || (block > sent_ && place_of(block).block != block))
            std::swap(steering, block > sent_ ? place_of(block) : newest_due_);
        steered_ = std::max(steered_, block);
        // Once for a group, since a wake costs as much as a small design.
        if ((block + 1) % settings_.batch == 0 || !can_steer())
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
        Block block = std::max(designed_ + 1, std::min(reachable, steered_ + 1));
        while (!effort_.works_on(block))
            passed_over_ = block++;
        std::shared_ptr<PilotDesign> design = design_;
        lock.unlock();
        const double start = steady_seconds();
        const bool in_time = controller_->design(block, *design, pilots);
        took_before = std::exchange(took, steady_seconds() - start);
        design.reset();
        const double cpu = cpu_seconds(CLOCK_THREAD_CPUTIME_ID);
        lock.lock();
        totals_.design_cpu = cpu;
        designed_ = block;
        spare_pilots_ = in_time ? Matrix() : pilots;
        if (holding_)
            is_ready_.notify_one();
    }
}

} // namespace pilotloop
