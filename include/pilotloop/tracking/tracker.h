// The Kalman filter and the beamformer, in the paper's symbols: h = U g, y = S^H g + n.
#pragma once

#include <pilotloop/tracking/belief.h>

#include <memory>

namespace pilotloop {

/// How well the model foresaw one block's samples.
struct Innovation {
    double normalised; ///< 1 on average while the model holds
    Complex turn;      ///< the common phase found, or 1
};

struct Beam {
    double predicted_snr;
    double gain; ///< w^H g-hat, which is real
};

/// Stands at the last block whose feedback it has used, and forecasts later ones without moving.
/// So feedback may be late or missing.
class Tracker {
public:
    Tracker(std::shared_ptr<const Dynamics> dynamics, double data_snr);

    const Dynamics& dynamics() const { return *dynamics_; }
    const Belief& posterior() const { return posterior_; }
    /// 1/gamma, or more where that would vanish in the rounding of the covariance.
    double beam_load() const;
    void set_data_snr(double data_snr);
    /// Keeps the belief about the present block. If the order changes, the belief about earlier
    /// blocks is inferred from it. The rank must stay the same.
    void set_dynamics(std::shared_ptr<const Dynamics> dynamics);
    /// The belief and the model, without the work arrays.
    Tracker snapshot() const;

    /// Forgets the channel, and keeps the block.
    void reset();
    /// Gives up on feedback from before `block`.
    void advance(Block block);
    /// With `track_phase`, the state first turns by the common phase that best explains `samples`.
    Innovation update(Block block, In pilots, In samples, double noise, bool track_phase);
    /// w, proportional to (P+ + I/gamma)^-1 g-hat and of unit norm; zero while g-hat is.
    Beam beam(Block block, Out weights, Out mean);

    /// The belief before the pilots of `block`, with none in flight. update() goes on from it.
    const Belief& prior(Block block);
    /// The factor of P + I/gamma for the last prior.
    Cholesky& factor_prior();
    /// The transition from the tracker's block to a later one.
    Transition until(Block block) const;

private:
    /// What `factor_` holds. A step at delay 0 factors once, for both the design and the beam.
    enum class Factor { stale, of_prior, before_update };

    Tracker(std::shared_ptr<const Dynamics> dynamics, double data_snr, const Belief& posterior)
        : dynamics_(std::move(dynamics)), data_snr_(data_snr), posterior_(posterior)
    {
    }
    void require_not_past(Block block) const;
    void doubt_phase(In whitened_samples, double phase_variance);
    void solve_after_update(Out weights);
    void forget_cached();

    std::shared_ptr<const Dynamics> dynamics_;
    double data_snr_;
    Belief posterior_, prior_;
    bool prior_is_fresh_ = false;
    KalmanScratch scratch_;
    Cholesky factor_, correction_;
    Factor factor_state_ = Factor::stale;
    Square forecast_covariance_;
    Vector forecast_mean_, doubt_;
    Matrix samples_, solved_, overlaps_;
};

} // namespace pilotloop
