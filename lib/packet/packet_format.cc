#include <pilotloop/packet/packet_format.h>

#include "symbol_kernels.h"

#include <pilotloop/coding/bytes.h>
#include <pilotloop/coding/crc32.h>

#include <stdexcept>

namespace pilotloop {
namespace {

constexpr Scheme header_scheme = {0, 0};
constexpr int packet_header_bits = 36, packet_header_bytes = 5, packet_crc_bytes = 4;
constexpr int packet_header_padding = 8 * packet_header_bytes - packet_header_bits;
// The least share of a window's energy that must match the sync word. Random symbols reach it at
// one position in 3,000. A sync word at -3 dB, where no packet can be read, has half.
constexpr float least_sync_share = 0.18f;

/// The first of a Golay pair. From A = B = [1], each doubling makes [A, B] and [A, -B].
float sync_sign(unsigned n) { return __builtin_parity(n & n >> 1) ? -1.0f : 1.0f; }

/// With its lowest byte first, as in Ethernet.
std::string crc32_of(std::string_view bytes)
{
    std::string out;
    append_number(out, __builtin_bswap32(crc32(bytes)), packet_crc_bytes);
    return out;
}

/// Version 2 gives the last two bits of the CRC to the highest two of the length.
std::uint64_t header_word(const PacketHeader& header)
{
    const std::uint16_t size = header.version << 14 | (header.bytes & 0x3FFF);
    const std::uint16_t scheme = header.version == 1
                                     ? header.scheme.modulation << 2 | header.scheme.code_rate
                                     : header.scheme.number();
    const std::uint16_t highest = header.bytes >> 14;
    const std::uint16_t check = header.version == 1
                                    ? crc_of_words({size, scheme})
                                    : (crc_of_words({size, scheme, highest}) & ~3) | highest;
    return std::uint64_t(size) << 20 | scheme << 16 | check;
}

Index number_bytes(const PacketHeader& header) { return header.version == 1 ? 0 : 4; }

Index body_bits(const PacketHeader& header)
{
    return 8 * (number_bytes(header) + header.bytes + packet_crc_bytes);
}

/// Version 1 turned only its sync word and its header.
bool has_turned_body(const PacketHeader& header)
{
    return header.version > 1 && header.scheme.symbol_bits() == 1;
}

} // namespace

Index PacketHeader::body_symbols() const { return scheme.symbols(body_bits(*this)); }

void PacketFormat::encode(Scheme scheme, const NumberedPacket& packet, std::vector<Sample>& out)
{
    const PacketHeader header{version, static_cast<Index>(packet.bytes.size()), scheme};
    if (header.bytes > most_bytes || !scheme.is_valid())
        throw std::invalid_argument("a packet must have up to 65535 bytes, and a known scheme");
    const Index length = overhead_symbols + header.body_symbols();
    out.resize(out.size() + length);
    Sample* const symbols = &out[out.size() - length];
    for (unsigned n = 0; n < sync_symbols; ++n)
        symbols[n] = sync_sign(n);
    std::string word;
    append_number(word, header_word(header) << packet_header_padding, packet_header_bytes);
    header_code_.encode(header_scheme, word, packet_header_bits, symbols + sync_symbols);

    std::string body;
    append_number(body, packet.number.value() << 1 | packet.is_repeat, number_bytes(header));
    body += packet.bytes;
    body += crc32_of(body);
    body_code_.encode(scheme, body, body_bits(header), symbols + overhead_symbols);
    Samples::Map(symbols, has_turned_body(header) ? length : overhead_symbols) *= bpsk_axis;
}

std::vector<Index> PacketFormat::find_syncs(const Sample* symbols, const float* powers, Index count)
{
    static_assert(sync_symbols == kernels::sync_length);
    std::vector<Index> found;
    for (Index first = 0; first < count; first += kernels::most_sync_places) {
        const Index places = std::min(count - first, kernels::most_sync_places);
        std::uint8_t matches[kernels::most_sync_places];
        kernels::chosen_symbols().find_syncs(places,
                                             reinterpret_cast<const float*>(symbols + first),
                                             powers + first, least_sync_share, matches);
        const std::string_view marks(reinterpret_cast<const char*>(matches), places);
        for (auto at = marks.find('\1'); at != marks.npos; at = marks.find('\1', at + 1))
            found.push_back(first + at);
    }
    return found;
}

std::optional<PacketHeader> PacketFormat::read_header(const Sample* symbols, const float* powers)
{
    const std::string decoded = header_code_.decode(header_scheme, packet_header_bits,
                                                    derotated(symbols, header_symbols), powers);
    std::string_view bytes = decoded;
    const std::uint64_t word = take_number(bytes, packet_header_bytes) >> packet_header_padding;
    const unsigned fields = word >> 16;
    PacketHeader header{fields >> 18, fields >> 4 & 0x3FFF, {fields >> 2 & 3, fields & 3}};
    if (header.version == version) {
        header.bytes |= (word & 3) << 14;
        header.scheme = Scheme::numbered(fields & 15);
    }
    const bool is_known = header.version == version || (header.version == 1 && header.bytes > 0);
    return is_known && header.scheme.is_valid() && header_word(header) == word
               ? std::optional(header)
               : std::nullopt;
}

std::optional<NumberedPacket> PacketFormat::read_body(const PacketHeader& header,
                                                      const Sample* symbols, const float* powers)
{
    if (has_turned_body(header))
        symbols = derotated(symbols, header.body_symbols());
    const std::string decoded =
        body_code_.decode(header.scheme, body_bits(header), symbols, powers);
    std::string_view body(decoded.data(), decoded.size() - packet_crc_bytes);
    if (crc32_of(body) != decoded.substr(body.size()))
        return std::nullopt;
    if (header.version == 1)
        return NumberedPacket{std::nullopt, false, std::string(body)};
    const std::uint32_t label = take_number(body, number_bytes(header));
    return NumberedPacket{label >> 1, bool(label & 1), std::string(body)};
}

const Sample* PacketFormat::derotated(const Sample* symbols, Index count)
{
    derotated_ = Samples::Map(symbols, count) * std::conj(bpsk_axis);
    return derotated_.data();
}

} // namespace pilotloop
