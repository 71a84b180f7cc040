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
    void take(const Sample* symbols, Index count, Decoded& out);

    const Index data_symbols_;
    SegmentReader segments_;
    PacketReader packets_;
    RealVector gain_powers_ = RealVector::Ones(1); // which the symbols take in turn
    Index next_power_ = 0;
    std::vector<Sample> symbols_;
    std::vector<double> powers_;
};

} // namespace pilotloop
