#include <pilotloop/packet/packet_decoder.h>

namespace pilotloop {
namespace {
constexpr float wild_power = 1e12; // of a symbol, which must leave room to compute in floats
} // namespace

PacketDecoder::PacketDecoder(Index data_symbols, Index user)
    : data_symbols_(data_symbols), segments_(SegmentCode::blocks_a_slot(data_symbols), user)
{
}

Decoded PacketDecoder::read(const Sample* symbols, Index count,
                            const std::vector<BlockStart>& starts)
{
    Decoded out;
    Index taken = 0;
    for (const BlockStart& start : starts) {
        take(symbols + taken, start.position - taken, out);
        taken = start.position;
        gain_powers_ = start.gains.cwiseAbs2().cast<float>();
        gain_powers_ = gain_powers_.array().isFinite().select(gain_powers_, 0.0f);
        next_power_ = 0;
        if (segments_.start_block(start.epoch, start.block, start.count, start.streams, out))
            packets_.skip_rest();
        // Inside a packet every frame is full, unless the encoder fell behind the clock.
        packets_.erase(start.missed * start.streams * data_symbols_, out.packets);
    }
    take(symbols + taken, count - taken, out);
    return out;
}

void PacketDecoder::repeat_powers(Index count)
{
    const Index period = gain_powers_.size(), first = std::min(period - next_power_, count);
    powers_.resize(std::max<Index>(powers_.size(), count));
    float* const powers = powers_.data();
    std::copy_n(&gain_powers_(next_power_), first, powers);
    std::copy_n(gain_powers_.data(), std::min(next_power_, count - first), powers + first);
    for (Index done = period; done < count; done *= 2)
        std::copy_n(powers, std::min(done, count - done), powers + done);
    next_power_ = (next_power_ + count) % period;
}

const Sample* PacketDecoder::screened(const Sample* symbols, Index count)
{
    if (largest_power(symbols, count) < wild_power)
        return symbols;
    symbols_.assign(symbols, symbols + count);
    for (Index n = 0; n < count; ++n)
        if (!(std::norm(symbols[n]) < wild_power))
            symbols_[n] = powers_[n] = 0.0f;
    return symbols_.data();
}

void PacketDecoder::take(const Sample* symbols, Index count, Decoded& out)
{
    if (count == 0)
        return;
    repeat_powers(count);
    symbols = screened(symbols, count);
    if (segments_.add(symbols, powers_.data(), count, out)) {
        packets_.skip_rest();
        return;
    }
    const std::size_t before = out.packets.size();
    packets_.read(symbols, powers_.data(), count, out.packets);
    if (out.packets.size() > before)
        segments_.expect_none();
}

} // namespace pilotloop
