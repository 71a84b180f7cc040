#pragma once

#include <pilotloop/link/data_source.h>

namespace pilotloop {

/// The symbols of one of the framer's inputs.
class SymbolQueue final : public DataSource {
public:
    /// Of the run so far, for a packet encoder.
    struct Progress {
        Index taken = 0;   ///< symbols that have left
        Index settled = 0; ///< of those, the ones that a stop can no longer lose
        Index blocks = 0;  ///< in which they could leave
        Index weak = 0;    ///< of those, the ones in which the link seemed too weak for them
    };

    explicit SymbolQueue(std::size_t capacity) : plain_capacity_(capacity), capacity_(capacity) {}

    /// Plain symbols stay across a restart, so that none that waited here is lost. An encoder sends
    /// its packets again by itself.
    void open();
    /// The transmitter wants no more.
    void close();
    /// The symbols are packets that need this SNR, so they wait while the user has no beam.
    /// It then holds only `capacity`, which adds to their latency.
    void carry_packets(double needed_snr, std::size_t capacity);
    /// Waits a little for half the room, and returns how many it took, or -1 once closed. It ends a
    /// pause.
    Index push(const Sample* symbols, std::size_t count);
    Progress progress() const;

    void start() override;
    bool prepare(const LinkState& link, Seconds patience, Demand& demand) override;
    void take(const Grant& grant, std::vector<Sample>& out) override;

private:
    std::size_t size() const { return symbols_.size() - taken_; }
    bool is_empty() const override { return size() == 0; }
    bool can_fill(Index count) const override { return Index(size()) >= count; }

    const std::size_t plain_capacity_;
    std::size_t capacity_;
    std::vector<Sample> symbols_;
    std::size_t taken_ = 0;
    bool closed_ = false;
    std::optional<double> needed_snr_;
    bool is_held_ = false, is_weak_ = false, has_learned_ = false;
    Index moved_in_ = 0;       // the last block without a stall
    Index missed_streams_ = 0; // whose symbols go even if the user is not served
    Progress progress_;
    std::vector<Index> recently_taken_; // Progress::taken, by block modulo their count
};

} // namespace pilotloop
