#pragma once

#include <cstdint>
#include <string_view>

namespace pilotloop {

/// Ethernet's. `start` is as in zlib: the CRC of what came before.
std::uint32_t crc32(std::string_view bytes, std::uint32_t start = 0);

} // namespace pilotloop
