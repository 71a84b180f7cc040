#pragma once

#include <pilotloop/linalg/cholesky.h>
#include <pilotloop/tracking/dynamics.h>

namespace pilotloop {

/// Work arrays of one Kalman step, kept so that a step allocates nothing.
struct KalmanScratch {
    Square half_carried;
    Matrix cross, whitened, pilot_covariance;
    Matrix gain;         ///< G, with P+ = P - G G^H
    Cholesky innovation; ///< of S^H P S + noise I
};

/// The mean and error covariance of the stacked state (g[l], g[l-1], ...) at one block.
struct Belief {
    Block block = -1;
    Vector mean;
    Square covariance;
    Fingerprint history; ///< of all that made the covariance; renew it after any other change

    static Fingerprint history_after_predict(Fingerprint before, Block to,
                                             const Dynamics& dynamics);
    static Fingerprint history_after_condition(Fingerprint before, In pilots, double noise);

    /// The Kalman time update, from `earlier` (which may be this belief) to block `to`.
    void predict(const Belief& earlier, Block to, const Dynamics& dynamics, KalmanScratch& scratch);
    /// The mean's half of that. `earlier` must not be this belief's own.
    void carry_mean(In earlier, const Transition& gap);
    /// The covariance half of the measurement update, which does not depend on the samples.
    void condition(In pilots, double noise, const Dynamics& dynamics, KalmanScratch& scratch);
    /// Forgets all but g[l], and infers the earlier blocks from it under `dynamics`.
    void rebuild_history(const Dynamics& dynamics);

    /// The mean of g, `ahead` of this block.
    void forecast_mean(const Transition& ahead, Vector& out) const;
    /// The error covariance of g, `ahead` of this block.
    void forecast_covariance(const Transition& ahead, const Dynamics& dynamics, Square& out) const;
    /// J: the covariance of g `ahead` of this block with g in this block.
    void cross_covariance(const Transition& ahead, Square& out) const;
};

} // namespace pilotloop
