// Numbers as bytes and back, highest first.
#pragma once

#include <cstdint>
#include <string>

namespace pilotloop {

/// The lowest `width` bytes of `value`.
inline void append_number(std::string& bytes, std::uint64_t value, int width)
{
    while (width-- > 0)
        bytes.push_back(static_cast<char>(value >> 8 * width));
}

/// Takes it off the front of `bytes`, which must hold it.
inline std::uint64_t take_number(std::string_view& bytes, int width)
{
    std::uint64_t value = 0;
    for (const std::uint8_t byte : bytes.substr(0, width))
        value = value << 8 | byte;
    bytes.remove_prefix(width);
    return value;
}

/// The number nearest to `near` whose lowest `bits` are those of `low`.
inline std::int64_t unwrapped(std::uint64_t low, int bits, std::int64_t near)
{
    const std::int64_t half = std::int64_t(1) << (bits - 1);
    return near - half + static_cast<std::int64_t>((low - near + half) & (2 * half - 1));
}

} // namespace pilotloop
