#include <pilotloop/air/demodulator.h>

namespace pilotloop {

void DataQueue::start_block(ReceivedBlock block)
{
    starts_.push_back({std::move(block), taken_ + symbols_.size()});
}

Index DataQueue::take(Sample* out, Index room, std::vector<BlockStart>& starts)
{
    const Index count = std::min(room, symbols_.size());
    std::copy_n(symbols_.data(), count, out);
    symbols_.drop(count);
    for (; !starts_.empty() && starts_.front().position < taken_ + count; starts_.pop_front()) {
        starts.push_back(std::move(starts_.front()));
        starts.back().position -= taken_;
    }
    taken_ += count;
    return count;
}

} // namespace pilotloop
