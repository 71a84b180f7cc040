#include <pilotloop/sim/monitor.h>
#include <pilotloop/sim/scores.h>

#include <algorithm>

namespace pilotloop {
namespace {

void require_size(SampleView values, Index size)
{
    if (values.size != size)
        throw std::invalid_argument("it is for a link of another size");
    const auto* parts = reinterpret_cast<const float*>(values.data);
    int any_bad = 0; // with no early exit, the compiler takes several at once
    for (Index at = 0; at < 2 * size; ++at)
        any_bad |= !(std::abs(parts[at]) <= std::numeric_limits<float>::max());
    if (any_bad)
        throw std::invalid_argument("it is not finite");
}

double power_of_db(double decibels) { return std::pow(10.0, decibels / 10.0); }

template <class Queue> auto find_same_block(Queue& queue, const FrameReport& frame)
{
    return std::find_if(queue.begin(), queue.end(), [&](const auto& item) {
        return item.block == frame.block && item.epoch == frame.epoch;
    });
}

template <class Queue> void keep_newest(Queue& queue, Index most)
{
    while (Index(queue.size()) > most)
        queue.pop_front();
}

} // namespace

std::array<double, 8> ScoredBlock::score() const
{
    return {predicted_snr, on_truth.beam_snr, on_truth.perfect_snr, on_truth.nmse,
            signal,        distortion,        bit_errors,           bits};
}

std::array<double, 3> ScoredBlock::reported() const
{
    const ReceiverFigures& figures = frame.reported;
    return {power_of_db(figures.snr_db), power_of_db(figures.array_gain_db),
            power_of_db(figures.level_dbfs)};
}

Monitor::Monitor(const Options& options)
    : options_(options), receivers_(options.users),
      rates_(options.users, options.subcarriers, options.any_phase)
{
}

void Monitor::add_frames(const ReportMessage& message)
{
    auto frames = read_frames(message);
    const Index size = options_.antennas * options_.subcarriers;
    Index place = 0;
    for (const SentFrame& frame : frames) {
        if (frame.users != options_.users || frame.user != place++ % frame.users ||
            frames.size() % frame.users)
            throw std::invalid_argument("it is for a link with another count of users");
        const Index streams = frame.weights.size / size;
        require_size(frame.weights,
                     size * std::clamp<Index>(streams, 1, options_.receive_antennas));
        require_size(frame.estimate, size * options_.receive_antennas);
        if (!std::isfinite(frame.sent_at + frame.predicted_snr + frame.data_snr + frame.innovation))
            throw std::invalid_argument("it is not finite");
    }
    std::move(frames.begin(), frames.end(), std::back_inserter(frames_));
}

void Monitor::add_truths(const ReportMessage& message)
{
    auto truths = read_truths(message);
    for (const TruthReport& truth : truths)
        require_size(truth.channel, options_.users * options_.receive_antennas *
                                        options_.subcarriers * options_.antennas);
    truth_epoch_ = truths.back().epoch;
    truth_block_ = truths.back().block;
    std::move(truths.begin(), truths.end(), std::back_inserter(truths_));
}

void Monitor::start_block(Index user, std::int64_t epoch, std::int64_t block, Vector gains)
{
    auto& receptions = receivers_.at(user).receptions;
    receptions.push_back({epoch, block, std::move(gains), {}});
    if (!spare_symbols_.empty()) {
        receptions.back().symbols = std::move(spare_symbols_.back());
        spare_symbols_.pop_back();
    }
}

void Monitor::add_symbols(Index user, const Sample* first, const Sample* last)
{
    // Without a reception, they are the rest of a block that has been scored.
    if (auto& receptions = receivers_.at(user).receptions; !receptions.empty())
        receptions.back().symbols.insert(receptions.back().symbols.end(), first, last);
}

const SentFrame* Monitor::first_received_frame(Index user) const
{
    const auto& receptions = receivers_[user].receptions;
    for (Index at = user; at < Index(frames_.size()) && !receptions.empty(); at += options_.users)
        if (find_same_block(receptions, frames_[at]) != receptions.end())
            return &frames_[at];
    return nullptr;
}

bool Monitor::awaits_symbols(const SentFrame& frame) const
{
    const auto& receptions = receivers_[frame.user].receptions;
    return find_same_block(receptions, frame) + 1 == receptions.end() &&
           Index(receptions.back().symbols.size()) < frame.symbols.size;
}

bool Monitor::awaits_truth(const FrameReport& frame) const
{
    return frame.epoch == truth_epoch_ && frame.block > truth_block_;
}

/// Whether each user with data in the oldest block has received that one, or a later one.
bool Monitor::is_oldest_ready(bool& may_be_missed) const
{
    bool any_received = false;
    may_be_missed = true;
    if (!options_.with_data) // the first block waits long enough to show whether truths come
        return !frames_.empty() && (has_scored_ || truth_epoch_ == frames_.front().epoch) &&
               !awaits_truth(frames_.front());
    for (Index user = 0; user < options_.users && !frames_.empty(); ++user) {
        const SentFrame &oldest = frames_[user], *received = first_received_frame(user);
        if (received ? received == &oldest && awaits_symbols(oldest) : oldest.symbols.size > 0)
            return false;
        any_received = any_received || received;
        if (received && received->epoch != oldest.epoch)
            may_be_missed = false; // a restart loses what is in flight
    }
    return any_received && !awaits_truth(frames_.front());
}

std::vector<ScoredBlock> Monitor::score_ready()
{
    std::vector<ScoredBlock> scored;
    for (bool may_be_missed = true; is_oldest_ready(may_be_missed);)
        score_oldest(may_be_missed, scored);
    while (waiting() > options_.most_waiting)
        score_oldest(true, scored);
    // What no frame asks for must not pile up. But while a deaf user keeps the frames at their
    // limit, the rest may run ahead of those.
    keep_newest(truths_, 2 * options_.most_waiting);
    for (Receiver& receiver : receivers_)
        keep_newest(receiver.receptions, 2 * options_.most_waiting);
    return scored;
}

std::vector<ScoredBlock> Monitor::score_rest(std::int64_t last_block)
{
    std::vector<ScoredBlock> scored = score_ready();
    const bool complete = !frames_.empty() && frames_.back().block == last_block;
    while (!frames_.empty())
        score_oldest(complete, scored);
    return scored;
}

void Monitor::score_oldest(bool may_be_missed, std::vector<ScoredBlock>& scored)
{
    const std::size_t first = scored.size();
    bool any_missed = false;
    has_scored_ = true;
    for (Receiver& receiver : receivers_) {
        auto& receptions = receiver.receptions;
        ScoredBlock& block = scored.emplace_back();
        block.frame = std::move(frames_.front());
        frames_.pop_front();
        if (const SampleView weights = block.frame.weights; !weights.eigen().isZero(0.0f))
            block.streams = weights.size / (options_.antennas * options_.subcarriers);
        if (const auto received = find_same_block(receptions, block.frame);
            received != receptions.end()) {
            score_data(*received, block);
            spare_symbols_.emplace_back(std::move(received->symbols)).clear();
            receptions.erase(receptions.begin(), received + 1);
        } else {
            block.missed = options_.with_data && block.frame.symbols.size > 0;
        }
        any_missed = any_missed || block.missed;
    }
    if (const auto truth = find_same_block(truths_, scored[first].frame); truth != truths_.end()) {
        score_truth(*truth, &scored[first]);
        truths_.erase(truths_.begin(), truth + 1);
    }
    for (std::size_t at = first; at < scored.size(); ++at)
        score_prediction(scored[at]);
    if (any_missed && !may_be_missed)
        scored.resize(first);
}

void Monitor::score_prediction(ScoredBlock& block)
{
    const FrameReport& frame = block.frame;
    if (!frame.locked || block.is_passed_over())
        return;
    const double delivered = std::fmin(block.on_truth.beam_snr, power_of_db(frame.reported.snr_db));
    if (receivers_[frame.user].prediction.holds(frame.predicted_snr, delivered, frame.innovation))
        block.predicted_snr = frame.predicted_snr;
}

void Monitor::score_truth(const TruthReport& truth, ScoredBlock* users)
{
    const Index antennas = options_.antennas, own = truth.channel.size / options_.users;
    links_.clear();
    for (Index user = 0; user < options_.users; ++user) {
        ScoredBlock& block = users[user];
        block.truth = truth;
        block.truth.channel = {truth.channel.data + user * own, own};
        // An absent user's weights are zeros, and perfect knowledge serves it.
        const SampleView weights = block.is_passed_over() ? SampleView() : block.frame.weights;
        links_.push_back({block.truth.channel.columns(antennas),
                          block.frame.estimate.columns(antennas), weights.columns(antennas)});
    }
    for (const UserScore& score : rates_.score(links_, users->frame.data_snr))
        users++->on_truth = score;
}

void Monitor::score_data(const Reception& received, ScoredBlock& block)
{
    const Index count = std::min<Index>(received.symbols.size(), block.frame.symbols.size);
    const Sample *sent = block.frame.symbols.data, *equalised = received.symbols.data();
    const MeasuredPowers powers = measured_powers(sent, equalised, count, received.gains);
    block.signal = powers.signal;
    block.distortion = powers.distortion;
    if (!options_.count_bits)
        return;
    if (const auto counted = receivers_[block.frame.user].bits.count(sent, equalised, count)) {
        block.bit_errors = counted->errors;
        block.bits = counted->bits;
    }
}

} // namespace pilotloop
