#pragma once

#include <pilotloop/tracking/kalman/tap.h>
#include <pilotloop/tracking/reports/combs.h>
#include <pilotloop/tracking/reports/offset_estimator.h>

#include <optional>

namespace pilotloop {

/// A report as the filters are to read it.
struct Observation {
    Block block;
    const Pilots& pilots;
    In samples;
    double scale;         ///< brings the samples to the filters' units
    double noise;         ///< in those units
    double outside_power; ///< of a direction outside the subspace, for a pilot of unit energy
};

/// How far a whole report is from its forecast.
struct Innovation {
    double nis;        ///< the normalised innovation squared: 1 on average while the model holds
    double dimensions; ///< complex ones, less those that the offsets use up
    double crosstalk;  ///< the share of a tap's unforeseen power that shows in each other tap
};

/// Turns a report into one observation of each tap through each beam, free of the receiver's phase
/// and timing. On a flat channel those are the samples themselves.
class TapSeparator {
public:
    TapSeparator(const Band& band, bool tracks_offsets);

    /// Moves the filters to the report's block, and gives each its pilots and samples, all in the
    /// report's noise. Taps that rest get nothing. Unless `searches`, a timing that is sure
    /// and fits the report is only refined.
    Innovation separate(const Observation& report, const Band& band, Taps& taps, bool searches);
    const OffsetEstimator& offsets() const { return offsets_; }

    // Of the report just separated.

    /// As OffsetEstimator::follow_model(). If the timing has moved, the filters must start afresh.
    bool retime_by_model(const Observation& report, const Band& band, const Taps& taps,
                         const Innovation& innovation);
    /// Each beam's sample in the middle of the band, at one receive antenna. Returns the noise of
    /// the last, which is where probes go.
    double at_centre(const Observation& report, const Band& band, Index antenna, Vector& out) const;
    /// The samples, free of the offsets, and in further columns what each column of `channels`
    /// would give. That has the coordinates of one filter after another. Unlike the taps'
    /// observations, these samples have no noise but the report's. Those of probes are replaced.
    void compare(const Observation& report, const Band& band, const Taps& taps, In channels,
                 Matrix& out);
    /// As Combs::add_periodogram(). Empty vectors are sized first.
    void add_periodogram(double weight, RealVector& observed, RealVector& expected);

    template <class Archive> void visit(Archive& archive) { archive(offsets_); }

private:
    Innovation pass_on(const Observation& report, Taps& taps);
    void forecast(const Observation& report, const Band& band, Taps& taps);
    double follow_timing(const Band& band, bool searches);
    void hand_out(const Observation& report, const Band& band, Taps& taps);

    bool tracks_offsets_;
    OffsetEstimator offsets_;
    std::optional<DelayGrid> grid_; // with subcarriers
    std::vector<Index> awake_;      // the rows of the taps that do not rest
    Combs combs_, model_combs_;
    Combs::Moments forecast_, observed_;
    Eigen::MatrixXd outside_; // the variance that each beam picks up outside the subspace
    Matrix crosstalk_, through_beams_, on_comb_;
    RealVector likelihood_, factors_, energies_;
    Vector mean_;
};

} // namespace pilotloop
