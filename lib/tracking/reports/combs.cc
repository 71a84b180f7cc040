#include <pilotloop/tracking/reports/combs.h>

#include <pilotloop/linalg/columns.h>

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
constexpr double poor_fit = 4.0; // standard deviations of the NIS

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
    const Index taps = wanted_.size();
    const double whitener = 1.0 / std::sqrt(comb.noise);
    comb.responses.resize(taps, comb.size());
    comb.mean.resize(comb.size());
    row_ = comb.tap_means.conjugate();
    weights_ = comb.shares.conjugate() * whitener;
    for (Index at = 0; at < comb.size(); ++at) {
        const auto pattern = band.patterns().col(comb.subcarriers[at]);
        dot_columns(row_, pattern, &comb.mean(at));
        for (Index row = 0; row < taps; ++row)
            comb.responses(row, at) = std::conj(pattern(wanted_[row])) * comb.deviations(row);
    }
    comb.mean.array() *= comb.shares.array();
    scale_columns(comb.responses, weights_.data(), comb.responses);
    gram_.setZero(taps, taps);
    constexpr Index strip = 6; // only the lower half is read
    for (Index first = 0; first < taps; first += strip) {
        const Index top = first / 4 * 4, width = std::min(strip, taps - first);
        multiply_by_adjoint(comb.responses.bottomRows(taps - top),
                            comb.responses.middleRows(first, width),
                            gram_.block(top, first, taps - top, width));
    }
    factor_.factor(gram_, 1.0);
    factor_.invert_root(comb.inverse_root);
}

/// Leaves scale W x in the first columns of `whitened_`, and L^-H times that in `matched_`.
void Combs::whiten(const Comb& comb, In x, double scale)
{
    matched_.resize(gram_.rows(), 3);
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

void Combs::take(const Band& band, const Pilots& pilots, const Moments& prior,
                 const std::vector<Index>& wanted, In samples, double scale, double noise)
{
    wanted_ = wanted;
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
        double unsolved = 0.0;
        comb.deviations.resize(wanted.size());
        for (Index tap = 0, row = 0; tap < band.taps(); ++tap) {
            if (row < comb.deviations.size() && wanted[row] == tap)
                comb.deviations(row++) = variances(tap);
            else
                unsolved += variances(tap);
        }
        comb.noise = noise + (share_outside_the_taps * signal + unsolved) / comb.size();
        comb.deviations = comb.deviations.cwiseMax(least_tap_variance * comb.noise).cwiseSqrt();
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

std::optional<Eigen::Vector3d> Combs::log_likelihood_near(const Band& band, double step)
{
    band.response(step, phasors_);
    double total = 0.0, count = 0.0;
    Eigen::Vector3d absorbed = Eigen::Vector3d::Zero();
    Eigen::RowVector3cd correlations = Eigen::RowVector3cd::Zero();
    for (Comb& comb : combs_) {
        solve(comb, comb.weighted_mean = comb.mean);
        columns_.resize(comb.size(), 3);
        for (Index at = 0; at < comb.size(); ++at) {
            const Complex sample = comb.samples(at), phasor = phasors_(comb.subcarriers[at]);
            columns_.row(at) << sample * phasor, sample, sample * std::conj(phasor);
        }
        whiten(comb, columns_, 1.0 / std::sqrt(comb.noise));
        absorbed += whitened_.colwise().squaredNorm();
        adjoint_multiply(comb.weighted_mean, columns_, Out(correlations.data(), 1, 3, 1), 1.0, 1.0);
        total += comb.samples.squaredNorm() / comb.noise + comb.mean.dot(comb.weighted_mean).real();
        count += comb.size();
    }
    const Eigen::Vector3d near = absorbed + 2.0 * correlations.cwiseAbs2().cwiseSqrt().transpose();
    const double nis = (total - near(1)) / count;
    if (nis > 1.0 + poor_fit / std::sqrt(count))
        return {};
    return near / std::max(1.0, nis);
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
    observed.means.resize(combs_.front().tap_means.size(), combs_.size());
    observed.variances.resizeLike(observed.means);
    crosstalk.resizeLike(observed.means);
    double residual = 0.0;
    for (std::size_t index = 0; index < combs_.size(); ++index) {
        Comb& comb = combs_[index];
        columns_.resize(comb.size(), 3);
        columns_.leftCols(2) << comb.samples - comb.mean, comb.mean;
        whiten(comb, columns_.leftCols(2), 1.0 / std::sqrt(comb.noise));
        residual += columns_.col(0).squaredNorm() / comb.noise - whitened_.col(0).squaredNorm();
        comb.corrections = matched_.leftCols(2);
        for (Index row = 0; row < gram_.rows(); ++row) {
            const Index tap = wanted_[row];
            // The share of its variance that the comb leaves to this tap.
            const double left = comb.inverse_root.col(row).squaredNorm(),
                         deviation = comb.deviations(row);
            const double unbias = deviation / std::max(1.0 - left, least_removed);
            observed.means(tap, index) = comb.tap_means(tap) + unbias * comb.corrections(row, 0);
            observed.variances(tap, index) = unbias * deviation * left;
            crosstalk(tap, index) = unbias * comb.corrections(row, 1) - comb.tap_means(tap);
        }
    }
    return std::max(residual, 0.0);
}

std::pair<Complex, double> Combs::separate_sum(Index index, In pattern) const
{
    const Comb& comb = combs_[index];
    Vector spread(wanted_.size());
    for (Index row = 0; row < spread.size(); ++row)
        spread(row) = std::conj(pattern(wanted_[row], 0)) * comb.deviations(row);
    const double after = (comb.inverse_root * spread).squaredNorm();
    const double removed = std::max(1.0 - after / spread.squaredNorm(), least_removed);
    return {pattern.eigen().col(0).cwiseProduct(comb.tap_means).sum() +
                spread.dot(comb.corrections.col(0)) / removed,
            after / removed};
}

void Combs::synthesise(const Band& band, Index index, In values, Out out)
{
    const Comb& comb = combs_[index];
    on_comb_.resize(band.taps(), std::max(on_comb_.cols(), comb.size()));
    for (Index at = 0; at < comb.size(); ++at)
        on_comb_.col(at) =
            (band.patterns().col(comb.subcarriers[at]) * comb.shares(at)).conjugate();
    synthesised_.resize(on_comb_.cols(), values.cols);
    adjoint_multiply(on_comb_.leftCols(comb.size()), values, synthesised_.topRows(comb.size()));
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
