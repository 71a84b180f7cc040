#pragma once

#include <pilotloop/tracking/learning/subspace_probe.h>
#include <pilotloop/tracking/reports/pilots.h>

#include <memory>
#include <optional>

namespace pilotloop {

/// Where a filter works: a basis, and if the channel may lie outside it, a SubspaceProbe that
/// renews it.
class Subspace {
public:
    /// One of the filter's directions, which now stands for another direction of h.
    struct Exchange {
        Vector coordinates;
        double power;
    };

    /// With `outside_power`, the first guess at that of a direction outside, it follows the
    /// channel. `phasors` are the antennas', and empty stands for ones.
    Subspace(Basis basis, double noise_variance, std::optional<double> outside_power, bool learning,
             const Vector& phasors);

    /// A basis never changes, so a design may keep it while the subspace moves on.
    const std::shared_ptr<const Basis>& basis() const { return basis_; }
    int version() const { return version_; }
    double noise_variance() const { return noise_variance_; }
    bool follows() const { return probe_.has_value(); }
    double outside_power() const { return probe_ ? probe_->outside_power() : 0.0; }
    /// The antennas' phases, if it follows the channel.
    const Vector& phasors() const { return probe_->phasors(); }

    /// Brings the sounding and the weights up to date.
    void project(Pilots& pilots) const;
    /// Directions outside for some of the next block's `count` pilots, often none.
    /// `inside_power` is the trace of the filter's R.
    Matrix probes(Index count, double inside_power);
    /// Hears what the pilots' parts outside have added to the samples. `mean` is g-hat.
    void observe(Block block, const Pilots& pilots, In samples, double noise, In mean,
                 const Fading& fading);
    void rescale(Complex gain);
    bool is_due_for_renewal() const;
    /// Gives the weakest directions of `moment` to stronger ones from outside. During a
    /// PhaseSearch the other directions also turn a little, and keep their coordinates.
    std::vector<Exchange> renew(const Matrix& moment);

    template <class Archive> void visit(Archive& archive)
    {
        if (!probe_)
            return;
        Matrix vectors = basis_->vectors();
        archive(vectors, version_, *probe_, block_, reports_, held_beams_);
        if (search_)
            archive(*search_);
        if constexpr (Archive::reading)
            basis_ = std::make_shared<Basis>(std::move(vectors));
    }

private:
    bool is_searching() const { return search_ && search_->stage() != PhaseSearch::Stage::idle; }
    std::vector<Exchange> take_candidates(const Matrix& moment);
    std::vector<Exchange> follow_search(const PhaseSearch::Findings& findings,
                                        const Matrix& moment);
    std::vector<double> admit_beams(RealVector offers, const Matrix& moment, std::size_t room);
    void set_basis(Basis basis, double captured_power);

    std::shared_ptr<const Basis> basis_;
    int version_ = 0;
    double noise_variance_;
    std::optional<SubspaceProbe> probe_;
    std::optional<PhaseSearch> search_; // for a learner
    std::vector<Index> held_beams_;     // that the basis holds during a search, oldest first
    Block block_ = 0, reports_ = 0;
};

} // namespace pilotloop
