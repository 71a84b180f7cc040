#pragma once

#include <pilotloop/linalg/matrix.h>

#include <optional>

namespace pilotloop {

/// With this chance the timing moves by a Laplace law, whose scale is in the delays that the band
/// resolves.
struct Jitter {
    float chance, scale;
};

/// The one estimator of a receiver's phase and timing offsets, against the filters' forecast.
///
/// The common phase is free in every block, and is its maximum-likelihood estimate. The timing is
/// the maximum of a posterior over a grid of delays, which a point-mass filter carries from report
/// to report (Bucy and Senne, Automatica, 1971).
class OffsetEstimator {
public:
    /// How late the receiver is, as a share of a symbol.
    double timing() const { return timing_; }
    /// From the filters' common phase to that of the last report.
    Complex phasor() const { return phasor_; }
    /// In square radians. It is 0 if no phase is estimated.
    double phase_variance() const { return phase_variance_; }

    /// Takes a report's log-likelihood at even steps over a symbol, from timing() on, and returns
    /// how far timing() has moved. The band resolves as many delays as it has `subcarriers`.
    double follow_timing(const RealVector& log_likelihood, Index subcarriers);
    /// The same from the log-likelihood at timing() and at the grid's points on both sides, which
    /// is enough while the timing is sure. It changes nothing and is empty if they show a move.
    std::optional<double> confirm_timing(const Eigen::Vector3d& log_likelihood);
    bool is_sure_of_timing() const;
    /// Filters that have settled on a wrong timing expect nothing at the right one, but their model
    /// still does. This takes a report's log-likelihood under the model alone, and the nats that
    /// another timing must gain to be worth a fresh start. Returns whether timing() has moved.
    bool follow_model(const RealVector& log_likelihood, double worthwhile);
    /// `correlation` is m^H K^-1 y, for samples y with the forecast m and the covariance K.
    void follow_phase(Complex correlation);

    template <class Archive> void visit(Archive& archive)
    {
        archive(timing_, phasor_, phase_variance_, posterior_, evidence_, cost_of_a_step_);
    }

private:
    void predict(const Jitter& jitter, Index subcarriers);
    double move_to(Index best, double before, double after);

    double timing_ = 0.0, phase_variance_ = 0.0;
    double cost_of_a_step_ = 0.0; // on the grid, in nats of the prior from a sure timing
    Complex phasor_ = 1.0;
    Eigen::VectorXf posterior_; // the grid moves with the timing, so the first entry is its peak
    Eigen::VectorXf prior_;
    RealVector log_posterior_;
    RealVector evidence_; // for each error of the filters' timing, in nats
};

} // namespace pilotloop
