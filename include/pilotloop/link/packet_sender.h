#pragma once

#include <pilotloop/link/data_source.h>
#include <pilotloop/packet/margin_tracker.h>
#include <pilotloop/packet/segment_code.h>
#include <pilotloop/packet/send_window.h>

namespace pilotloop {

/// One user's packets, from the encoder to the frames. It codes each slot's segments as the slot
/// begins, so that their rates follow the forecast for that very block.
///
/// It outlives a run, and so a restart loses nothing.
class PacketSender final : public DataSource {
public:
    struct Settings {
        Index user, data_symbols, most_streams;
        Index queue_bytes, queue_blocks; ///< as for PacketQueue
    };
    struct Counts : SendWindow::Counts {
        Index queued = 0, dropped = 0;                 ///< the former includes those in the window
        std::array<Index, Scheme::count> schemes = {}; ///< segments with data
    };

    explicit PacketSender(const Settings& settings);

    // For the encoder.

    /// The link chooses whichever is not given.
    void fix(std::optional<unsigned> modulation, std::optional<unsigned> code_rate);
    /// As in PacketQueue. Returns how many have been dropped so far.
    Index offer(std::string packet);
    void append(std::string packet);
    /// How many more bytes to append, so that the transmitter need not wait for them.
    Index wanted_bytes() const;
    /// These two are for an encoder without grants, which codes its packets itself.
    std::optional<std::string> pop();
    void pass_time(Index blocks);
    Counts counts() const;

    /// For the thread that takes the feedback. `block` is one of this run.
    void acknowledge(Index block, Acknowledgement acknowledgement);

    // For the transmitter.

    bool is_acknowledged() const override { return true; }
    void start() override;
    bool prepare(const LinkState& link, Seconds patience, Demand& demand) override;
    void take(const Grant& grant, std::vector<Sample>& out) override;
    Traffic traffic() const override;
    Index take_request() override;

private:
    bool is_empty() const override { return queue_.size() + window_.packets() == 0; }
    bool can_fill(Index) const override { return queue_.appended_bytes() >= slot_bytes_; }
    Index supply_target() const;
    bool await_acknowledgement(std::unique_lock<std::mutex>& lock, Index block, Seconds patience);
    void use_acknowledgements(Index newest);
    void note_stall(const LinkState& link);
    void code_slot(const Grant& grant);

    const Index blocks_a_slot_, slot_bytes_; // the latter at the fastest
    PacketQueue queue_;
    SegmentCode code_;
    SendWindow window_;
    RateForecast rates_;
    std::array<MarginTracker, RateForecast::kinds> trackers_;
    std::array<Index, Scheme::count> schemes_ = {};
    int last_scheme_ = -1;
    bool has_requested_ = false;

    // Of the run.
    struct Run {
        std::map<Index, Acknowledgement> held; // until they are due
        std::deque<Index> unanswered;          // the last blocks of the slots that were sent
        Index prepared = -1, newest_sent = -1, newest_held = -1, newest_used = -1;
        Offset acknowledged = 0;              // when it last looked for a stall
        bool may_send = false, sends = false; // data; anything
        bool waits = true, has_timed_out = false;
        std::optional<std::chrono::steady_clock::time_point> waiting_since;
        bool has_slot = false;
    } run_;
    Eigen::MatrixXcf slot_; // its segments' symbols, with a column for each stream
};

} // namespace pilotloop
