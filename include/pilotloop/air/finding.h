#pragma once

#include <cstdint>
#include <vector>

namespace pilotloop {

/// Something that a receiver's user should be told. _air/identity.py puts it in words.
struct Finding {
    enum Kind { other_settings, changing_epochs, swapped_iq };

    Kind kind;
    // The rest describe a transmitter with other settings.
    int version = 0;
    std::uint16_t key = 0;
    /// Its settings, or none if they did not all come.
    std::vector<std::uint16_t> words = {};
};

} // namespace pilotloop
