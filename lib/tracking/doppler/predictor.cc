#include <pilotloop/tracking/doppler/predictor.h>

#include <algorithm>

namespace pilotloop {
namespace {

// A filter gets spectra at this share of the strongest one's power, and keeps them down to half.
constexpr double least_share_for_spectra = 0.02;
// The spectra are in single precision, so their unit must stay this near the channel's power.
constexpr double widest_power_ratio = 1e8;
// A covariance costs as much as a beam, so the filters' are checked no more often than this.
constexpr Block least_check_interval = 8;

/// P <- keep P + scale (P + I Tr(P) / N). The bracket is the shape of the mix's error, for a
/// filter's own covariance P: the spectra gain most in the strong directions, which leaves a whiter
/// error.
void mix_in_error_shape(double keep, double scale, Out error)
{
    const double white = error.eigen().trace().real() / error.rows;
    blend(keep + scale, error, 0.0, error, error);
    error.eigen().diagonal().array() += scale * white;
}

} // namespace

Predictor::Predictor(const Filters& filters, Block delay, bool any_phase,
                     const std::vector<Matrix>& correlations)
    : delay_(delay), any_phase_(any_phase), spectra_(filters.basis.antennas(), delay),
      issued_(delay + 1)
{
    const Taps& taps = filters.taps;
    spectra_.set_unit(std::sqrt(total_power(taps) / filters.basis.antennas()));
    if (correlations.empty())
        return;
    age_ = DopplerSpectrum::model_lags;
    for (std::size_t filter = 0; filter < taps.size(); ++filter)
        spectra_.start(filter).assume(correlations[filter * correlations.size() / taps.size()],
                                      taps[filter].power() / total_power(taps));
}

std::vector<Matrix> Predictor::correlations(const Taps& taps) const
{
    std::vector<Matrix> all;
    while (age_ >= DopplerSpectrum::model_lags && all.size() < taps.size())
        all.push_back(spectra_.correlations(all.size()));
    return all;
}

void Predictor::restart(Index filter)
{
    checked_block_ = -1;
    for (Forecasts& forecasts : issued_)
        forecasts.block = -1;
    if (!spectra_.has(filter))
        return;
    spectra_.drop(filter);
    stack_ = {};
}

void Predictor::choose_filters(const Filters& filters)
{
    const Taps& taps = filters.taps;
    const double gain = total_power(taps) / filters.basis.antennas();
    const double ratio = gain / std::norm(spectra_.unit());
    if (ratio > widest_power_ratio || ratio < 1.0 / widest_power_ratio) {
        for (std::size_t filter = 0; filter < taps.size(); ++filter)
            restart(filter);
        spectra_.set_unit(std::sqrt(gain));
    }
    double least = 0.0;
    for (const Tap& tap : taps)
        least = std::max(least, least_share_for_spectra * tap.power());
    for (std::size_t filter = 0; filter < taps.size(); ++filter) {
        if (!spectra_.has(filter) && taps[filter].power() >= least)
            spectra_.start(filter);
        else if (spectra_.has(filter) && taps[filter].power() < 0.5 * least)
            spectra_.drop(filter);
    }
}

/// Leaves their forecasts in `means_`, with zeros for those that have no spectra.
void Predictor::ask_filters(Block block, const Taps& taps)
{
    means_.setZero(taps.front().tracker.dynamics().rank(), taps.size());
    for (Index filter = 0; filter < means_.cols(); ++filter) {
        const Tracker& tracker = taps[filter].tracker;
        if (!spectra_.has(filter))
            continue;
        if (block == tracker.posterior().block) {
            means_.col(filter) = tracker.posterior().present_mean().eigen();
        } else {
            tracker.posterior().forecast_mean(tracker.until(block), mean_);
            means_.col(filter) = mean_;
        }
    }
}

/// Of `means_`.
In Predictor::over_antennas(const Basis& basis)
{
    channels_.resize(basis.antennas(), means_.cols() * DopplerSpectrum::memories);
    basis.to_antennas(means_, channels_.leftCols(means_.cols()));
    return channels_.leftCols(means_.cols());
}

void Predictor::ask_spectra(Block ahead, const Filters& filters, Matrix& columns)
{
    const Index rank = filters.basis.rank(), count = filters.taps.size();
    columns.resize(rank * count, Stack::size + 1);
    channels_.resize(filters.basis.antennas(), count * DopplerSpectrum::memories);
    for (Index memory = 0; memory < DopplerSpectrum::memories; ++memory)
        spectra_.forecast(memory, ahead, filters.phasors,
                          channels_.middleCols(memory * count, count));
    filters.basis.from_antennas(channels_, {&columns(0, 1), rank, channels_.cols(), rank});
}

/// Completes the spectra's `columns` with the filters' `means`. Returns what it divided those by.
Complex Predictor::mix(In means, Matrix& columns) const
{
    columns.col(0) = Eigen::Map<const Vector>(means.data, columns.rows());
    Complex unit = spectra_.unit(), correlation = 0.0;
    for (Index column = 1; any_phase_ && column < Stack::size; ++column)
        correlation += columns.col(column).dot(columns.col(0));
    unit *= phasor_of(correlation / unit);
    columns.col(0) *= 1.0 / unit;
    const Eigen::Matrix<Complex, Stack::size, 1> weights = stack_.weights();
    multiply(columns.leftCols(Stack::size), weights, columns.col(Stack::size));
    return unit;
}

/// Leaves the filters' estimates for `block_` in `means_`.
void Predictor::add_block(const Filters& filters)
{
    ask_filters(block_, filters.taps);
    spectra_.add(over_antennas(filters.basis), filters.phasors, any_phase_);
    ++age_;
}

void Predictor::issue(const Filters& filters)
{
    if (delay_ == 0) // nothing beats the filters' own estimate
        return;
    Forecasts& forecasts = issued_for(block_ + delay_);
    forecasts.block = block_ + delay_;
    ask_spectra(0, filters, forecasts.columns);
    ask_filters(forecasts.block, filters.taps);
    mix(means_, forecasts.columns);
}

/// The filters' forecasts stand in for missing reports.
void Predictor::skip_to(Block block, const Filters& filters)
{
    if (block - block_ > Presence::lost) {
        spectra_.break_off();
        stack_ = {};
        block_ = block - 1;
    }
    while (block_ + 1 < block) {
        ++block_;
        add_block(filters);
        issue(filters);
    }
}

/// The pilots are too few to show a forecast's common phase, so that comes from the estimates.
void Predictor::score(const Matrix& columns, const Taps& taps, double noise)
{
    const double weight = 1.0 / std::sqrt(noise);
    const auto unit_of = [&](Index column) {
        if (!any_phase_)
            return weight * spectra_.unit();
        const Complex phasor = phasor_of(columns.col(column).dot(means_.reshaped()));
        return weight * std::abs(spectra_.unit()) * phasor;
    };
    const Complex filter_unit = unit_of(0), unit = unit_of(Stack::size);
    Stack::Trial trial;
    for (Index filter = 0, rank = means_.rows(); filter < means_.cols(); ++filter) {
        const Tap& tap = taps[filter];
        if (!spectra_.has(filter))
            continue;
        received_.resize(tap.pilots.cols(), columns.cols());
        adjoint_multiply(tap.pilots, columns.middleRows(filter * rank, rank), received_);
        for (Index pilot = 0; pilot < received_.rows(); ++pilot)
            trial.add(weight * tap.samples(pilot),
                      unit * received_.row(pilot).head<Stack::size>().transpose(),
                      filter_unit * received_(pilot, 0), unit * received_(pilot, Stack::size));
    }
    stack_.add(trial);
}

/// Now and then it keeps the covariances of the filters' forecasts until their block has come.
void Predictor::check_covariance(const Taps& taps, double noise)
{
    if (block_ < checked_block_)
        return;
    const bool is_due = checked_block_ >= 0;
    const bool starts = delay_ >= least_check_interval || block_ % least_check_interval == 0;
    checked_block_ = starts ? block_ + delay_ : -1;
    checked_errors_.resize(taps.size());
    double expected = 0.0;
    for (std::size_t filter = 0; filter < taps.size(); ++filter) {
        const Tap& tap = taps[filter];
        Square& error = checked_errors_[filter];
        if (!spectra_.has(filter))
            continue;
        if (is_due && error.order() > 0) {
            images_.resizeLike(tap.pilots);
            multiply(error.view(), tap.pilots, images_);
            expected += inner(tap.pilots, images_);
        }
        if (starts) {
            tap.tracker.posterior().forecast_covariance(tap.tracker.until(checked_block_),
                                                        tap.tracker.dynamics(), error);
            mix_in_error_shape(0.0, 1.0, error.view());
        }
    }
    if (is_due)
        stack_.expect(expected / noise);
}

void Predictor::observe(const Filters& filters, double noise)
{
    block_ = filters.taps.front().tracker.posterior().block;
    choose_filters(filters);
    add_block(filters);
    if (const Forecasts& forecasts = issued_for(block_); forecasts.block == block_) {
        score(forecasts.columns, filters.taps, noise);
        check_covariance(filters.taps, noise);
    }
    issue(filters);
}

bool Predictor::improves(Block block) const
{
    const Block missing = block - delay_ - block_;
    return missing >= 0 && missing <= DopplerSpectrum::most_ahead && stack_.share() > 0.0;
}

void Predictor::correct_error(Index filter, Out error) const
{
    if (const double share = stack_.share(); spectra_.has(filter))
        mix_in_error_shape(1.0 - share, share * stack_.error_ratio(), error);
}

void Predictor::improve(Block block, const Filters& filters, Matrix& means)
{
    if (const Forecasts& issued = issued_for(block); issued.block == block) {
        columns_ = issued.columns;
    } else {
        const Block missing = block - delay_ - block_;
        for (Block ahead = 1; ahead <= missing; ++ahead) {
            ask_filters(block_ + ahead, filters.taps);
            spectra_.preview(ahead, over_antennas(filters.basis), filters.phasors);
        }
        ask_spectra(missing, filters, columns_);
    }
    const Complex unit = mix(means, columns_);
    const double share = stack_.share();
    for (Index filter = 0, rank = means.rows(); filter < means.cols(); ++filter) {
        if (spectra_.has(filter))
            means.col(filter) =
                (1.0 - share) * means.col(filter) +
                share * unit * columns_.col(Stack::size).segment(filter * rank, rank);
    }
}

} // namespace pilotloop
