// How the channel moves: it has the covariance R, and every direction fades in the same way.
#pragma once

#include <pilotloop/tracking/kalman/fading.h>

namespace pilotloop {

class Dynamics {
public:
    /// `covariance` is R in the filter's basis: square, or one column if it is diagonal.
    Dynamics(In covariance, Fading fading);
    /// The rank must stay the same.
    void set_covariance(In covariance);
    void set_fading(Fading fading) { fading_ = std::move(fading); }

    const Fading& fading() const { return fading_; }
    const Matrix& covariance() const { return covariance_; }
    Index rank() const { return covariance_.rows(); }
    Index order() const { return fading_.order(); }
    /// The largest variance in R. Rounding errors are measured against it.
    double scale() const { return scale_; }
    /// The trace of R.
    double power() const { return power_; }

    /// The share of the power that even a perfect filter cannot foresee over a transition.
    double unforeseen(const Transition& ahead) const
    {
        return ahead.noise(ahead.newest, ahead.newest).real() * fading_.innovation();
    }
    /// The noise below which a measurement through these pilots would only show rounding.
    double least_noise(In pilots) const;
    /// R S
    Matrix covariance_times(In pilots) const;
    /// out += weight Q, where Q = Var(w) R.
    void add_process_noise(Complex weight, Out out) const;
    /// The covariance of the stacked state at `block`, before any feedback.
    void stationary_covariance(Block block, Out out) const;

    template <class Archive> void visit(Archive& archive)
    {
        archive(covariance_, fading_, scale_, power_);
    }

private:
    void add_covariance(Complex weight, Out out) const;

    Matrix covariance_;
    Fading fading_;
    double scale_ = 0.0, power_ = 0.0;
};

} // namespace pilotloop
