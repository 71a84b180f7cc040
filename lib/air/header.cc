#include <pilotloop/air/header.h>

#include <stdexcept>

namespace pilotloop {
namespace {

constexpr std::size_t header_bytes = 9; // with the CRC

/// CRC-16/CCITT-FALSE. It is 0 for bytes that end with their own CRC.
std::uint16_t header_crc(const std::string& bytes)
{
    std::uint16_t crc = 0xFFFF;
    for (const std::uint8_t byte : bytes) {
        crc ^= byte << 8;
        for (int bit = 0; bit < 8; ++bit)
            crc = crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0);
    }
    return crc;
}

void append_word(std::string& bytes, std::uint16_t word)
{
    bytes.push_back(word >> 8);
    bytes.push_back(word & 0xFF);
}

std::uint16_t word_at(const std::string& bytes, std::size_t at)
{
    return static_cast<std::uint8_t>(bytes[at]) << 8 | static_cast<std::uint8_t>(bytes[at + 1]);
}

} // namespace

HeaderFormat::HeaderFormat(Known preamble, Vector scrambler)
    : preamble_(std::move(preamble)), code_(std::move(scrambler))
{
    if (code_.byte_count() != header_bytes)
        throw std::invalid_argument("the scrambler must cover the header's 9 bytes");
}

Known HeaderFormat::encode(const Header& header) const
{
    std::string bytes(1, header.epoch);
    for (const std::uint16_t word : {header.block, header.settings_hash, header.data_count})
        append_word(bytes, word);
    append_word(bytes, header_crc(bytes));

    Known known{Vector(length()), preamble_.branches};
    known.symbols.head(preamble_.symbols.size()) = preamble_.symbols;
    code_.encode(bytes, known.symbols.tail(code_.length()));
    for (Index k = 0; k < code_.length(); ++k)
        known.branches.push_back(k % branch_count);
    return known;
}

std::optional<Header> HeaderFormat::decode(const Vector& heard, const Vector& gains) const
{
    const std::string bytes = code_.decode(heard.tail(code_.length()), gains);
    if (header_crc(bytes))
        return std::nullopt;
    return Header{static_cast<std::uint8_t>(bytes[0]), word_at(bytes, 1), word_at(bytes, 3),
                  word_at(bytes, 5)};
}

} // namespace pilotloop
