#pragma once

#include <pilotloop/tracking/kalman/tap.h>

namespace pilotloop {

/// The last few reports as each tap saw them, and their likelihood under a change at the first of
/// those in view. Costs are negative log-likelihoods in nats.
class ReportWindow {
public:
    static constexpr Index length = 8;

    /// One tap's sums over the reports in view.
    struct Sums {
        double samples = 0.0, noise = 0.0;     ///< their count, and the energy of their noise
        double received = 0.0, forecast = 0.0; ///< |y|^2 and |m|^2
        double error = 0.0;                    ///< |y - m|^2 + Tr S^H P S
        Complex correlation = 0.0;             ///< m^H y, or with any phase its modulus

        void operator+=(const Sums& other);
    };

    /// With `any_phase`, each report has a common phase of its own.
    explicit ReportWindow(bool any_phase) : any_phase_(any_phase) {}

    /// Takes what the separator has given the taps. The other taps' forecasts are put back in.
    void add(Block block, const Taps& taps, double noise);
    void clear() { kept_ = 0; }
    Index size() const { return kept_; }
    /// Puts the newest `count` reports in view, or all that there are.
    void view(Index count) { in_view_ = std::min(count, kept_); }
    Index in_view() const { return in_view_; }

    Sums sums(Index tap) const;
    /// If the channel had been multiplied by `gain`, and the noise by `noise_factor`. The second
    /// number is the part of the cost that is the whitened residual.
    std::pair<double, double> cost(Index tap, Complex gain, double noise_factor) const;
    /// S^H R S for all the pilots in view. With `white`, R keeps only its trace.
    Matrix pilot_covariance(Index tap, const Dynamics& dynamics, bool white) const;
    /// If a channel had been drawn afresh, with `power` times that covariance, in this much more
    /// noise. Such a channel repeats itself from pilot to pilot, which noise does not.
    double cost_if_new(Index tap, const Matrix& pilot_covariance, const Fading& fading,
                       double power, double more_noise) const;

    template <class Archive> void visit(Archive& archive) { archive(reports_, kept_, count_); }

private:
    struct Entry {
        Matrix pilots; // only the first few
        Vector samples;
        Prediction expected;
        bool rested = false; // then the rest is stale

        template <class Archive> void visit(Archive& archive)
        {
            archive(pilots, samples, expected, rested);
        }
    };
    struct Report {
        Block block = 0;
        double noise = 1.0;
        std::vector<Entry> taps;

        template <class Archive> void visit(Archive& archive) { archive(block, noise, taps); }
    };

    const Report& report(Index k) const { return reports_[length - in_view_ + k]; }

    bool any_phase_;
    std::vector<Report> reports_; // oldest first; the last `kept_` are in use
    Index kept_ = 0, in_view_ = 0;
    Index count_ = 0; // of each entry's samples
};

} // namespace pilotloop
