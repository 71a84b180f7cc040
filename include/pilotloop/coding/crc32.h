#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace pilotloop {

inline constexpr std::array<std::uint32_t, 256> crc32_table = [] {
    std::array<std::uint32_t, 256> table = {};
    for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
        table[byte] = byte;
        for (int bit = 0; bit < 8; ++bit)
            table[byte] = table[byte] >> 1 ^ (table[byte] & 1 ? 0xEDB88320 : 0);
    }
    return table;
}();

/// Ethernet's. `start` is as in zlib: the CRC of what came before.
inline std::uint32_t crc32(std::string_view bytes, std::uint32_t start = 0)
{
    std::uint32_t crc = ~start;
    for (const std::uint8_t byte : bytes)
        crc = crc >> 8 ^ crc32_table[(crc ^ byte) & 0xFF];
    return ~crc;
}

} // namespace pilotloop
