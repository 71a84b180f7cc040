#include <pilotloop/coding/crc32.h>

#include <array>

namespace pilotloop {
namespace {

// Slicing: the CRC is linear, so the bytes of a slice can be looked up independently.
constexpr std::size_t crc_slice = 8;

/// Table k has what a byte leaves in the register after k more bytes.
constexpr auto crc_tables = [] {
    std::array<std::array<std::uint32_t, 256>, crc_slice> tables = {};
    for (std::uint32_t byte = 0; byte < 256; ++byte) {
        std::uint32_t crc = byte;
        for (auto& table : tables) {
            for (int bit = 0; bit < 8; ++bit)
                crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
            table[byte] = crc;
        }
    }
    return tables;
}();

} // namespace

std::uint32_t crc32(std::string_view bytes, std::uint32_t start)
{
    std::uint32_t crc = ~start;
    for (; bytes.size() >= crc_slice; bytes.remove_prefix(crc_slice)) {
        std::uint32_t sum = 0;
        for (std::size_t at = crc_slice; at-- > 0;) {
            const std::uint8_t byte = bytes[at] ^ (at < 4 ? crc >> 8 * at : 0);
            sum ^= crc_tables[crc_slice - 1 - at][byte];
        }
        crc = sum;
    }
    for (const std::uint8_t byte : bytes)
        crc = crc >> 8 ^ crc_tables[0][(crc ^ byte) & 0xFF];
    return ~crc;
}

} // namespace pilotloop
