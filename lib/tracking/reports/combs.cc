#include <pilotloop/tracking/reports/combs.h>

#include <algorithm>

namespace pilotloop {
namespace {

// No set of taps holds all of a real channel. What is left over acts as noise at a high SNR.
constexpr double share_outside_the_taps = 1e-3;
// Floors against rounding: on a tap's variance over the noise, and on the share that a comb
// removes.
constexpr double least_tap_variance = 1e-7, least_removed = 1e-14;
// A tap whose uncertainty absorbs a smaller share of an echo hardly shapes the likelihood.
constexpr double least_absorbed = 0.05;

} // namespace

void Combs::sort_into_combs(const Pilots& pilots, Index samples)
{
    const Index columns = pilots.wire.cols(), beams = pilots.beams().cols();
    combs_.resize(samples / columns * beams);
    for (Comb& comb : combs_) {
        comb.places.clear();
        comb.subcarriers.clear();
    }
    for (Index place = 0; place < samples; ++place) {
        Comb& comb = combs_[place / columns * beams + pilots.beam_of[place % columns]];
        comb.places.push_back(place);
        comb.subcarriers.push_back(place % subcarriers_);
    }
}

void Combs::factor(Comb& comb, const Band& band)
{
    const Index taps = band.taps();
    comb.responses.resize(taps, comb.size());
    comb.mean.resize(comb.size());
    for (Index at = 0; at < comb.size(); ++at) {
        const auto pattern = band.patterns().col(comb.subcarriers[at]);
        comb.mean(at) = comb.shares(at) * pattern.cwiseProduct(comb.tap_means).sum();
        comb.responses.col(at) = pattern.conjugate().cwiseProduct(comb.deviations) *
                                 (std::conj(comb.shares(at)) / std::sqrt(comb.noise));
    }
    gram_.resize(taps, taps);
    multiply_by_adjoint(comb.responses, comb.responses, gram_);
    factor_.factor(gram_, 1.0);
    factor_.whiten(comb.inverse_root.setIdentity(taps, taps));
}

/// Leaves scale W x in the first columns of `whitened_`, and L^-H times that in `matched_`.
void Combs::whiten(const Comb& comb, In x, double scale)
{
    matched_.resize(gram_.rows(), 2);
    whitened_.resizeLike(matched_);
    multiply(comb.responses, x, matched_.leftCols(x.cols), scale);
    multiply(comb.inverse_root, matched_.leftCols(x.cols), whitened_.leftCols(x.cols));
    adjoint_multiply(comb.inverse_root, whitened_.leftCols(x.cols), matched_.leftCols(x.cols));
}

/// x <- K^-1 x
void Combs::solve(const Comb& comb, Vector& x)
{
    whiten(comb, x, 1.0);
    adjoint_multiply(comb.responses, matched_.col(0), x, -1.0 / comb.noise, 1.0 / comb.noise);
}

/// Adds |W x|^2 at each delay to `coarse_`. That takes an FFT for each row of W that matters.
void Combs::add_absorbed(DelayGrid& grid, const Comb& comb, const Vector& x)
{
    row_.resize(comb.size());
    for (Index tap = 0; tap < gram_.rows(); ++tap) {
        const auto mix = comb.inverse_root.row(tap).head(tap + 1);
        if (1.0 - mix.squaredNorm() < least_absorbed) // W W^H = I - L^-1 L^-H
            continue;
        matched_.col(0).head(tap + 1) = mix.adjoint();
        adjoint_multiply(comb.responses.topRows(tap + 1), matched_.col(0).head(tap + 1), row_);
        grid.add_power(row_ = row_.conjugate().cwiseProduct(x), comb.subcarriers, coarse_);
    }
}

void Combs::take(const Band& band, const Pilots& pilots, const Moments& prior, In samples,
                 double scale, double noise)
{
    subcarriers_ = band.subcarriers();
    sort_into_combs(pilots, samples.rows);
    for (std::size_t index = 0; index < combs_.size(); ++index) {
        Comb& comb = combs_[index];
        comb.samples.resize(comb.size());
        comb.shares.resize(comb.size());
        for (Index at = 0; at < comb.size(); ++at) {
            comb.samples(at) = scale * samples(comb.places[at], 0);
            comb.shares(at) = pilots.shares(comb.places[at] % pilots.wire.cols());
        }
        const auto variances = prior.variances.col(index);
        comb.tap_means = prior.means.col(index);
        const double signal = comb.tap_means.squaredNorm() + variances.sum();
        comb.noise = noise + share_outside_the_taps * signal / comb.size();
        comb.deviations = variances.cwiseMax(least_tap_variance * comb.noise).cwiseSqrt();
        factor(comb, band);
    }
}

void Combs::derotate(const Band& band, double delay, Complex phasor)
{
    band.response(-delay, phasors_);
    phasors_ *= std::conj(phasor);
    for (Comb& comb : combs_) {
        for (Index at = 0; at < comb.size(); ++at)
            comb.samples(at) *= phasors_(comb.subcarriers[at]);
    }
}

/// The residual is |y|^2 / sigma^2 + m^H K^-1 m, less |W y|^2 / sigma^2 + 2 |m^H K^-1 y|. Only
/// those last two terms depend on the delay.
void Combs::log_likelihood(DelayGrid& grid, RealVector& out)
{
    double total = 0.0, count = 0.0;
    coarse_.setZero(grid.coarse_size());
    by_subcarrier_.setZero(subcarriers_);
    for (Comb& comb : combs_) {
        solve(comb, comb.weighted_mean = comb.mean);
        add_absorbed(grid, comb, weights_ = comb.samples * (1.0 / std::sqrt(comb.noise)));
        for (Index at = 0; at < comb.size(); ++at)
            by_subcarrier_(comb.subcarriers[at]) +=
                2.0 * std::conj(comb.weighted_mean(at)) * comb.samples(at);
        total += weights_.squaredNorm() + comb.mean.dot(comb.weighted_mean).real();
        count += comb.size();
    }
    grid.interpolate(coarse_, out);
    grid.add_modulus(by_subcarrier_, out);
    // A report that fits no delay is taken to have that much more noise, or it would seem sure.
    out *= 1.0 / std::max(1.0, (total - out.maxCoeff()) / count);
}

Complex Combs::correlation() const
{
    Complex sum = 0.0;
    for (const Comb& comb : combs_)
        sum += comb.weighted_mean.dot(comb.samples);
    return sum;
}

double Combs::separate(Moments& observed, Matrix& crosstalk)
{
    const Index taps = gram_.rows();
    observed.means.resize(taps, combs_.size());
    observed.variances.resizeLike(observed.means);
    crosstalk.resizeLike(observed.means);
    double residual = 0.0;
    for (std::size_t index = 0; index < combs_.size(); ++index) {
        Comb& comb = combs_[index];
        columns_.resize(comb.size(), 2);
        columns_ << comb.samples - comb.mean, comb.mean;
        whiten(comb, columns_, 1.0 / std::sqrt(comb.noise));
        residual += columns_.col(0).squaredNorm() / comb.noise - whitened_.col(0).squaredNorm();
        comb.corrections = matched_;
        for (Index tap = 0; tap < taps; ++tap) {
            // The share of its variance that the comb leaves to this tap.
            const double left = comb.inverse_root.col(tap).squaredNorm(),
                         deviation = comb.deviations(tap);
            const double unbias = deviation / std::max(1.0 - left, least_removed);
            observed.means(tap, index) = comb.tap_means(tap) + unbias * comb.corrections(tap, 0);
            observed.variances(tap, index) = unbias * deviation * left;
            crosstalk(tap, index) = unbias * comb.corrections(tap, 1) - comb.tap_means(tap);
        }
    }
    return std::max(residual, 0.0);
}

std::pair<Complex, double> Combs::separate_sum(Index index, In pattern) const
{
    const Comb& comb = combs_[index];
    const Vector spread = pattern.eigen().col(0).conjugate().cwiseProduct(comb.deviations);
    const double after = (comb.inverse_root * spread).squaredNorm();
    const double removed = std::max(1.0 - after / spread.squaredNorm(), least_removed);
    return {pattern.eigen().col(0).cwiseProduct(comb.tap_means).sum() +
                spread.dot(comb.corrections.col(0)) / removed,
            after / removed};
}

/// share F u is sigma B V^-1/2 u.
void Combs::synthesise(Index index, In values, Out out)
{
    const Comb& comb = combs_[index];
    scaled_values_ = comb.deviations.cwiseInverse().asDiagonal() * values.eigen();
    synthesised_.resize(std::max(synthesised_.rows(), comb.size()), values.cols);
    adjoint_multiply(comb.responses, scaled_values_, synthesised_.topRows(comb.size()),
                     std::sqrt(comb.noise));
    for (Index at = 0; at < comb.size(); ++at)
        out.eigen().row(comb.places[at]) << comb.samples(at), synthesised_.row(at);
}

void Combs::add_periodogram(DelayGrid& grid, double weight, RealVector& observed,
                            RealVector& expected)
{
    coarse_.setZero(grid.coarse_size());
    for (const Comb& comb : combs_) {
        solve(comb, weights_ = std::sqrt(weight) * (comb.samples - comb.mean));
        grid.add_power(weights_ = weights_.cwiseProduct(comb.shares.conjugate()), comb.subcarriers,
                       observed);
        add_absorbed(grid, comb, weights_ = comb.shares * std::sqrt(weight / comb.noise));
        expected.array() += weights_.squaredNorm();
    }
    // A response runs the other way round the circle than a matched filter does.
    expected(0) -= coarse_(0);
    expected.tail(coarse_.size() - 1) -= coarse_.tail(coarse_.size() - 1).reverse();
}

} // namespace pilotloop
