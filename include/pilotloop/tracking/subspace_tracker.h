#pragma once

#include <pilotloop/tracking/estimator.h>
#include <pilotloop/tracking/learning/probe_schedule.h>
#include <pilotloop/tracking/learning/subspace_probe.h>

namespace pilotloop {

/// Moves the one basis that all users' filters share, so that it holds their channels.
///
/// Every user hears every probe, and proposes directions. Those take the places of the directions
/// that are weakest for all the users, each of whom counts at unit power. Learners also search for
/// the antennas' phases together, and turn the basis towards the array's Toeplitz form.
class SubspaceTracker {
public:
    /// Borrows the estimators, which must have equal subspaces that follow the channel.
    explicit SubspaceTracker(const std::vector<Estimator*>& users);

    /// Directions outside for some of the next block's `count` pilots, often none.
    Matrix probes(Index count);
    /// To be called after each update of a user, with the pilots that it has projected. Now and
    /// then it renews the basis, for all users.
    void observe(Index user, const Pilots& pilots);

    template <class Archive> void visit(Archive& archive)
    {
        archive(beams_, schedule_, held_beams_, block_, reports_);
        for (User& user : users_)
            archive(user.probe, user.block);
        if (search_)
            archive(*search_);
    }

private:
    struct User {
        Estimator* estimator;
        SubspaceProbe probe;
        Block block = -1; ///< of its newest report
        // During a renewal:
        Matrix moment = {}; ///< its learner's, at the mean receive antenna
        double power = 0.0; ///< the trace of that
    };
    /// A direction of h, with each user's power in it.
    struct Candidate {
        Vector direction;
        RealVector powers;
    };
    /// One of the filters' directions, which now stands for another direction of h.
    struct Exchange {
        Vector coordinates;
        RealVector powers; ///< of each user
    };

    const Basis& basis() const { return *users_.front().estimator->subspace().basis(); }
    PhaseSearch::Stage stage() const
    {
        return search_ ? search_->stage() : PhaseSearch::Stage::idle;
    }
    bool is_present(const User& user) const;
    void hear_probes(User& user, const Pilots& pilots, const CentreReport& report);

    void renew();
    Matrix pool_moments();
    double worth(const RealVector& powers) const;
    PhaseSearch::Findings search_phases();
    void clear_for_modes(const Matrix& pooled);
    void follow_search(const PhaseSearch::Findings& findings, const Matrix& pooled);
    std::size_t admit_beams(RealVector offers, const Matrix& pooled, std::size_t room);
    void follow_proposals(const Matrix& pooled);
    void take_candidates(std::vector<Candidate> candidates, const Matrix& pooled);
    void follow_structure(User& user);
    void move_to(Basis renewed, const std::vector<Exchange>& exchanges,
                 const RealVector& captured_powers);

    std::vector<User> users_;
    DftBeams beams_;
    ProbeSchedule schedule_;
    std::optional<PhaseSearch> search_; // for learners
    std::vector<Index> held_beams_;     // that the basis holds during a search, oldest first
    Block block_ = -1, reports_ = 0;    // the newest block with a report, and how many had one
};

} // namespace pilotloop
