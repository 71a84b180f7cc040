#pragma once

#include <SoapySDR/Types.hpp>

#include <cstdint>

namespace virtual_radio {

using Tick = std::int64_t; ///< the number of a sample, by its radio's clock

/// What one device and its driver do. _rehearsal/profiles.py has the values, and their meanings.
struct Habits {
    explicit Habits(const SoapySDR::Kwargs& args);

    std::string name, air, counts;
    int slot, channels, bits;
    double ppm, master_clock, time_speed, time_ask, first_bandwidth;
    Tick transfer, depth, tail;
    bool whole_transfers, is_usrp, has_corrections, calibrates_first, zero_is_narrowest, takes_ppm;
    SoapySDR::RangeList rates, frequencies, gains, bandwidths;
    std::vector<std::string> antennas, stream_keys;

    double epoch, slowdown;
    double snr_db, doppler_hz;
    bool echoes;
};

} // namespace virtual_radio
