#include <pilotloop/tracking/learning/sketch.h>

#include <pilotloop/linalg/spectrum.h>

#include <algorithm>

namespace pilotloop {
namespace {

constexpr double power_memory = 50.0; // observations
// Noise can take a mode's energy below what it adds on average.
constexpr double least_mode_snr = 1e-3;

/// The prior of a beam's power over the mean. Errors of phase spread some power over all beams, and
/// a few beams hold 1/64, 1/16 or 1/4 of the whole.
struct BeamPrior {
    static constexpr double background = 0.25;
    Eigen::Array4d powers, chances;

    explicit BeamPrior(double beams)
        : powers(background, beams / 64.0, beams / 16.0, beams / 4.0),
          chances(beams, 20.0, 8.0, 2.5)
    {
        chances /= chances.sum();
    }
};

} // namespace

Sketch::Sketch(Index antennas, Index rank)
    : sums_(Matrix::Zero(antennas, rank)), noise_(Matrix::Zero(rank, rank))
{
}

void Sketch::observe(const Vector& channel, double variance, In mean)
{
    const double power = mean.eigen().squaredNorm();
    power_ = power_ > 0.0 ? power_ + (power - power_) / power_memory : power;
    if (!std::isnormal(power_))
        return;
    // g-hat grows as the basis improves, which must not outweigh the early probes.
    multiply_by_adjoint(channel, mean, sums_, 1.0 / std::sqrt(power_), 1.0);
    multiply_by_adjoint(mean, mean, noise_, variance / power_, 1.0);
}

void Sketch::forget(double kept)
{
    sums_ *= kept;
    noise_ *= kept * kept;
}

Modes Sketch::modes(Index most) const
{
    if (!std::isnormal(noise_.trace().real()))
        return {};
    const Spectrum references = strongest(noise_, std::min(most, noise_.rows()));
    const Index count = (references.values.array() > 1e-9 * references.values(0)).count();
    const Matrix whitening = references.vectors.leftCols(count) *
                             references.values.head(count).cwiseSqrt().cwiseInverse().asDiagonal();
    Matrix whitened(sums_.rows(), count), overlaps(count, count);
    multiply(sums_, whitening, whitened);
    adjoint_multiply(whitened, whitened, overlaps, 1.0 / sums_.rows());
    const Spectrum energies = strongest(overlaps, count);
    Modes modes{Matrix(sums_.rows(), count), (energies.values.array() - 1.0).max(least_mode_snr)};
    multiply(whitened, energies.vectors, modes.vectors);
    return modes;
}

SparseFit::SparseFit(const Modes& modes, DftBeams& beams)
{
    const Index antennas = modes.vectors.rows(), count = modes.vectors.cols();
    const Eigen::ArrayXd snrs = modes.snrs;
    Matrix coefficients(antennas, count);
    for (Index mode = 0; mode < count; ++mode)
        coefficients.col(mode) = beams.to_beams(modes.vectors.col(mode));
    const Eigen::MatrixXd powers = coefficients.cwiseAbs2();

    // The posterior of each beam's level: a row a beam, and a column a level.
    const BeamPrior prior(antennas);
    const Eigen::ArrayXXd variances =
        (modes.snrs * prior.powers.matrix().transpose()).array() + 1.0;
    Eigen::ArrayXXd posterior = -powers.lazyProduct(variances.inverse().matrix());
    posterior.rowwise() += prior.chances.log().transpose() - variances.log().colwise().sum();
    const Eigen::ArrayXd peaks = posterior.rowwise().maxCoeff();
    posterior = (posterior.colwise() - peaks).max(-50.0).exp();
    const Eigen::ArrayXd totals = posterior.rowwise().sum();
    posterior.colwise() /= totals;
    nats = (peaks + totals.log()).mean() + (1.0 + (1.0 + snrs).log()).sum();

    const Eigen::ArrayXXd wiener =
        posterior.matrix().lazyProduct((1.0 - variances.inverse()).matrix().transpose());
    shares = (wiener.square() * powers.array()).rowwise().sum() / (antennas * snrs.sum());
    Vector pull = Vector::Zero(antennas);
    for (Index mode = 0; mode < count; ++mode) {
        // Each antenna is compared with what the others say of it, or it would confirm itself.
        const double own = wiener.col(mode).mean();
        const Vector others =
            beams.from_beams(coefficients.col(mode).array() * (wiener.col(mode) - own));
        pull += modes.vectors.col(mode).cwiseProduct(others.conjugate()) /
                ((1.0 - own) * variances(mode, 0));
    }
    improved = pull.cwiseProduct(beams.phasors()).unaryExpr(&phasor_of);
}

} // namespace pilotloop
