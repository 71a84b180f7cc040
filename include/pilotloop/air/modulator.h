// The sending half of an air interface: how one block's symbols become items of a stream.
#pragma once

#include <pilotloop/linalg/matrix.h>

#include <cstdint>

namespace pilotloop {

/// What a frame carries besides its pilots. Powers are in units of the noise.
struct Payload {
    In beam;              ///< one column of unit norm, heard as beam^T h
    double data_snr;      ///< the power of the data
    double predicted_snr; ///< what the filter is sure of for this beam
    const Sample* data;
    Index data_count; ///< up to data_symbols(); the rest of the frame is silent
};

/// Holds one frame at a time: open(), close(), and render() for any part of it in any order.
class Modulator {
public:
    virtual ~Modulator() = default;

    virtual Index antennas() const = 0;
    virtual Index data_symbols() const = 0;
    /// A frame's length on the stream.
    virtual Index frame_items() const = 0;
    /// How many of a frame's first items may be rendered before close().
    virtual Index pilot_items() const = 0;
    /// The silence that pushes the last frame through the filters on its way.
    virtual Index flush_items() const = 0;

    /// Starts a frame. `pilots` has one column a pilot, and is scaled down if it would clip.
    virtual void open(int epoch, std::int64_t block, Out pilots) = 0;
    /// Copies the payload, and returns the share of its power that the data keeps.
    virtual double close(const Payload& payload) = 0;
    /// The frame's items from `first` on, one column each.
    virtual void render(Index first, Window<Sample> items) const = 0;
};

} // namespace pilotloop
