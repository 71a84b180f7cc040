#pragma once

#include <pilotloop/linalg/samples.h>
#include <pilotloop/tracking/reports/presence.h>

namespace pilotloop {

/// The Doppler spectra of one channel's directions, and a Wiener predictor for each.
///
/// A spectrum is kept as an autocorrelation, twice over: with a short memory, which follows a
/// receiver that turns or speeds up, and with a long one, which resolves single paths.
class DopplerSpectrum {
public:
    /// One from each memory, and one more from the long memory for a little past the horizon. A
    /// filter's estimates lag behind the channel, and a mix with that one makes up for it.
    static constexpr Index forecasts = 3;
    static constexpr Index model_lags = 192; ///< of the autocorrelations in a model
    static constexpr Block most_ahead = Presence::outage;

    /// Of no channel.
    DopplerSpectrum() = default;
    /// Spectra with different `turn`s do their heavy work in different blocks.
    DopplerSpectrum(Index directions, Block horizon, Block turn);
    explicit operator bool() const { return directions_ > 0; }

    /// A row a direction and a column a lag, with a mean of 1 at lag 0.
    Matrix correlations() const;
    /// Starts from such correlations, for directions of this mean power.
    void assume(In correlations, double power);

    /// Where the directions go of the block that is `ahead` of the newest, from 1 to most_ahead.
    Eigen::Map<Samples> block(Block ahead);
    /// Multiplies the next block by `phasor`, and makes it the newest.
    void advance(Sample phasor);
    /// The next block does not follow the newest.
    void break_off() { history_.setZero(); }

    /// Of the next block with what the earlier ones foretell of it. Both this and forecast() work
    /// in `out`, and leave the directions in its first entries.
    Complex correlation_with_forecast(Samples& out) const;
    /// For a horizon after the block that is `ahead` of the newest.
    void forecast(Index which, Block ahead, Samples& out) const;

    template <class Archive> void visit(Archive& archive)
    {
        archive(directions_, horizon_, turn_, age_, newest_, history_);
        for (Index memory = 0; memory < memories; ++memory)
            archive(correlations_[memory], next_weights_[memory]);
        for (Eigen::MatrixXcf& weights : weights_)
            archive(weights);
    }

private:
    static constexpr Index memories = 2;

    void add_forecast(Index memory, const Eigen::MatrixXcf& weights, Index column,
                      Samples& out) const;
    void learn(Index memory, Index first);
    void refit(Index memory, Index first);

    Index directions_ = 0;
    Block horizon_ = 0, turn_ = 0, age_ = 0;
    Index newest_ = 0;
    Eigen::MatrixXcf history_; // a column a block
    // Each has a row a direction. The weights are those of solve_wiener().
    std::array<Eigen::MatrixXcf, memories> correlations_, next_weights_;
    std::array<Eigen::MatrixXcf, forecasts> weights_;
};

} // namespace pilotloop
