// How a segment's bytes fill one stream of a slot. docs/packet-formats.md describes it, and
// recordings depend on every rule here.
#pragma once

#include <pilotloop/packet/coded_modulation.h>

#include <optional>

namespace pilotloop {

/// A segment has a marker that names its scheme, and its bytes and their CRC as one codeword.
class SegmentCode {
public:
    static constexpr Index marker_symbols = 8, crc_bytes = 3;
    /// No segment is shorter, so even the slowest scheme holds a BaseRecord.
    static constexpr Index least_symbols = 212;

    struct Marker {
        Scheme scheme;
        double correlation; ///< with the received symbols, up to 1
    };

    /// The blocks that a segment lasts. It is a power of two, so that both ends agree on the slots
    /// though they share only the low bits of the blocks' numbers.
    static Index blocks_a_slot(Index data_symbols);
    static Index codeword_bits(Scheme scheme, Index symbols)
    {
        return scheme.bits(symbols - marker_symbols);
    }
    /// The bytes that a segment of so many symbols holds.
    static Index capacity(Scheme scheme, Index symbols)
    {
        return codeword_bits(scheme, symbols) / 8 - crc_bytes;
    }

    /// Each user has a CRC of its own, since one may well hear another's beam.
    explicit SegmentCode(Index user) : user_(user) {}

    /// `bytes` must fill its capacity.
    void encode(Scheme scheme, const std::string& bytes, Index symbols, Sample* out);
    /// More of the code's bits, with which a segment that failed may be decoded after all.
    std::string parity(Scheme scheme, const std::string& bytes, Index symbols,
                       unsigned round) const;

    static Marker read_marker(const Sample* symbols, const float* powers, Index count);
    /// Nothing if the CRC fails.
    std::optional<std::string> decode(Scheme scheme, const Sample* symbols, const float* powers,
                                      Index count, const Parity& parity = {});

private:
    std::string with_crc(std::string bytes) const;

    std::uint32_t user_;
    CodedModulation code_{Interleaver::even};
    std::vector<Sample> body_;
    std::vector<float> powers_;
};

} // namespace pilotloop
