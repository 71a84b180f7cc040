#pragma once

#include "habits.h"

#include <atomic>
#include <complex>
#include <memory>

namespace virtual_radio {

using Sample = std::complex<float>;

/// What one transmitting radio has sent and will send: a ring for each antenna, indexed by tick.
/// One process writes it, ahead of the time, and others read what is past.
struct Emitter {
    static constexpr int most_antennas = 16;
    static constexpr Tick ring_size = 1 << 21;

    /// The samples start at `first`. What lies between them and the last ones is silence.
    void write(Tick first, const std::vector<std::vector<Sample>>& samples, Tick count);
    void silence_last(Tick count);
    void read(int antenna, Tick first, Tick count, Sample* out) const;

    std::atomic<int> antennas;
    std::atomic<double> rate, carrier; ///< as they are on the air
    std::atomic<Tick> from, until;     ///< all else is silence
    Sample rings[most_antennas][ring_size];
};

/// The file that all the radios of a rehearsal share. Only the pages in use take memory.
struct Air {
    static constexpr int most_emitters = 16;
    Emitter emitters[most_emitters];
};

/// What has happened at one end, in the order that _rehearsal/virtual_radio.py reads it.
struct Counts {
    std::atomic<std::int64_t> gaps, late, overflows, clipped;
    std::atomic<std::int64_t> lost_calibration, narrow_filter, lo_in_band;
    std::atomic<std::int64_t> carrier_hz, sample_rate; ///< as they were last set
};

/// Maps a file for all processes, and makes it of zeros if it is new.
std::shared_ptr<void> map_file(const std::string& path, std::size_t size);

template <typename T> std::shared_ptr<T> mapped(const std::string& path)
{
    return std::static_pointer_cast<T>(map_file(path, sizeof(T)));
}

} // namespace virtual_radio
