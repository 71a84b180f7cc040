#include <pilotloop/tracking/doppler/spectrum.h>

#include <pilotloop/tracking/doppler/wiener.h>

namespace pilotloop {
namespace {

struct SpectrumMemory {
    double blocks;
    // The predictor's lags. A direction's spectrum is narrow, so they need not be neighbours.
    Index spacing, order;
    Block refit_interval;
};
constexpr SpectrumMemory spectrum_memories[] = {{100.0, 3, 12, 32}, {1500.0, 5, 36, 128}};
struct SpectrumForecast {
    Index memory;
    Block lead; // past the horizon
};
constexpr SpectrumForecast spectrum_forecasts[] = {{0, 0}, {1, 0}, {1, 2}};
// No spectrum is trusted further than this under its direction's power.
constexpr float spectrum_floor = 0.002f;
// A model's spectra count as this share of a memory.
constexpr double weight_of_a_model = 0.25;
// The common phase also follows the forecast from a horizon ago. With few directions, near
// forecasts alone let it drift out of the learned spectra, where the predictors overshoot by
// several dB.
constexpr float weight_of_far_forecast = 0.5f;

// Blocks are taken in so many at a time, by one group of directions after another.
constexpr Index batch_blocks = 16;
constexpr Block turn_of_a_group = batch_blocks + 1;
// The history is moved back to its start once it has filled the spare blocks.
constexpr Index kept_blocks = DopplerSpectrum::model_lags + batch_blocks, spare_blocks = 48;

} // namespace

DopplerSpectrum::DopplerSpectrum(Index directions, Block horizon, Block turn)
    : directions_(directions), horizon_(horizon), turn_(turn), newest_(kept_blocks - 1)
{
    const Index rows = (directions + wiener_lanes - 1) / wiener_lanes * wiener_lanes;
    // Columns that lie a large power of two apart would share a few cache sets.
    history_.setZero(rows % 128 ? rows : rows + 8, kept_blocks + spare_blocks + most_ahead);
    for (Index memory = 0; memory < memories; ++memory) {
        const Index spacing = spectrum_memories[memory].spacing;
        const Index order =
            std::min(spectrum_memories[memory].order, (model_lags - 1 - horizon) / spacing);
        const Index lags = memory + 1 == memories ? model_lags : order * spacing + horizon + 1;
        correlations_[memory].setZero(rows, lags);
        next_weights_[memory].setZero(rows, order);
    }
    for (Index which = 0; which < forecasts; ++which)
        weights_[which] = next_weights_[spectrum_forecasts[which].memory];
}

Matrix DopplerSpectrum::correlations() const
{
    Matrix own = correlations_.back().topRows(directions_).cast<Complex>();
    const double unit = 1.0 / std::max(own.col(0).real().mean(), 1e-30);
    for (Index lag = 0; lag < own.cols(); ++lag) // as in refit()
        own.col(lag) *= unit * std::exp(-0.5 * lag / spectrum_memories[memories - 1].blocks);
    return own;
}

void DopplerSpectrum::assume(In correlations, double power)
{
    for (Index memory = 0; memory < memories; ++memory) {
        Eigen::MatrixXcf& own = correlations_[memory];
        const double weight = weight_of_a_model * spectrum_memories[memory].blocks * power;
        own.topRows(directions_) =
            (weight * correlations.eigen().leftCols(own.cols())).cast<Sample>();
    }
}

Eigen::Map<Samples> DopplerSpectrum::block(Block ahead)
{
    return {&history_(0, newest_ + ahead), directions_};
}

void DopplerSpectrum::add_forecast(Index memory, const Eigen::MatrixXcf& weights, Index column,
                                   Samples& out) const
{
    const Index back = -spectrum_memories[memory].spacing * history_.rows();
    add_products({&history_(0, column), weights.rows(), weights.cols(), back}, weights, out.data());
}

void DopplerSpectrum::forecast(Index which, Block ahead, Samples& out) const
{
    out.setZero(history_.rows());
    add_forecast(spectrum_forecasts[which].memory, weights_[which], newest_ + ahead, out);
}

Complex DopplerSpectrum::correlation_with_forecast(Samples& out) const
{
    out.setZero(history_.rows());
    if (horizon_ > 0) {
        add_forecast(memories - 1, weights_[1], newest_ + 1 - horizon_, out);
        out *= weight_of_far_forecast;
    }
    for (Index memory = 0; memory < memories; ++memory)
        add_forecast(memory, next_weights_[memory], newest_ + 1 - spectrum_memories[memory].spacing,
                     out);
    return out.dot(history_.col(newest_ + 1));
}

/// r[lag] <- a r[lag] + z[l] conj(z[l - lag]) for each block of a batch, in the group of directions
/// from row `first` on.
void DopplerSpectrum::learn(Index memory, Index first)
{
    const float decay = std::exp(-1.0 / spectrum_memories[memory].blocks);
    const Index oldest = newest_ + 1 - batch_blocks;
    Eigen::Matrix<Sample, wiener_lanes, batch_blocks> weighted;
    float weight = 1.0f;
    for (Index at = batch_blocks - 1; at >= 0; --at, weight *= decay)
        weighted.col(at) = weight * history_.block<wiener_lanes, 1>(first, oldest + at);
    Eigen::MatrixXcf& correlations = correlations_[memory];
    for (Index lag = 0; lag < correlations.cols(); ++lag)
        add_products(weighted, history_.block<wiener_lanes, batch_blocks>(first, oldest - lag),
                     &correlations(first, lag), weight);
}

/// Times a^(lag / 2), r is the autocorrelation of the past under a window, so it has a spectrum.
void DopplerSpectrum::refit(Index memory, Index first)
{
    const SpectrumMemory& own = spectrum_memories[memory];
    for (Index which = 0; which < forecasts; ++which) {
        if (spectrum_forecasts[which].memory != memory)
            continue;
        solve_wiener({correlations_[memory].middleRows(first, wiener_lanes),
                      float(std::exp(-0.5 / own.blocks)), spectrum_floor, own.spacing,
                      horizon_ + spectrum_forecasts[which].lead},
                     weights_[which].middleRows(first, wiener_lanes),
                     next_weights_[memory].middleRows(first, wiener_lanes));
    }
}

void DopplerSpectrum::advance(Sample phasor)
{
    history_.col(++newest_) *= phasor;
    ++age_;
    for (Index first = 0; first < directions_; first += wiener_lanes) {
        const Block turn = age_ + (turn_ + first / wiener_lanes) * turn_of_a_group;
        for (Index memory = 0; memory < memories && turn % batch_blocks == 0; ++memory) {
            learn(memory, first);
            // Young spectra change faster than their memory would suggest.
            const Block interval = spectrum_memories[memory].refit_interval;
            if (turn % interval == 0 || age_ < interval)
                refit(memory, first);
        }
    }
    if (newest_ + 1 == kept_blocks + spare_blocks) {
        std::copy(&history_(0, spare_blocks), &history_(0, newest_ + 1), history_.data());
        newest_ -= spare_blocks;
    }
}

} // namespace pilotloop
