// The Kalman filter, in the paper's symbols: h = U g, y = S^H g + n.
#pragma once

#include <pilotloop/tracking/kalman/belief.h>
#include <pilotloop/tracking/kalman/prediction.h>

namespace pilotloop {

/// Stands at the last block whose feedback it has used, and forecasts later ones without moving.
/// So feedback may be late or missing.
class Tracker {
public:
    explicit Tracker(Dynamics dynamics);

    const Dynamics& dynamics() const { return dynamics_; }
    const Belief& posterior() const { return posterior_; }
    /// What the error of the last update's common phase added to the covariance, as u in u u^H.
    /// It has no column if no phase was estimated.
    In phase_error() const { return In(phase_error_).columns(0, has_phase_error_); }
    /// The variance that it took that phase to have.
    double phase_variance() const { return phase_variance_; }
    double data_snr() const { return data_snr_; }
    /// 1/gamma, or more where that would vanish in the rounding of the covariance.
    double beam_load() const;
    void set_data_snr(double data_snr);
    /// Keeps the belief. The rank must stay the same.
    void set_covariance(In covariance);
    /// If the order changes, the belief about earlier blocks is inferred from the present one.
    void set_fading(Fading fading);

    /// Forgets one direction, and gives it this variance instead.
    void forget_direction(const Vector& direction, double variance);
    /// Multiplies the channel, as known and as modelled.
    void rescale(Complex gain);
    /// Forgets the channel, and stands at `block`.
    void reset(Block block);
    /// Gives up on feedback from before `block`.
    void advance(Block block);
    /// Moves to `block`, and says what it expects of these pilots.
    const Prediction& predict(Block block, In pilots);
    /// About the trace of the error covariance, `ahead` of its block.
    double rough_error(const Transition& ahead) const;
    const Prediction& prediction() const { return prediction_; }
    /// As if each of the pilots just predicted had been multiplied by its factor.
    void reweigh(const RealVector& factors);
    /// The measurement update, with the samples of the pilots just predicted. Their common phase
    /// may have an error of this variance, in square radians.
    void update(In pilots, In samples, double noise, double phase_variance);
    /// The paper's beam w = (P+ + I/gamma)^-1 g-hat, and g-hat. Returns its SNR, w^H g-hat.
    double snr_beam(Block block, Out weights, Out mean);

    /// The belief before the pilots of `block`, with none in flight. update() goes on from it.
    const Belief& prior(Block block);
    /// The factor of P + I/gamma for the last prior.
    Cholesky& factor_prior();
    /// The transition from the tracker's block to a later one.
    Transition until(Block block) const;

    template <class Archive> void visit(Archive& archive)
    {
        archive(dynamics_, data_snr_, posterior_, prior_, prior_is_fresh_, step_, factor_,
                factor_state_, error_);
    }

private:
    /// What `factor_` holds. A step at delay 0 factors once, for both the design and the beam.
    enum class Factor { stale, of_prior, before_update };

    void require_not_past(Block block) const;
    void find_phase_error(In whitened_samples);
    void solve_after_update(Out weights);
    void forget_cached();
    void note_error();

    Dynamics dynamics_;
    double data_snr_ = 1.0, phase_variance_ = 0.0;
    double error_ = 0.0; // the trace of the posterior's covariance
    Prediction prediction_;
    Belief posterior_, prior_;
    bool prior_is_fresh_ = false, has_phase_error_ = false;
    KalmanGain step_;
    Cholesky factor_, correction_;
    Factor factor_state_ = Factor::stale;
    Square forecast_covariance_;
    Vector forecast_mean_, phase_error_;
    Matrix cross_, samples_, solved_, overlaps_;
};

} // namespace pilotloop
