// A packet on a link without acknowledgements: a sync word, a header, and its number and bytes with
// their CRC-32. docs/packet-formats.md gives the layout. Recordings depend on every rule here.
#pragma once

#include <pilotloop/packet/coded_modulation.h>

#include <optional>
#include <string>

namespace pilotloop {

struct PacketHeader {
    unsigned version; ///< the first has no number
    Index bytes;
    Scheme scheme;

    /// Those after the header.
    Index body_symbols() const;
};

struct NumberedPacket {
    static constexpr int number_bits = 31;

    std::optional<std::uint32_t> number;
    bool is_repeat;    ///< it may have been sent before a restart
    std::string bytes; ///< none in a tally, which only tells the next packet's number
};

class PacketFormat {
public:
    static constexpr unsigned version = 2; ///< that is written
    static constexpr Index most_bytes = 65535;
    static constexpr Index sync_symbols = 64, header_symbols = 84;
    static constexpr Index overhead_symbols = sync_symbols + header_symbols;

    /// Appends a whole packet.
    void encode(Scheme scheme, const NumberedPacket& packet, std::vector<Sample>& out);

    /// Which of the first `count` positions look like the start of a packet, at any level.
    /// It reads a sync word's length beyond them.
    static std::vector<Index> find_syncs(const Sample* symbols, const float* powers, Index count);
    /// From the symbols after a sync word. Nothing if they are not a header.
    std::optional<PacketHeader> read_header(const Sample* symbols, const float* powers);
    /// From the symbols after the header. Nothing if the CRC fails.
    std::optional<NumberedPacket> read_body(const PacketHeader& header, const Sample* symbols,
                                            const float* powers);

private:
    const Sample* derotated(const Sample* symbols, Index count);

    CodedModulation header_code_{Interleaver::shuffle}, body_code_{Interleaver::shuffle};
    Samples derotated_;
};

} // namespace pilotloop
