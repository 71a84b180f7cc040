#include <pilotloop/link/pacer.h>

namespace pilotloop {
namespace {

constexpr double start_up = 0.05; // seconds for the first designs
// A stream without times passes through buffers, which hide this many seconds of jitter.
constexpr double buffered_time = 0.02;
constexpr double clock_reset = 1.0; // seconds back, far more than the jitter of a radio's time
// After a stall, overdue blocks would outrun their feedback. So a group that is not ready keeps to
// a schedule that is shifted by the lag, and the lag shrinks by these shares of the time that
// passes: slowly while no block misses its time, and otherwise fast.
constexpr double gentle_catch_up = 0.03, hasty_catch_up = 0.4;

} // namespace

Pacer::Pacer(const PacerSettings& settings) : settings_(settings)
{
    if (settings.continuous_delay) {
        reserve_ = std::max(settings.lead, settings.batch);
        backlog_.emplace(*settings.continuous_delay, reserve_);
    }
}

void Pacer::note_report(Block block)
{
    if (backlog_)
        backlog_->note_report(block, next_);
}

/// How long after its air time a block still counts as in time.
double Pacer::tolerance() const
{
    return settings_.timed && settings_.lead > 0
               ? 0.0
               : std::max(buffered_time, settings_.block_duration);
}

bool Pacer::is_behind(Block block) const { return left_at_ > air_time(block) + tolerance(); }

double Pacer::wait(Block block, double now, bool ready)
{
    const double duration = settings_.block_duration;
    if (!origin_)
        origin_ = now + start_up + settings_.lead * duration;
    else if (now < asked_at_ - clock_reset)
        *origin_ += now - asked_at_; // or nothing would leave until the clock had come back
    asked_at_ = now;
    const double overdue = now - due(block);
    const double held = ready ? 0.0 : lag_;
    if (overdue < held)
        return held - overdue;
    left_at_ = now;
    // Waking from a wait takes a while, and must not pass for a new stall.
    if (overdue > lag_ + duration / 2)
        lag_ = overdue;
    else if (overdue < duration / 2)
        lag_ = 0.0;
    // A radio drops what is later than its lead, so there is no feedback to wait for.
    if (tolerance() == 0.0)
        lag_ = std::min(lag_, settings_.lead * duration);
    const bool hasty = lag_ > settings_.lead * duration + tolerance() / 2 || settings_.timed;
    lag_ -= std::min(lag_, (hasty ? hasty_catch_up : gentle_catch_up) * settings_.batch * duration);
    next_ = block + settings_.batch;
    if (backlog_) {
        const double shift = backlog_->note_departure(settings_.batch, overdue / duration);
        *origin_ += shift * duration;
        lag_ = std::max(lag_ - std::max(shift, 0.0) * duration, 0.0);
    }
    return 0.0;
}

} // namespace pilotloop
