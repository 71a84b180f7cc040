#pragma once

#include <pilotloop/link/clock.h>
#include <pilotloop/link/frame_report.h>
#include <pilotloop/precoding/demand.h>

#include <condition_variable>
#include <mutex>

namespace pilotloop {

/// What the transmitter knows of one user's link, just before it steers a block.
struct LinkState {
    /// Reports that a beam should rest on before it carries packets.
    static constexpr Index reports_for_a_beam = 8;

    Index block, delay;
    Index locked_blocks; ///< in a row, up to this one
    bool is_warm;        ///< the warm-up is over
    bool is_learning;
    double sure_snr; ///< of the last block's beam: the less of what was known and what was reported
    /// In lock-step: the newest block that can have been answered, if its report came.
    std::optional<Index> answered;
    bool is_lock_step;

    bool has_beam() const { return locked_blocks >= reports_for_a_beam; }
};

/// One user's share of a block.
struct Grant {
    Index block, streams, layers;
    Index room;              ///< the symbols of each stream
    bool is_whole;           ///< they must all be filled
    const RealVector& sinrs; ///< as in Steering
};

/// One user's data on its way to the frames, between a writer's thread and the transmitter's.
class DataSource {
public:
    /// In a pause the writer has no more for now, and the transmitter need not wait for it. Once it
    /// has finished, it has no more at all.
    enum class Supply { flowing, paused, finished };
    /// Why packets are not getting through.
    enum class Obstacle { no_lock, no_acknowledgements, no_decoding };
    struct Status {
        Supply supply;
        bool is_empty;
        Index stalled_blocks; ///< in a row
        Obstacle obstacle;
    };

    virtual ~DataSource() = default;

    /// One that has finished stays so, until it is reopened.
    void set_supply(Supply supply);
    void reopen();
    Status status() const;

    // For the transmitter.

    /// It then chooses its rates, and can fill any room.
    virtual bool is_acknowledged() const { return false; }
    /// A new run begins, at block 0.
    virtual void start() {}
    /// Whether it can fill a block of so many symbols, or has all that there will be. In a pause,
    /// all that there is for now.
    bool wait_for(Index count, Seconds patience);
    /// Fills in `has_data` and `rates`. Returns false if, after `patience`, it must be asked again.
    virtual bool prepare(const LinkState& link, Seconds patience, Demand& demand) = 0;
    /// Once for each block, whether or not the user is served.
    virtual void take(const Grant& grant, std::vector<Sample>& out) = 0;
    virtual Traffic traffic() const { return {}; }
    /// How many bytes to ask its writer for now.
    virtual Index take_request() { return 0; }

protected:
    // Called with the lock held.
    virtual bool is_empty() const = 0;
    virtual bool can_fill(Index count) const = 0;

    mutable std::mutex mutex_;
    std::condition_variable changed_;
    Supply supply_ = Supply::flowing;
    Index stalled_blocks_ = 0;
    Obstacle obstacle_ = Obstacle::no_lock;
    std::chrono::steady_clock::time_point taken_at_;
};

} // namespace pilotloop
