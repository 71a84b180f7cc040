// A frame's header, in both versions and for both waveforms. Recordings depend on it.
#pragma once

#include <pilotloop/coding/convolutional.h>
#include <pilotloop/linalg/samples.h>

#include <cstdint>
#include <optional>

namespace pilotloop {

/// How much of a frame's room for data is used. Version 1 always gives a count.
enum class Fill : std::uint8_t {
    counted,
    full,
    idle,
    granted ///< the word says who is served, and they fill their room
};

constexpr Index stream_limit = 8; ///< for one user

/// A header tells its count of streams by this mask on its key, which takes no bits of its own.
constexpr std::uint16_t key_mask(Index streams) { return (streams - 1) * 0x2491; }
/// The inverse, or 0 for what is no mask.
constexpr Index streams_of_mask(std::uint16_t mask)
{
    return mask % key_mask(2) == 0 ? mask / key_mask(2) + 1 : 0;
}
static_assert(streams_of_mask(0xFFFF / key_mask(2) * key_mask(2)) == stream_limit);

struct Header {
    int version;
    std::uint8_t epoch;
    std::uint16_t block; ///< the low bits of its number
    std::uint16_t key;   ///< a hash of the settings that both ends must share
    Fill fill;
    std::uint16_t word; ///< the count of data symbols, a grant, or a word of those settings

    Index data_count(Index room) const
    {
        return fill == Fill::counted ? std::min<Index>(word, room) : fill == Fill::full ? room : 0;
    }
};

/// In symbols: one for each bit of the fields, the CRC and the code's tail.
constexpr Index coded_header_length(int version) { return (version == 1 ? 72 : 58) + code_tail; }

/// Convolutionally coded QPSK. The code's first output goes on the even symbols and its second on
/// the odd ones, so either half carries the whole header.
Vector encode_header(const Header& header);
/// From its symbols, each weighted by its gain. Version 1 gives nothing if its CRC fails. Version 2
/// has its key added to the CRC, so damage shows only as a wrong key.
std::optional<Header> decode_header(const Vector& symbols, int version);

} // namespace pilotloop
