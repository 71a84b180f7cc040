#include <pilotloop/air/header.h>

#include <pilotloop/air/convolutional.h>

#include <stdexcept>

namespace pilotloop {
namespace {

using HeaderBits = std::vector<std::uint8_t>;
constexpr Index first_header_bits = 72, second_header_bits = 58, crc_bits = 16;

std::uint16_t crc_of_bits(const HeaderBits& bits, std::size_t count)
{
    std::uint16_t crc = 0xFFFF;
    for (std::size_t at = 0; at < count; ++at)
        crc = crc << 1 ^ (crc >> 15 != bits[at] ? 0x1021 : 0);
    return crc;
}

void append_field(HeaderBits& bits, unsigned value, int width)
{
    while (width-- > 0)
        bits.push_back(value >> width & 1);
}

const Vector& whole_scrambler(const Vector& scrambler)
{
    if (scrambler.size() != first_header_bits + code_tail)
        throw std::invalid_argument("the scrambler must cover the header's 9 bytes and the tail");
    return scrambler;
}

} // namespace

std::uint16_t crc_of_words(const std::vector<std::uint16_t>& words)
{
    HeaderBits bits;
    for (const std::uint16_t word : words)
        append_field(bits, word, 16);
    return crc_of_bits(bits, bits.size());
}

HeaderFormat::HeaderFormat(Known preamble, const Vector& scrambler)
    : preamble_(std::move(preamble)), first_code_(whole_scrambler(scrambler)),
      second_code_(scrambler.tail(second_header_bits + code_tail))
{
}

Known HeaderFormat::encode(const Header& header) const
{
    const bool first = header.version == 1;
    HeaderBits bits;
    bits.reserve(first_header_bits);
    append_field(bits, header.epoch, 8);
    append_field(bits, header.block, 16);
    if (first)
        append_field(bits, header.key, 16);
    else
        append_field(bits, static_cast<unsigned>(header.fill), 2);
    append_field(bits, header.word, 16);
    append_field(bits, crc_of_bits(bits, bits.size()) ^ (first ? 0 : header.key), crc_bits);

    const HeaderCode& used = code(header.version);
    Known known{Vector(length(header.version)), preamble_.branches};
    known.symbols.head(preamble_.symbols.size()) = preamble_.symbols;
    used.encode(bits, known.symbols.tail(used.length()));
    for (Index k = 0; k < used.length(); ++k)
        known.branches.push_back(k % branch_count);
    return known;
}

std::optional<Header> HeaderFormat::decode(const Vector& heard, const Vector& gains,
                                           int version) const
{
    const HeaderCode& used = code(version);
    const HeaderBits bits =
        used.decode(heard.segment(preamble_.symbols.size(), used.length()), gains);
    auto next = bits.begin();
    const auto field = [&next](int width) {
        std::uint16_t value = 0;
        while (width-- > 0)
            value = value << 1 | *next++;
        return value;
    };
    const std::uint8_t epoch = field(8);
    const std::uint16_t block = field(16), key_or_fill = field(version == 1 ? 16 : 2);
    const std::uint16_t word = field(16);
    const std::uint16_t rest = field(crc_bits) ^ crc_of_bits(bits, bits.size() - crc_bits);
    if (version == 1 && rest == 0)
        return Header{1, epoch, block, key_or_fill, Fill::counted, word};
    if (version == 2 && key_or_fill <= static_cast<int>(Fill::idle))
        return Header{2, epoch, block, rest, static_cast<Fill>(key_or_fill), word};
    return std::nullopt;
}

} // namespace pilotloop
