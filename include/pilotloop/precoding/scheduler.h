#pragma once

#include <pilotloop/precoding/demand.h>
#include <pilotloop/precoding/forecasts.h>
#include <pilotloop/precoding/layers.h>

#include <functional>

namespace pilotloop {

/// What a scheduler must know of the frames.
struct Frames {
    /// A slot is the blocks with the same block / `blocks_a_slot`. The users that are served and
    /// their streams stay the same through it, however often its blocks are steered.
    Index blocks_a_slot;
    /// The symbols of each stream in one block, or 0 if no frame can carry these streams.
    std::function<Index(const StreamCounts&)> room;
};

/// Which of the swept beams a block takes. With `frames` a beam lasts a slot, so that the SINR of
/// the slot's first block holds for its segments.
Block sweep_step(Block block, const Frames* frames, Index antennas);

/// Chooses the users that each slot serves, and their counts of streams.
///
/// A user without data is not served, unless nobody has any. One with data and no `rates` always
/// is. The rest are chosen for proportional fairness: the most of sum_u b_u / mean(b_u), where b_u
/// is the bytes that user u is expected to receive, and the mean is over the past slots. A user's
/// term grows with its wait.
class Scheduler {
public:
    /// Blocks may be steered out of order, but no further back than the `delay` of the feedback.
    Scheduler(Index users, Block delay);

    /// For the forecasts' block. An absent user demands no streams, and not all may be absent.
    /// Without `frames`, all who have data are served. The result lasts until the next call.
    const StreamCounts& choose(Forecasts& forecasts, const std::vector<Demand>& demands,
                               const Frames* frames, BeamRule rule);

private:
    using Margins = decltype(RateForecast::margins);
    struct Slot {
        Block number = -1;
        StreamCounts streams;
    };
    /// A user that may get another stream, and what that added when it was last tried.
    struct Candidate {
        Index user;
        double gain;
    };
    struct Request {
        Forecasts& forecasts;
        const std::vector<Demand>& demands;
        const Frames& frames;
        BeamRule rule;
        Block step; ///< of swept beams
    };

    void note_slot(const std::vector<Demand>& demands, const StreamCounts& streams);
    void follow_margins(Index user, const RateForecast& rates, Index layers);
    void search(const Request& request, StreamCounts& streams);
    void sample_forecasts(const Request& request);
    double utility(const Request& request, const StreamCounts& streams);

    std::vector<Slot> slots_; // the newest, each at its number modulo their count
    // Of each user.
    RealVector mean_bytes_, waits_, weights_;
    std::vector<Margins> margins_;
    RealVector bytes_, best_bytes_; // of each user, in the last choice tried and in the best
    std::vector<Candidate> candidates_;
    std::vector<Matrix> means_; // on a few subcarriers
    Layers layers_;
    RealVector sinrs_;
};

} // namespace pilotloop
