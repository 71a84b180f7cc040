// The sending half of an air interface: how one block's symbols become items of a stream.
#pragma once

#include <pilotloop/linalg/matrix.h>

#include <cstdint>
#include <vector>

namespace pilotloop {

/// What a frame carries for one user. Powers are in units of the noise.
struct Payload {
    /// A column for each subcarrier of one stream after another, received as beam^T h. Its squared
    /// norm is the stream's share of the power. A user that is not served has one stream of zeros.
    In beam;
    double data_snr;      ///< the power of all users' data
    double predicted_snr; ///< what the filter is sure of for this beam
    const Sample* data;
    Index data_count;  ///< up to the room of all its streams; the rest of the frame is silent
    Index streams = 1; ///< which take the symbols in turn; 0 for a user that is not served
    /// Every user that is served fills its room, so the frame need not count their symbols. All of
    /// a frame's payloads agree on it.
    bool is_whole = false;
};

/// Holds one frame at a time: open(), close(), and render() for any part of it in any order.
class Modulator {
public:
    virtual ~Modulator() = default;

    virtual Index antennas() const = 0;
    virtual Index users() const { return 1; }
    /// Of each user, in a frame with one stream each that need not be whole.
    virtual Index data_symbols() const = 0;
    /// The symbols of each stream, in a frame whose users have these counts of streams. It is 0 if
    /// no frame can carry them. Any thread may ask.
    virtual Index room(const std::vector<Index>& /*streams*/, bool /*is_whole*/) const
    {
        return data_symbols();
    }
    /// A frame's length on the stream.
    virtual Index frame_items() const = 0;
    /// How many of a frame's first items may be rendered before close().
    virtual Index pilot_items() const = 0;
    /// The silence that pushes the last frame through the filters on its way.
    virtual Index flush_items() const = 0;

    /// Starts a frame. `pilots` has one column a pilot, and is scaled down if it would clip.
    virtual void open(int epoch, std::int64_t block, Out pilots) = 0;
    /// Copies each user's payload, and returns the share of its power that the data keeps.
    virtual double close(const std::vector<Payload>& payloads) = 0;
    /// The frame's items from `first` on, one column each.
    virtual void render(Index first, Window<Sample> items) const = 0;
};

} // namespace pilotloop
