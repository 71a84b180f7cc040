#pragma once

#include <pilotloop/tracking/kalman/basis.h>
#include <pilotloop/tracking/reports/pilots.h>

#include <memory>
#include <optional>
#include <utility>

namespace pilotloop {

/// Where one user's filters work: a basis, and the power that its channel has outside. A
/// SubspaceTracker keeps both up to date.
class Subspace {
public:
    /// With `outside_power`, the first guess at that of a direction outside, it follows the
    /// channel. `phasors` are the antennas', and empty stands for ones.
    Subspace(Basis basis, double noise_variance, std::optional<double> outside_power,
             const Vector& phasors);

    /// A basis never changes, so a design may keep it while the subspace moves on.
    const std::shared_ptr<const Basis>& basis() const { return basis_; }
    int version() const { return version_; }
    double noise_variance() const { return noise_variance_; }
    bool follows() const { return follows_; }
    double outside_power() const { return outside_power_; }
    const Vector& phasors() const { return phasors_; }

    /// Brings the sounding and the weights up to date with the basis.
    void project(Pilots& pilots) const;

    void set_basis(std::shared_ptr<const Basis> basis);
    void set_outside_power(double power) { outside_power_ = power; }
    void set_phasors(const Vector& phasors) { phasors_ = phasors; }
    /// The channel has been multiplied by `gain`.
    void rescale(Complex gain);
    /// The product of those gains since the last call.
    Complex take_gain() { return std::exchange(gain_, 1.0); }

    template <class Archive> void visit(Archive& archive)
    {
        if (!follows_)
            return;
        Matrix vectors = basis_->vectors();
        archive(vectors, version_, outside_power_, phasors_, gain_);
        if constexpr (Archive::reading)
            basis_ = std::make_shared<Basis>(std::move(vectors));
    }

private:
    std::shared_ptr<const Basis> basis_;
    int version_ = 0;
    double noise_variance_;
    bool follows_;
    double outside_power_;
    Vector phasors_;
    Complex gain_ = 1.0;
};

} // namespace pilotloop
