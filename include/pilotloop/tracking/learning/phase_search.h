#pragma once

#include <pilotloop/tracking/learning/sketch.h>

namespace pilotloop {

/// Finds the antennas' phases for a learner in a subspace, which never sees a whole covariance.
///
/// Without the phases no beam holds much more than another. So the basis first follows the modes of
/// a Sketch. The strongest mode then gives rough phases, under which some beams stand out. They
/// join the basis, show more of the channel, and so sharpen the modes and the phases.
class PhaseSearch {
public:
    enum class Stage {
        idle,    ///< the phases are known, or none are needed
        blind,   ///< the basis holds only the modes
        blurred, ///< it also holds beams, which the modes point to
        sharp    ///< probes of single beams are worth sending again
    };
    /// The basis holds so many modes even while they are mostly noise.
    static constexpr Index first_modes = 3;

    PhaseSearch(Index antennas, Index rank) : sketch_(antennas, rank) {}

    Stage stage() const { return stage_; }
    /// Whether it has no use for probes of single beams.
    static bool wants_only_wide(Stage stage)
    {
        return stage == Stage::blind || stage == Stage::blurred;
    }
    /// Whether a search is on or about to start. The rough estimate would then hide the evidence.
    bool suspects_phases() const
    {
        return stage_ != Stage::idle || (excess_ > 0.0 && !has_failed_);
    }
    /// As Sketch::observe(). `snr` is that of the power outside, in one entry of `channel`.
    void observe(const Vector& channel, double variance, In mean, double snr)
    {
        sketch_.observe(channel, variance, mean);
        effort_ += snr;
    }

    /// What the basis should hold.
    struct Findings {
        Matrix modes;
        RealVector beam_shares; ///< of the channel's power, or 0 for a beam that may have none
    };
    /// To be called at each renewal of the subspace. It sets the beams' phasors.
    /// `diffuse_share` is the SubspaceProbe's.
    Findings update(DftBeams& beams, double diffuse_share);

    template <class Archive> void visit(Archive& archive)
    {
        archive(sketch_, stage_, age_, excess_, patience_, old_phasors_, effort_, has_failed_);
    }

private:
    void watch(const DftBeams& beams, double diffuse_share);
    RealVector refine(const Modes& modes, DftBeams& beams);

    Sketch sketch_;
    Stage stage_ = Stage::idle;
    double age_ = 0.0;      // of the search, in renewals
    double excess_ = 0.0;   // a CUSUM of the diffuse share
    double patience_ = 1.0; // grows with each needless search
    double effort_ = 0.0;   // the sum of the observations' SNRs
    bool has_failed_ = false;
    Vector old_phasors_; // from before the search
};

} // namespace pilotloop
