#include <pilotloop/tracking/doppler/predictor.h>

#include <algorithm>

namespace pilotloop {
namespace {

// A filter gets spectra at this share of the strongest one's power, and keeps them down to half.
constexpr double least_share_for_spectra = 0.02;
// In a small subspace the spectra cost more than the filters. So they start only once the delay
// takes this share of the channel's coherence, and are likewise kept down to half.
constexpr Index small_subspace = 4; // times fewer directions than antennas
constexpr double incoherence_in_subspace = 0.2;
// The spectra are in single precision, so their unit must stay this near the channel's power.
constexpr double widest_power_ratio = 1e8;
// A covariance costs as much as a beam, so the filters' are checked no more often than this.
constexpr Block least_check_interval = 8;
constexpr double white_error = 0.3;

/// P <- keep P + scale (P + white_error I Tr(P) / N). The bracket is the shape of the mix's error,
/// for the filters' own covariance P: the spectra gain most in the strong directions, which leaves
/// a whiter error.
void mix_in_error_shape(double keep, double scale, Out error)
{
    const double white = white_error * error.eigen().trace().real() / error.rows;
    blend(keep + scale, error, 0.0, error, error);
    error.eigen().diagonal().array() += scale * white;
}

/// Of the filters' `means` with the sum of the spectra's forecasts in `columns`.
Complex correlation_with_spectra(const Matrix& columns, In means)
{
    const Eigen::Map<const Vector> all(means.data, columns.rows());
    Complex correlation = 0.0;
    for (Index column = 1; column < Stack::size; ++column)
        correlation += columns.col(column).dot(all);
    return correlation;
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

void Predictor::forget_forecasts()
{
    checked_block_ = -1;
    for (Forecasts& forecasts : issued_)
        forecasts.block = -1;
    stack_ = {};
}

void Predictor::restart(Index filter)
{
    // The Stack's weights outlast a weak filter's fresh start, though its forecasts do not.
    const Stack kept = stack_;
    forget_forecasts();
    if (spectra_.has(filter)) {
        spectra_.drop(filter);
        age_ = 0;
    } else {
        stack_ = kept;
    }
}

void Predictor::choose_filters(const Filters& filters, double least_incoherence)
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
    const Fading& fading = taps.front().tracker.dynamics().fading();
    if (small_subspace * filters.basis.rank() <= filters.basis.antennas())
        least_incoherence = std::max(least_incoherence, incoherence_in_subspace);
    double need = INFINITY;
    if (least_incoherence > 0.0)
        need = (1.0 - std::norm(fading.correlation(delay_))) / least_incoherence;
    if (need < 1.0 && stack_.share() == 0.0) // only spectra that lead are kept down to half
        need = 0.0;
    is_idle_ = true;
    for (std::size_t filter = 0; filter < taps.size(); ++filter) {
        const double worth = std::min(need, taps[filter].power() / least);
        if (!spectra_.has(filter) && worth >= 1.0)
            spectra_.start(filter);
        else if (spectra_.has(filter) && worth < 0.5)
            spectra_.drop(filter);
        is_idle_ &= !spectra_.has(filter);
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
    channels_.resize(basis.antennas(), means_.cols() * DopplerSpectrum::forecasts);
    basis.to_antennas(means_, channels_.leftCols(means_.cols()));
    return channels_.leftCols(means_.cols());
}

void Predictor::ask_spectra(Block ahead, const Filters& filters, Matrix& columns)
{
    const Index rank = filters.basis.rank(), count = filters.taps.size();
    columns.resize(rank * count, Stack::size + 1);
    channels_.resize(filters.basis.antennas(), count * DopplerSpectrum::forecasts);
    for (Index which = 0; which < DopplerSpectrum::forecasts; ++which)
        spectra_.forecast(which, ahead, filters.phasors,
                          channels_.middleCols(which * count, count));
    filters.basis.from_antennas(channels_, {&columns(0, 1), rank, channels_.cols(), rank});
}

/// Completes the spectra's `columns` with the filters' `means`. Returns what it divided those by.
Complex Predictor::mix(In means, Matrix& columns) const
{
    columns.col(0) = Eigen::Map<const Vector>(means.data, columns.rows());
    Complex unit = spectra_.unit();
    if (any_phase_)
        unit *= phasor_of(correlation_with_spectra(columns, means) / unit);
    columns.col(0) *= 1.0 / unit;
    const Eigen::Matrix<Complex, Stack::size, 1> weights = stack_.weights();
    multiply(columns.leftCols(Stack::size), weights, columns.col(Stack::size));
    return unit;
}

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
    if (is_idle_ || block - block_ > Presence::lost) {
        spectra_.break_off();
        forget_forecasts();
        block_ = block - 1;
    }
    while (block_ + 1 < block) {
        ++block_;
        add_block(filters);
        issue(filters);
    }
}

void Predictor::score(const Observation& report, double noise, const Band& band, const Taps& taps,
                      TapSeparator& separator)
{
    const Forecasts& forecasts = issued_for(report.block);
    if (forecasts.block != report.block)
        return;
    // One more column has what the filters without spectra expect, to be taken off the samples.
    const Matrix& columns = forecasts.columns;
    ask_filters(report.block, taps);
    scored_.setZero(columns.rows(), columns.cols() + 1);
    scored_.leftCols(columns.cols()) = columns;
    for (Index filter = 0, rank = means_.rows(); filter < means_.cols(); ++filter) {
        if (spectra_.has(filter))
            continue;
        scored_.middleRows(filter * rank, rank).setZero();
        const Tracker& tracker = taps[filter].tracker;
        tracker.posterior().forecast_mean(tracker.until(report.block), mean_);
        scored_.col(columns.cols()).segment(filter * rank, rank) = mean_;
    }
    separator.compare(report, band, taps, scored_, received_);
    received_.col(0) -= received_.rightCols<1>();
    received_ *= 1.0 / std::sqrt(noise);

    // The pilots are too few to show a forecast's common phase, so that comes from the filters.
    const auto unit_of = [&](Index column) {
        const Complex phasor = phasor_of(columns.col(column).dot(means_.reshaped()));
        return any_phase_ ? std::abs(spectra_.unit()) * phasor : spectra_.unit();
    };
    const Complex filter_unit = unit_of(0);
    Complex unit = unit_of(Stack::size);
    // That must not excuse weights of the wrong sign, whose mix would cancel the filters' forecast.
    if (any_phase_ && (unit * std::conj(correlation_with_spectra(columns, means_))).real() < 0.0)
        unit = -unit;
    Stack::Trial trial;
    for (const auto row : received_.rowwise())
        trial.add(row(0), unit * row.segment<Stack::size>(1).transpose(), filter_unit * row(1),
                  unit * row(1 + Stack::size));
    stack_.add(trial);
    if (checked_block_ >= 0 && report.block >= checked_block_) {
        stack_.expect(expected_error(report.pilots.sounding) / noise);
        checked_block_ = -1;
    }
}

/// Keeps the sum of the shapes of the filters' errors until the block that they are for has come.
void Predictor::keep_errors(const Taps& taps)
{
    checked_block_ = block_ + delay_;
    forecast_error(taps, checked_block_, checked_error_, error_);
    mix_in_error_shape(0.0, 1.0, checked_error_.view());
}

double Predictor::expected_error(const Matrix& pilots)
{
    images_.resizeLike(pilots);
    multiply(checked_error_.view(), pilots, images_);
    return inner(pilots, images_);
}

void Predictor::observe(const Filters& filters, double least_incoherence)
{
    block_ = filters.block;
    choose_filters(filters, least_incoherence);
    if (is_idle_) {
        age_ = 0;
        return forget_forecasts();
    }
    add_block(filters);
    issue(filters);
    if (delay_ > 0 && checked_block_ < 0 && ++unchecked_ >= least_check_interval - delay_) {
        keep_errors(filters.taps);
        unchecked_ = 0;
    }
}

bool Predictor::improves(Block block) const
{
    const Block missing = block - delay_ - block_;
    return missing >= 0 && missing <= DopplerSpectrum::most_ahead && stack_.share() > 0.0;
}

void Predictor::improve(Block block, const Filters& filters, Matrix& means, Out error)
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
    mix_in_error_shape(1.0 - share, share * stack_.error_ratio(), error);
    for (Index filter = 0, rank = means.rows(); filter < means.cols(); ++filter) {
        if (spectra_.has(filter))
            means.col(filter) =
                (1.0 - share) * means.col(filter) +
                share * unit * columns_.col(Stack::size).segment(filter * rank, rank);
    }
}

} // namespace pilotloop
