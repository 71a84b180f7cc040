#include <pilotloop/air/demodulator.h>

namespace pilotloop {

void DataQueue::start_block(ReceivedBlock block)
{
    starts_.push_back({std::move(block), static_cast<Index>(symbols_.size())});
}

Sample* DataQueue::extend(Index count)
{
    symbols_.resize(symbols_.size() + count);
    return symbols_.data() + symbols_.size() - count;
}

Index DataQueue::take(Sample* out, Index room, std::vector<BlockStart>& starts)
{
    const Index count = std::min<Index>(room, symbols_.size() - taken_);
    std::copy_n(symbols_.data() + taken_, count, out);
    for (; !starts_.empty() && starts_.front().position < taken_ + count; starts_.pop_front()) {
        starts.push_back(starts_.front());
        starts.back().position -= taken_;
    }
    taken_ += count;
    if (empty()) {
        symbols_.clear();
        taken_ = 0;
    }
    return count;
}

} // namespace pilotloop
