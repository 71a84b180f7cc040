// The preamble and the header of frame version 1. Recordings depend on them.
#pragma once

#include <pilotloop/air/header_code.h>

#include <cstdint>
#include <optional>

namespace pilotloop {

struct Header {
    std::uint8_t epoch;
    std::uint16_t block; ///< the low bits of its number
    std::uint16_t settings_hash;
    std::uint16_t data_count; ///< 0 marks an idle frame

    /// The block number with these low bits that is nearest to `near`.
    std::int64_t block_near(std::int64_t near) const
    {
        return near + static_cast<std::int16_t>(block - near);
    }
};

class HeaderFormat {
public:
    HeaderFormat(Known preamble, Vector scrambler);

    const Known& preamble() const { return preamble_; }
    /// Symbols in the preamble and the header together.
    Index length() const { return preamble_.symbols.size() + code_.length(); }
    /// The preamble and the coded header.
    Known encode(const Header& header) const;
    /// From length() symbols and the branches' gains. Nothing if the CRC fails.
    std::optional<Header> decode(const Vector& heard, const Vector& gains) const;

private:
    Known preamble_;
    HeaderCode code_;
};

} // namespace pilotloop
