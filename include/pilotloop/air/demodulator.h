// The receiving half of an air interface: from a stream's items to pilot samples and data.
#pragma once

#include <pilotloop/air/fifo.h>
#include <pilotloop/air/link_meter.h>
#include <pilotloop/linalg/samples.h>

#include <cstdint>
#include <deque>
#include <optional>
#include <variant>

namespace pilotloop {

/// What stands in for a header at symbol level. Positions count from the first item given.
struct FrameTag {
    Index position;
    int epoch;
    std::int64_t block;
};
struct DataTag {
    Index position, count;
    /// One for each subcarrier, at one receive antenna after another, of one stream after another.
    Vector gains;
    Index streams = 1;
    Index first_layer = 0; ///< how many streams the users before this one have
};

struct Received {
    const Sample* items;              ///< those of one receive antenna after another
    Index count;                      ///< at each antenna
    std::vector<FrameTag> frame_tags; ///< in order
    std::vector<DataTag> data_tags;   ///< in order
};

/// One block's feedback. Before the first frame, the epoch is 0.
struct PilotReport {
    int epoch;
    std::int64_t block;
    Samples pilots = {}; ///< at one receive antenna after another; none if they were not received
    // Only a waveform's receiver measures the rest.
    std::optional<double> noise_variance = {};
    LinkQuality quality = {}; ///< up to this frame
    FramePowers powers = {};  ///< of this frame alone
};

/// Something that a receiver's user should be told. _air/identity.py puts it in words.
struct Finding {
    std::string kind; ///< other_settings, changing_epochs or swapped_iq
    // The rest describe a transmitter with other settings.
    int version = 0;
    std::uint16_t key = 0;
    std::vector<std::uint16_t> words = {}; ///< its settings, or none if they did not all come
};

/// What is known of a block's equalised data.
struct ReceivedBlock {
    int epoch;
    std::int64_t block;
    /// Which its symbols take in turn: one for each stream, on one subcarrier of data after
    /// another.
    Vector gains;
    Index count;             ///< of its symbols
    Index streams = 1;       ///< which take them in turn
    std::int64_t missed = 0; ///< frames since the last block with data
};

struct BlockStart : ReceivedBlock {
    Index position;
};

/// Equalised data that is ready before the stream has room for it.
class DataQueue {
public:
    bool empty() const { return symbols_.size() == 0; }
    /// The next symbols are this block's.
    void start_block(ReceivedBlock block);
    /// Room for so many symbols, which the caller must write.
    Sample* extend(Index count) { return symbols_.grow(count); }
    /// Returns how many symbols it wrote to `out`, and adds the blocks that start among them.
    Index take(Sample* out, Index room, std::vector<BlockStart>& starts);

private:
    Fifo<Sample> symbols_;
    std::deque<BlockStart> starts_;
    Index taken_ = 0; // so far, from which their positions count
};

/// The result does not depend on how the items are split among calls.
class Demodulator {
public:
    using Figure = std::variant<std::int64_t, bool, std::optional<double>>;
    using Status = std::vector<std::pair<std::string, Figure>>;

    virtual ~Demodulator() = default;

    virtual Index receive_antennas() const = 0;
    /// Takes all the items. The data goes to data().
    virtual std::vector<PilotReport> receive(const Received& received) = 0;
    /// Any thread may ask, but may have to wait for a call of receive() to end.
    virtual Status status() const = 0;
    /// All so far, in order. Only the thread that calls receive() may ask.
    virtual std::vector<Finding> findings() const { return {}; }

    DataQueue& data() { return data_; }

private:
    DataQueue data_;
};

} // namespace pilotloop
