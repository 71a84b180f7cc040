#include <pilotloop/linalg/archive.h>
#include <pilotloop/sim/emulation.h>
#include <pilotloop/sim/monitor.h>

#include <algorithm>

namespace pilotloop {
namespace {

template <class Report> std::vector<Report> read_reports(std::string_view bytes)
{
    Reader reader(bytes);
    std::vector<Report> reports;
    do
        reader(reports.emplace_back());
    while (!reader.at_end());
    return reports;
}

void require_channel_size(const Complex* values, Index count, const Monitor::Options& options)
{
    if (count != options.antennas * options.subcarriers)
        throw std::invalid_argument("it is for a link of another size");
    if (!std::isfinite(Vector::Map(values, count).squaredNorm()))
        throw std::invalid_argument("it is not finite");
}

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

void Monitor::add_frames(std::string_view bytes)
{
    auto frames = read_reports<FrameReport>(bytes);
    for (const FrameReport& frame : frames) {
        require_channel_size(frame.weights.data(), frame.weights.size(), options_);
        require_channel_size(frame.estimate.data(), frame.estimate.size(), options_);
        if (!std::isfinite(frame.sent_at + frame.predicted_snr + frame.data_snr + frame.innovation))
            throw std::invalid_argument("it is not finite");
    }
    std::move(frames.begin(), frames.end(), std::back_inserter(frames_));
}

void Monitor::add_truths(std::string_view bytes)
{
    auto truths = read_reports<TruthReport>(bytes);
    for (const TruthReport& truth : truths)
        require_channel_size(truth.channel.data(), truth.channel.size(), options_);
    truth_epoch_ = truths.back().epoch;
    truth_block_ = truths.back().block;
    std::move(truths.begin(), truths.end(), std::back_inserter(truths_));
}

void Monitor::add_symbols(const Sample* symbols, Index count,
                          const std::vector<HeardBlockStart>& starts)
{
    Index done = 0;
    const auto receive_until = [&](Index stop) {
        if (stop < done || stop > count)
            throw std::invalid_argument("the starts must be in order, and within the symbols");
        if (receiving_) {
            std::vector<Sample>& heard = receptions_.back().symbols;
            heard.insert(heard.end(), symbols + done, symbols + stop);
        }
        done = stop;
    };
    for (const HeardBlockStart& start : starts) {
        receive_until(start.position);
        receptions_.push_back({start.epoch, start.block, start.gains, {}});
        receiving_ = true;
    }
    receive_until(count);
}

const FrameReport* Monitor::first_heard_frame() const
{
    for (const FrameReport& frame : frames_)
        if (find_same_block(receptions_, frame) != receptions_.end())
            return &frame;
    return nullptr;
}

bool Monitor::awaits_symbols(const FrameReport& frame) const
{
    return receiving_ && find_same_block(receptions_, frame) + 1 == receptions_.end() &&
           receptions_.back().symbols.size() < frame.symbols.size();
}

bool Monitor::awaits_truth(const FrameReport& frame) const
{
    return frame.epoch == truth_epoch_ && frame.block > truth_block_;
}

std::vector<ScoredBlock> Monitor::score_ready()
{
    std::vector<ScoredBlock> scored;
    while (const FrameReport* heard = first_heard_frame()) {
        const FrameReport& oldest = frames_.front();
        if (awaits_truth(oldest) || (heard == &oldest && awaits_symbols(oldest)))
            break;
        score_oldest(oldest.epoch == heard->epoch, scored); // a restart loses what is in flight
    }
    while (Index(frames_.size()) > options_.most_waiting)
        score_oldest(true, scored);
    // What no frame asks for must not pile up.
    keep_newest(truths_, options_.most_waiting);
    keep_newest(receptions_, options_.most_waiting);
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
    ScoredBlock block;
    block.frame = std::move(frames_.front());
    frames_.pop_front();
    const FrameReport& frame = block.frame;

    if (const auto truth = find_same_block(truths_, frame); truth != truths_.end()) {
        block.channel = std::move(truth->channel);
        truths_.erase(truths_.begin(), truth + 1);
        const auto by_subcarrier = [&](const auto& values) {
            return In(values.data(), options_.antennas, options_.subcarriers, options_.antennas);
        };
        const TruthScore score =
            against_truth(by_subcarrier(block.channel), by_subcarrier(frame.weights),
                          by_subcarrier(frame.estimate), options_.any_phase);
        block.beam_snr = frame.data_snr * score.beam_gain;
        block.perfect_snr = frame.data_snr * score.perfect_gain;
        block.nmse = score.nmse;
    }
    if (const auto heard = find_same_block(receptions_, frame); heard != receptions_.end()) {
        score_data(*heard, block);
        receptions_.erase(receptions_.begin(), heard + 1);
        receiving_ = receiving_ && !receptions_.empty();
    } else {
        block.missed = options_.with_data && !frame.symbols.empty();
    }
    if (may_be_missed || !block.missed)
        scored.push_back(std::move(block));
}

void Monitor::score_data(const Reception& heard, ScoredBlock& block)
{
    const Index count = std::min(heard.symbols.size(), block.frame.symbols.size());
    sent_ = Eigen::VectorXcf::Map(block.frame.symbols.data(), count).cast<Complex>();
    equalised_ = Eigen::VectorXcf::Map(heard.symbols.data(), count).cast<Complex>();
    const DataScore score = against_data(sent_, equalised_, heard.gains);
    block.signal = score.signal;
    block.distortion = score.distortion;
    if (options_.count_bits) {
        block.bit_errors = score.bit_errors;
        block.bits = 2 * count;
    }
}

} // namespace pilotloop
