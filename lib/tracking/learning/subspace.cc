#include <pilotloop/tracking/learning/subspace.h>

#include <pilotloop/tracking/learning/calibration.h>

#include <algorithm>

namespace pilotloop {

Subspace::Subspace(Basis basis, double noise_variance, std::optional<double> outside_power,
                   const Vector& phasors)
    : basis_(std::make_shared<Basis>(std::move(basis))), noise_variance_(noise_variance),
      follows_(outside_power && basis_->rank() < basis_->antennas()),
      outside_power_(follows_ ? *outside_power : 0.0),
      phasors_(checked_phasors(phasors, basis_->antennas()))
{
}

void Subspace::project(Pilots& pilots) const
{
    if (pilots.basis_version == version_)
        return;
    pilots.basis_version = version_;
    pilots.sounding.resize(basis_->rank(), pilots.beams().cols());
    basis_->from_wire(pilots.beams(), pilots.sounding, 1.0 / std::sqrt(noise_variance_));
    const RealVector before =
        std::exchange(pilots.weights, RealVector::Ones(pilots.beams().cols()));
    for (Index col = 0; follows_ && col < pilots.beams().cols(); ++col) {
        const double all = pilots.beams().col(col).squaredNorm() / noise_variance_;
        const double outside = std::max(0.0, all - pilots.sounding.col(col).squaredNorm());
        // A probe stays one, since it may be far louder than the mean power outside.
        const bool probe = outside > 0.999 * all || (before.size() && before(col) == 0.0);
        pilots.weights(col) = probe ? 0.0 : 1.0 / std::sqrt(1.0 + outside * outside_power());
        pilots.sounding.col(col) *= pilots.weights(col);
    }
}

void Subspace::set_basis(std::shared_ptr<const Basis> basis)
{
    basis_ = std::move(basis);
    ++version_;
}

void Subspace::rescale(Complex gain)
{
    if (!follows_)
        return;
    outside_power_ *= std::norm(gain);
    gain_ *= gain;
}

} // namespace pilotloop
