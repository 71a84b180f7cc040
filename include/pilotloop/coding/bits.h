// Numbers as bits and back, and their CRC, for headers, packets and reports.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace pilotloop {

/// A byte for each bit.
using Bits = std::vector<std::uint8_t>;

/// The lowest `width` bits of `value`, highest first. Returns where the next field begins.
inline std::uint8_t* write_number(std::uint64_t value, int width, std::uint8_t* bits)
{
    while (width-- > 0)
        *bits++ = value >> width & 1;
    return bits;
}

/// The reverse, which moves `bits` on to the next field.
inline std::uint64_t read_number(const std::uint8_t*& bits, int width)
{
    std::uint64_t value = 0;
    while (width-- > 0)
        value = value << 1 | *bits++;
    return value;
}

/// Each byte's highest bit comes first.
inline Bits unpacked(std::string_view bytes)
{
    Bits bits(8 * bytes.size());
    for (std::size_t at = 0; at < bytes.size(); ++at)
        write_number(bytes[at], 8, &bits[8 * at]);
    return bits;
}

inline std::string packed(const Bits& bits)
{
    std::string bytes(bits.size() / 8, 0);
    const std::uint8_t* next = bits.data();
    for (char& byte : bytes)
        byte = static_cast<char>(read_number(next, 8));
    return bytes;
}

/// CRC-16/CCITT-FALSE of the first `count` bits.
inline std::uint16_t crc_of_bits(const Bits& bits, std::size_t count)
{
    std::uint16_t crc = 0xFFFF;
    for (std::size_t at = 0; at < count; ++at)
        crc = crc << 1 ^ (-(crc >> 15 ^ bits[at]) & 0x1021); // a branch would be mispredicted
    return crc;
}

/// The same of whole words, each with its highest bit first.
inline std::uint16_t crc_of_words(const std::vector<std::uint16_t>& words)
{
    Bits bits(16 * words.size());
    for (std::size_t at = 0; at < words.size(); ++at)
        write_number(words[at], 16, &bits[16 * at]);
    return crc_of_bits(bits, bits.size());
}

} // namespace pilotloop
