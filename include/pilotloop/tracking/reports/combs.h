#pragma once

#include <pilotloop/linalg/cholesky.h>
#include <pilotloop/tracking/reports/band.h>
#include <pilotloop/tracking/reports/delay_grid.h>

#include <optional>

namespace pilotloop {

/// A report over subcarriers, as a linear Gaussian model.
///
/// On the comb of beam b, y[k] = share[k] sum over t of F(k, t) u_t + noise, with u_t = b g_t.
/// Several receive antennas are as many more combs. Below, m is the mean of y and K its covariance.
class Combs {
public:
    /// Of the u_t: a row a tap, and a column for each beam at one receive antenna after another.
    struct Moments {
        Matrix means;
        Eigen::MatrixXd variances;
    };

    /// `samples` are multiplied by `scale`, and then have this noise. Only the `wanted` taps are
    /// solved for, and the uncertainty of the others counts as more noise.
    void take(const Band& band, const Pilots& pilots, const Moments& prior,
              const std::vector<Index>& wanted, In samples, double scale, double noise);
    /// Takes a delay, as a share of a symbol, and a phase out of the samples.
    void derotate(const Band& band, double delay, Complex phasor);

    /// On the fine grid, less a constant, with the best common phase at each delay.
    void log_likelihood(DelayGrid& grid, RealVector& out);
    /// The same at no delay, and `step` before and after it. It is empty if the samples fit poorly
    /// there, and so may belong at another delay.
    std::optional<Eigen::Vector3d> log_likelihood_near(const Band& band, double step);
    /// m^H K^-1 y. Call one of those two first.
    Complex correlation() const;
    /// The LMMSE estimate of each u_t with its bias removed, and its error: an observation in
    /// which the other taps' uncertainty counts as noise. `crosstalk` is what their means were
    /// taken to add to it. Only the wanted taps' rows are filled. Returns (y - m)^H K^-1 (y - m).
    double separate(Moments& observed, Matrix& crosstalk);
    /// The same for the sum over t of pattern(t) u_t on one comb. Call separate() first.
    std::pair<Complex, double> separate_sum(Index comb, In pattern) const;
    /// Writes one comb's samples into the first column of `out`, at their places in the report.
    /// The other columns get what the u_t in those of `values` would make of them.
    void synthesise(const Band& band, Index comb, In values, Out out);
    /// For the response f of each delay on the coarse grid, adds |f^H K^-1 (y - m)|^2 and its mean
    /// under the model, both times `weight`.
    void add_periodogram(DelayGrid& grid, double weight, RealVector& observed,
                         RealVector& expected);

private:
    /// With B = share F V^1/2 / sigma and L L^H = I + B^H B, Woodbury's identity gives
    /// K^-1 = (I - W^H W) / sigma^2 for W = L^-1 B^H.
    struct Comb {
        std::vector<Index> subcarriers, places; // of its samples in the band, and in the report
        double noise = 1.0;                     // sigma^2
        Vector tap_means;
        RealVector deviations;                       // V^1/2, of the wanted taps
        Vector shares, samples, mean, weighted_mean; // the last is K^-1 m
        Matrix responses, inverse_root;              // B^H and L^-1
        Matrix corrections;                          // B^H K^-1 sigma, times y - m and times m

        Index size() const { return places.size(); }
    };

    void sort_into_combs(const Pilots& pilots, Index samples);
    void whiten(const Comb& comb, In x, double scale);
    void factor(Comb& comb, const Band& band);
    void solve(const Comb& comb, Vector& x);
    void add_absorbed(DelayGrid& grid, const Comb& comb, const Vector& x);

    Index subcarriers_ = 0;
    std::vector<Index> wanted_;
    std::vector<Comb> combs_;
    Cholesky factor_;
    Matrix gram_, columns_, matched_, whitened_, on_comb_, synthesised_;
    Vector phasors_, weights_, row_, by_subcarrier_;
    RealVector coarse_;
};

} // namespace pilotloop
