#pragma once

#include <pilotloop/air/demodulator.h>
#include <pilotloop/packet/packet_reader.h>
#include <pilotloop/packet/segment_reader.h>

namespace pilotloop {

/// Takes a receiver's symbols, and tells by itself whether they hold segments or unacknowledged
/// packets. The result does not depend on how they are split among calls.
class PacketDecoder {
public:
    /// `data_symbols` are those of one stream in a full frame.
    PacketDecoder(Index data_symbols, Index user);

    /// `starts` are in order. Symbols before the first ever count alike.
    Decoded read(const Sample* symbols, Index count, const std::vector<BlockStart>& starts);
    /// The symbols that were on their way will not come.
    void restart() { packets_.skip_rest(); }

    /// Packets of which only the header was decoded.
    std::int64_t damaged() const { return packets_.damaged(); }
    /// All the others that will not come, which their numbers have shown.
    std::int64_t lost() const { return packets_.lost() + segments_.lost(); }

private:
    /// Sets `powers_` for so many more symbols.
    void repeat_powers(Index count);
    /// The symbols, or a copy in which those that are wild or not numbers are erased.
    const Sample* screened(const Sample* symbols, Index count);
    void take(const Sample* symbols, Index count, Decoded& out);

    const Index data_symbols_;
    SegmentReader segments_;
    PacketReader packets_;
    Eigen::VectorXf gain_powers_ = Eigen::VectorXf::Ones(1); // which the symbols take in turn
    Index next_power_ = 0;
    std::vector<Sample> symbols_;
    std::vector<float> powers_;
};

} // namespace pilotloop
