#include <pilotloop/packet/packet_decoder.h>

namespace pilotloop {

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
        gain_powers_ = start.gains.cwiseAbs2();
        next_power_ = 0;
        if (segments_.start_block(start.epoch, start.block, start.count, start.streams, out))
            packets_.skip_rest();
        // Inside a packet every frame is full, unless the encoder fell behind the clock.
        packets_.erase(start.missed * start.streams * data_symbols_, out.packets);
    }
    take(symbols + taken, count - taken, out);
    return out;
}

void PacketDecoder::take(const Sample* symbols, Index count, Decoded& out)
{
    symbols_.assign(count, Sample());
    powers_.assign(count, 0.0);
    for (Index n = 0; n < count; ++n) {
        const double power = gain_powers_(next_power_);
        if (std::isfinite(power + symbols[n].real() + symbols[n].imag())) { // or it is an erasure
            symbols_[n] = symbols[n];
            powers_[n] = power;
        }
        if (++next_power_ == gain_powers_.size())
            next_power_ = 0;
    }
    if (segments_.add(symbols_.data(), powers_.data(), count, out)) {
        packets_.skip_rest();
        return;
    }
    const std::size_t before = out.packets.size();
    packets_.read(symbols_.data(), powers_.data(), count, out.packets);
    if (out.packets.size() > before)
        segments_.expect_none();
}

} // namespace pilotloop
