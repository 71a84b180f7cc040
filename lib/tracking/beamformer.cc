#include <pilotloop/tracking/beamformer.h>

#include <utility>

namespace pilotloop {
namespace {

// So many blocks without feedback make an outage. A learned model gets less credit.
constexpr Block outage_blocks = 8, learned_forecast_blocks = 2;
constexpr int most_band_iterations = 16;

/// The mean over the subcarriers of |w^H g-hat|, as a root mean square.
double band_gain(const Matrix& weights, const Matrix& mean)
{
    double power = 0.0;
    for (Index k = 0; k < mean.cols(); ++k)
        power += std::norm(weights.col(k).dot(mean.col(k)));
    return std::sqrt(power / mean.cols());
}

/// A matched beam also undoes the channel's delay, so the data would come earlier than the pilots.
void remove_mean_delay(const Band& band, Matrix& weights)
{
    Complex turn = 0.0;
    for (Index k = 1; k < weights.cols(); ++k)
        turn += weights.col(k - 1).dot(weights.col(k));
    for (Index k = 0; k < weights.cols(); ++k)
        weights.col(k) *= std::polar(1.0, -std::arg(turn) * band.offset(k));
}

} // namespace

Beamformer::Beamformer(Vector first_beam, Index subcarriers, bool learning)
    : learning_(learning), first_beam_(first_beam.replicate(1, subcarriers)), weights_(first_beam_),
      mean_(first_beam_)
{
}

void Beamformer::note_heard(Block block)
{
    last_heard_ = block;
    held_.resize(0, 0);
}

void Beamformer::forecast(const Taps& taps, const Band& band, Block block, Matrix& mean,
                          Square& error)
{
    tap_means_.resize(first_beam_.rows(), taps.size());
    for (std::size_t index = 0; index < taps.size(); ++index) {
        const Tracker& tracker = taps[index].tracker;
        const Transition ahead = tracker.until(block);
        tracker.posterior().forecast_mean(ahead, tap_mean_);
        tap_means_.col(index) = tap_mean_.conjugate();
        tracker.posterior().forecast_covariance(ahead, tracker.dynamics(),
                                                index ? tap_error_ : error);
        if (index)
            blend(1.0, error.view(), 1.0, tap_error_.view(), error.view());
    }
    mean.resize(tap_means_.rows(), band.subcarriers());
    multiply_by_adjoint(tap_means_, band.taps(), mean);
    mean = mean.conjugate();
}

/// On each subcarrier, the top eigenvector of g-hat g-hat^H + P, by power iterations.
void Beamformer::maximise_gain(const Matrix& mean, Matrix& weights)
{
    const auto error = error_.view().eigen();
    Index widest = 0;
    error.diagonal().real().maxCoeff(&widest);
    images_.resizeLike(mean);
    for (Index k = 0; k < mean.cols(); ++k)
        images_.col(k) = error.col(widest) * std::polar(1.0, std::arg(mean(widest, k))) +
                         mean.col(k) * mean.col(k).norm();
    double value = 0.0, before = 0.0;
    int iterations = 0;
    do {
        for (Index k = 0; k < mean.cols(); ++k)
            weights.col(k) = images_.col(k).normalized();
        multiply(error_.view(), weights, images_);
        for (Index k = 0; k < mean.cols(); ++k)
            images_.col(k) += mean.col(k) * mean.col(k).dot(weights.col(k));
        before = std::exchange(value, inner(weights, images_));
    } while (value - before > 1e-4 * value && ++iterations < most_band_iterations);
    for (Index k = 0; k < mean.cols(); ++k)
        weights.col(k) =
            images_.col(k) * std::polar(1.0, std::arg(images_.col(k).dot(mean.col(k))));
}

Beam Beamformer::form(Taps& taps, const Band& band, Block block, BeamRule rule, Matrix& weights,
                      Matrix& mean)
{
    Tracker& tracker = taps.front().tracker;
    if (band.is_flat())
        return tracker.beam(block, rule, weights, mean);
    forecast(taps, band, block, mean, error_);
    double snr = 0.0;
    if (rule == BeamRule::snr) {
        double load = 0.0;
        for (const Tap& tap : taps)
            load = std::max(load, tap.tracker.beam_load());
        factor_.factor(error_.view(), load);
        factor_.solve(weights = mean);
        snr = inner(weights, mean);
    } else {
        maximise_gain(mean, weights);
        snr = tracker.data_snr() * weights.colwise().norm().sum();
    }
    for (Index k = 0; k < weights.cols(); ++k) {
        const double length = weights.col(k).norm();
        if (length > 0.0)
            weights.col(k) *= 1.0 / length;
        else
            weights.col(k) = first_beam_.col(k);
    }
    remove_mean_delay(band, weights);
    return {snr / band.subcarriers(), band_gain(weights, mean)};
}

double Beamformer::expected_snr(Taps& taps, const Band& band, Block block, const Matrix& weights)
{
    forecast(taps, band, block, forecast_mean_, error_);
    images_.resizeLike(weights);
    multiply(error_.view(), weights, images_);
    return taps.front().tracker.data_snr() * (std::pow(band_gain(weights, forecast_mean_), 2) +
                                              inner(weights, images_) / weights.cols());
}

/// A learned fading has been tested only over a few blocks, so its forecast is not trusted further.
void Beamformer::hold(Taps& taps, const Band& band, Block delay)
{
    if (held_.size() || !learning_ || last_heard_ < 0)
        return;
    held_.resizeLike(weights_);
    held_mean_.resizeLike(weights_);
    const Block block = std::max(last_heard_ + delay, taps.front().tracker.posterior().block);
    form(taps, band, block, BeamRule::gain, held_, held_mean_);
}

Beam Beamformer::follow(Taps& taps, const Band& band, const Basis& basis, Block block, Block delay,
                        Out wire)
{
    // In an outage the paper's beam would turn away from the channel, to where it has no error.
    const Block missing = last_heard_ < 0 ? 0 : block - delay - last_heard_;
    const bool outage = missing > outage_blocks;
    const bool most_gain = missing > (learning_ ? learned_forecast_blocks : outage_blocks);
    if (outage)
        hold(taps, band, delay);
    Beam beam;
    if (outage && learning_) {
        weights_ = held_;
        mean_ = held_mean_;
        beam = {expected_snr(taps, band, block, held_), band_gain(held_, held_mean_)};
    } else {
        beam = form(taps, band, block, most_gain ? BeamRule::gain : rule_, weights_, mean_);
    }
    basis.to_wire(last_heard_ < 0 || weights_.isZero(0.0) ? first_beam_ : weights_, wire);
    return beam;
}

/// The N cyclic shifts of a Zadoff-Chu sequence, in turn. They are orthonormal, so their mean gain
/// on any channel is that of the mean antenna. Each loads all antennas alike, and is a wide beam.
Beam Beamformer::sweep(Taps& taps, const Band& band, const Subspace& subspace, Block block,
                       Out wire)
{
    const Index count = wire.rows;
    for (Index antenna = 0; antenna < count; ++antenna) {
        const Index n = (antenna + block % count) % count;
        wire.eigen().row(antenna).setConstant(
            std::polar(1.0 / std::sqrt(count), M_PI * (n * (n + count % 2) % (2 * count)) / count));
    }
    subspace.basis()->from_wire(wire, weights_);
    const double inside = expected_snr(taps, band, block, weights_);
    mean_ = forecast_mean_;
    if (band.is_flat()) // a receiver that is told its gain takes it as real
        wire.eigen() *= std::polar(1.0, -std::arg(weights_.col(0).dot(mean_.col(0))));
    const double outside =
        std::max(0.0, 1.0 - weights_.col(0).squaredNorm()) * subspace.outside_power();
    return {inside + taps.front().tracker.data_snr() * outside, band_gain(weights_, mean_)};
}

void Beamformer::steer(Taps& taps, const Band& band, const Subspace& subspace, Block block,
                       Block delay, Steering& out)
{
    const Basis& basis = *subspace.basis();
    const Index antennas = basis.antennas(), count = band.subcarriers();
    out.weights.resize(antennas * count);
    out.estimate.resize(antennas * count);
    const Out wire(out.weights.data(), antennas, count, antennas);
    const Beam beam = rule_ == BeamRule::sweep ? sweep(taps, band, subspace, block, wire)
                                               : follow(taps, band, basis, block, delay, wire);
    basis.to_antennas(mean_, {out.estimate.data(), antennas, count, antennas});
    out.block = block;
    out.gain = beam.gain;
    out.predicted_snr = beam.predicted_snr;
    out.data_snr = taps.front().tracker.data_snr();
}

} // namespace pilotloop
