#pragma once

#include <pilotloop/packet/rate_forecast.h>

#include <optional>

namespace pilotloop {

/// What a user asks of the blocks to come.
struct Demand {
    bool has_data = true;
    Index least_streams = 1, most_streams = 1;
    /// Only a user whose rate the link chooses has one. Any other needs every block while it has
    /// data, and gets its least streams.
    std::optional<RateForecast> rates = {};
};

} // namespace pilotloop
