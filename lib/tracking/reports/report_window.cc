#include <pilotloop/tracking/reports/report_window.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {

// A new channel's likelihood costs the cube of the samples in view, so a report keeps only these.
constexpr Index most_pilots = 6;
// A new channel may also fade in a new way. This share of its power may differ between reports.
constexpr double unmodelled_share = 0.02;

} // namespace

void ReportWindow::Sums::operator+=(const Sums& other)
{
    samples += other.samples;
    noise += other.noise;
    received += other.received;
    forecast += other.forecast;
    error += other.error;
    correlation += other.correlation;
}

void ReportWindow::add(Block block, const Taps& taps, double noise)
{
    const auto awake =
        std::find_if(taps.begin(), taps.end(), [](const Tap& tap) { return !tap.rests; });
    const Index count = std::min(awake->samples.size(), most_pilots);
    const auto fill = [&](Report& report) {
        report.block = block;
        report.noise = noise;
        report.taps.resize(taps.size());
        for (std::size_t index = 0; index < taps.size(); ++index) {
            const Tap& tap = taps[index];
            const Prediction& expected = tap.tracker.prediction();
            Entry& entry = report.taps[index];
            entry.rested = tap.rests;
            if (tap.rests)
                continue;
            entry.pilots = tap.pilots.leftCols(count);
            entry.samples = (tap.samples + tap.crosstalk).head(count);
            entry.expected.mean = (expected.mean + tap.crosstalk).head(count);
            entry.expected.covariance = expected.covariance.topLeftCorner(count, count);
            entry.expected.least_noise = expected.least_noise;
        }
    };
    if (reports_.empty()) { // so that later reports allocate nothing
        reports_.resize(length);
        std::for_each(reports_.begin(), reports_.end(), fill);
    }
    const Report& last = reports_.back();
    if (count != std::exchange(count_, count)) // a band's pilots may have any count of beams
        kept_ = 0;
    if (kept_ > 0 && block == last.block) // it has been separated anew
        --kept_;
    else
        std::rotate(reports_.begin(), reports_.begin() + 1, reports_.end());
    fill(reports_.back());
    kept_ = std::min(kept_ + 1, length);
}

ReportWindow::Sums ReportWindow::sums(Index tap) const
{
    Sums all;
    for (Index k = 0; k < in_view_; ++k) {
        const auto& [pilots, samples, expected, rested] = report(k).taps[tap];
        if (rested)
            continue;
        const Complex correlation = expected.mean.dot(samples);
        all += {double(samples.size()),
                report(k).noise * samples.size(),
                samples.squaredNorm(),
                expected.mean.squaredNorm(),
                (samples - expected.mean).squaredNorm() + expected.covariance.trace().real(),
                any_phase_ ? std::abs(correlation) : correlation};
    }
    return all;
}

std::pair<double, double> ReportWindow::cost(Index tap, Complex gain, double noise_factor) const
{
    double cost = 0.0, residual = 0.0;
    for (Index k = 0; k < in_view_; ++k) {
        const Entry& entry = report(k).taps[tap];
        if (entry.rested)
            continue;
        const Fit fit = entry.expected.fit(entry.samples, noise_factor * report(k).noise, gain);
        cost += fit.cost(any_phase_);
        residual += fit.residual(any_phase_);
    }
    return {cost, residual};
}

Matrix ReportWindow::pilot_covariance(Index tap, const Dynamics& dynamics, bool white) const
{
    const Index count = count_, size = in_view_ * count;
    Matrix pilots = Matrix::Zero(dynamics.rank(), size), covariance(size, size);
    for (Index k = 0; k < in_view_; ++k) {
        if (const Entry& entry = report(k).taps[tap]; !entry.rested)
            pilots.middleCols(k * count, count) = entry.pilots;
    }
    if (white)
        adjoint_multiply(pilots, pilots, covariance, dynamics.power() / dynamics.rank());
    else
        adjoint_multiply(pilots, dynamics.covariance_times(pilots), covariance);
    return covariance;
}

double ReportWindow::cost_if_new(Index tap, const Matrix& pilot_covariance, const Fading& fading,
                                 double power, double more_noise) const
{
    const Index size = pilot_covariance.rows(), count = size / in_view_;
    Matrix joint = power * pilot_covariance;
    Matrix received = Matrix::Zero(size, in_view_); // each report in a column of its own
    for (Index row = 0; row < in_view_; ++row) {
        for (Index col = 0; col < row; ++col)
            joint.block(row * count, col * count, count, count) *=
                (1.0 - unmodelled_share) *
                fading.correlation(report(row).block - report(col).block);
        const Entry& entry = report(row).taps[tap];
        joint.diagonal().segment(row * count, count).array() +=
            entry.rested ? 1.0 : report(row).noise + more_noise; // 1 costs nothing
        if (!entry.rested)
            received.col(row).segment(row * count, count) = entry.samples;
    }
    Cholesky factor;
    factor.factor(joint, 0.0);
    factor.whiten(received);
    Vector whitened = received.col(0);
    for (Index k = 1; k < in_view_; ++k) {
        // A free phase rotates each report to suit those before it.
        const Complex overlap =
            received.col(k).segment(k * count, count).dot(whitened.segment(k * count, count));
        whitened += received.col(k) * (any_phase_ ? -phasor_of(overlap) : 1.0);
    }
    return whitened.squaredNorm() + factor.log_determinant();
}

} // namespace pilotloop
