#pragma once

#include <pilotloop/air/modulator.h>
#include <pilotloop/linalg/archive.h>
#include <pilotloop/link/channel_state.h>
#include <pilotloop/link/data_source.h>
#include <pilotloop/link/pacing.h>
#include <pilotloop/link/report_message.h>

namespace pilotloop {

/// What one call of Transmitter::produce() did. Positions count that call's items.
struct Production {
    Index items = 0;
    Block late_blocks = 0, idle_blocks = 0, shed_blocks = 0;
    std::vector<std::tuple<Index, Block, double>> frames; ///< position, block and air time
    /// The position, and for each user its counts of symbols, of streams and of the numbers of its
    /// gain. Those follow: one size, or real and imaginary parts in the order of DataTag::gains.
    std::vector<std::pair<Index, std::vector<double>>> payloads;
    Writer pilots; ///< each block's epoch, number and pilots as they went out, if asked for
    std::string_view reports; ///< for a monitor, if asked for. The next call overwrites them
    std::vector<std::pair<Index, Index>> requests; ///< a user, and the bytes that it has room for
    std::vector<std::pair<Index, DataSource::Obstacle>> stalls; ///< of users, that have just begun
    std::vector<ChannelState> channels;
};

struct TransmitterSettings {
    int epoch;
    Block blocks; ///< negative for no end
    bool reports_frames, reports_pilots;
    bool tells_each_gain; ///< in Production::payloads
    Block warmup;         ///< blocks without packets
    bool learns;
    Index most_streams;
    Block channel_every; ///< one block in so many gives a ChannelState, or none with 0
};

/// The sample path: turns the pacing's pilots and beams, and the data, into stream items.
class Transmitter {
public:
    /// A user's packets have stalled after so many blocks in which none got further. After the
    /// second count, they no longer keep a lock-step run from ending.
    static constexpr Block blocks_to_stall = 2000, blocks_to_end = 5000;

    /// One for each user.
    using Sources = std::vector<std::shared_ptr<DataSource>>;

    Transmitter(const TransmitterSettings& settings, std::shared_ptr<Pacing> pacing,
                std::shared_ptr<Modulator> modulator, Sources data);

    Index antennas() const { return modulator_->antennas(); }
    /// Fills as much of `out` as is due. While it has nothing, it waits a little.
    Production produce(Window<Sample> out);
    bool is_finished() const { return stage_ == Stage::flushing && cursor_ == limit_; }
    /// Whether the block in hand is waiting for its feedback.
    bool awaits_feedback() const { return stage_ == Stage::opened && cursor_ == limit_; }

    /// The block that is being sent. So many have been completed.
    Block block() const { return block_; }
    Block blocks_behind_clock() const { return behind_; }

private:
    enum class Stage { closed, opened, flushing };

    struct User {
        std::shared_ptr<DataSource> data;
        FrameReport report;
        std::vector<Sample> symbols;
        Block locked_blocks = 0;
        double known_snr = 0.0; // of the last block
        Demand demand;
    };

    void require_room() const;
    bool has_data(Seconds patience);
    void stop_waiting_for(DataSource& starved);
    bool is_spent(const User& user) const;
    bool open_frame(Seconds patience, Production& done);
    bool ask_users(Seconds patience);
    bool fill_payloads(Production& done);
    bool close_frame(Seconds patience, Production& done);
    std::vector<double> data_tag() const;
    void render(Window<Sample> out, Production& done);

    const TransmitterSettings settings_;
    const std::shared_ptr<Pacing> pacing_;
    const std::shared_ptr<Modulator> modulator_;
    std::vector<User> users_;
    Stage stage_ = Stage::closed;
    Index cursor_ = 0, limit_ = 0; // the frame's items that are out, and that may go
    Block block_ = 0, behind_ = 0;
    std::optional<std::chrono::steady_clock::time_point> starved_since_;
    Departure departure_;
    Matrix sent_pilots_;
    Beams beams_;
    const Index blocks_a_slot_;
    Block locks_noted_ = -1; // the block
    bool slot_has_data_ = false;
    std::vector<bool> is_acknowledged_; // by user
    StreamCounts streams_;
    std::vector<Payload> payloads_;
    FrameWriter reports_;
};

} // namespace pilotloop
