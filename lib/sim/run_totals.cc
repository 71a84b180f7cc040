#include <pilotloop/sim/run_totals.h>

namespace pilotloop {
namespace {
// Blocks in a row without a prediction, after which the run has none.
constexpr Block longest_withheld = 100;
constexpr Block frames_of_a_first_average = 32; // the fewest that a receiver goes on averaging
} // namespace

void RunTotals::add(const ScoredBlock& block)
{
    const FrameReport& frame = newest = block.frame;
    ++blocks;
    locked_for_ = frame.locked ? locked_for_ + 1 : 0;
    has_locked_ = has_locked_ || frame.locked;
    add_time(frame);
    if (frame.block < warmup_) {
        last_of_warmup_ = frame;
        return;
    }
    if (!block.is_passed_over())
        add_score(block);
    // A receiver may be started later than its transmitter.
    if (block.is_passed_over() ? frame.locked : has_locked_)
        add_reported(block);
    rates.add({block.on_truth.rate, block.on_truth.perfect_rate});
    ++scored;
    streams += block.streams;
    feedback_ages += frame.feedback_age;
    late += frame.late;
    behind_clock += frame.behind_clock;
    missed += block.missed;
}

void RunTotals::add_score(const ScoredBlock& block)
{
    auto values = block.score();
    if (block.frame.locked) {
        const bool is_withheld = std::isnan(block.predicted_snr); // as PredictionCheck has judged
        ++judged_;
        withheld_ += is_withheld;
        withheld_in_a_row_ = is_withheld ? withheld_in_a_row_ + 1 : 0;
    } else if (has_locked_) {
        values.front() = 0.0; // the prediction for an outage
    }
    if (std::isnan(block.bits) && !std::isnan(block.signal))
        has_uncounted_bits = true;
    score_.add(values);
}

void RunTotals::add_reported(const ScoredBlock& block)
{
    const auto values = block.reported();
    reported.add(values);
    ++(block.frame.locked ? locked : unlocked);
    const double snr = values.front(), level = values.back();
    if (std::isnan(snr))
        return;
    // A lock's first averages hold few frames, which would otherwise count many times.
    const double distortion =
        std::isnan(level) ? 1.0
                          : std::min(locked_for_, frames_of_a_first_average) * level / (1.0 + snr);
    reported_signal += distortion * snr;
    reported_distortion += distortion;
}

void RunTotals::add_time(const FrameReport& frame)
{
    if (frame.block % batch_) // it left with the first of its batch
        return;
    if (!first_timed_ || first_timed_->epoch != frame.epoch)
        first_timed_ = frame;
    else if (const double seconds = frame.sent_at - first_timed_->sent_at; seconds > 0.0)
        blocks_per_second = (frame.block - first_timed_->block) / seconds;
}

std::array<double, 8> RunTotals::score() const
{
    auto values = score_.means();
    double &predicted_snr = values.front(), &bits = values.back();
    if (2 * withheld_ > judged_ || withheld_in_a_row_ >= longest_withheld)
        predicted_snr = ScoredBlock::unknown;
    if (has_uncounted_bits)
        bits = ScoredBlock::unknown;
    return values;
}

} // namespace pilotloop
