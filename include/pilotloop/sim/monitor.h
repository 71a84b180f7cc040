// Matches what was sent with the true channel and with what was received, and scores each block.
#pragma once

#include <pilotloop/link/report_message.h>
#include <pilotloop/sim/bit_counter.h>
#include <pilotloop/sim/prediction_check.h>
#include <pilotloop/sim/user_rates.h>

#include <deque>
#include <limits>

namespace pilotloop {

/// One user's figures of one block as linear values. NaN stands for one that cannot be known.
struct ScoredBlock {
    static constexpr double unknown = std::numeric_limits<double>::quiet_NaN();

    SentFrame frame;
    TruthReport truth; ///< at this user's antennas; empty if none came
    Index streams = 0;
    bool missed = false;            ///< it had data, and none was received
    double predicted_snr = unknown; ///< only with the lock, and while the model fits
    UserScore on_truth{unknown, unknown, unknown, unknown, unknown};
    double signal = unknown, distortion = unknown, bit_errors = unknown, bits = unknown;

    /// The scheduler has passed it over, which says nothing of its link. An absent user is not.
    bool is_passed_over() const
    {
        return streams == 0 && (frame.locked || frame.reported.hears_no_frames());
    }
    // As Score and Reported, in _sim/figures.py.
    std::array<double, 8> score() const;
    std::array<double, 3> reported() const;
};

/// Frames, truths and symbols each come in order, but any of them may run ahead of the others.
/// A block is scored for all the users at once, and they follow one another in the results.
class Monitor {
public:
    struct Options {
        Index antennas, subcarriers;
        Index most_waiting; ///< beyond this many blocks, the oldest is scored with what it has
        bool with_data, count_bits, any_phase;
        Index users, receive_antennas;
    };

    explicit Monitor(const Options& options);

    /// If one report is bad, these take none and throw std::invalid_argument.
    void add_frames(const ReportMessage& message);
    void add_truths(const ReportMessage& message);
    /// The user's next symbols are this block's, and take the `gains` in turn.
    void start_block(Index user, std::int64_t epoch, std::int64_t block, Vector gains);
    void add_symbols(Index user, const Sample* first, const Sample* last);

    /// Scores the blocks for which nothing more will come.
    std::vector<ScoredBlock> score_ready();
    /// Scores all. Unheard frames count as missed only if `last_block` was sent: in a run that was
    /// stopped early they are still on their way.
    std::vector<ScoredBlock> score_rest(std::int64_t last_block);

private:
    struct Reception {
        std::int64_t epoch, block;
        Vector gains;
        std::vector<Sample> symbols;
    };

    struct Receiver {
        std::deque<Reception> receptions;
        BitCounter bits;
        PredictionCheck prediction;
    };

    Index waiting() const { return frames_.size() / options_.users; }
    const SentFrame* first_received_frame(Index user) const;
    bool awaits_symbols(const SentFrame& frame) const;
    bool awaits_truth(const FrameReport& frame) const;
    bool is_oldest_ready(bool& may_be_missed) const;
    void score_oldest(bool may_be_missed, std::vector<ScoredBlock>& scored);
    void score_truth(const TruthReport& truth, ScoredBlock* users);
    void score_prediction(ScoredBlock& block);
    void score_data(const Reception& received, ScoredBlock& block);

    Options options_;
    std::deque<SentFrame> frames_;
    std::deque<TruthReport> truths_;
    std::vector<Receiver> receivers_;
    UserRates rates_;
    std::vector<UserLink<Sample>> links_;
    std::int64_t truth_epoch_ = -1, truth_block_ = -1; ///< the newest
    bool has_scored_ = false;
    std::vector<std::vector<Sample>> spare_symbols_; // whose pages are mapped already
};

} // namespace pilotloop
