#pragma once

#include <pilotloop/design/pilot_design.h>
#include <pilotloop/precoding/precoder.h>
#include <pilotloop/precoding/scheduler.h>
#include <pilotloop/tracking/subspace_tracker.h>

#include <atomic>
#include <deque>
#include <limits>
#include <mutex>

namespace pilotloop {

struct ControllerSettings {
    Index pilots; ///< symbols
    Block delay;
    Index streams = 1; ///< of each user, until its demand is set
};

/// What one user received of one block's pilots, at one receive antenna after another.
struct Report {
    Block block;
    In samples;
    std::optional<double> noise_variance; ///< at the samples' scale
    Index user = 0;
};

enum class Receipt { accepted, repeated_or_old, not_sent };

/// The one record of what was sent and received, and the only way to the users' estimators.
///
/// The beam of block l uses feedback up to l - delay, and its pilots up to l - delay - 1. A report
/// is held until then, so reports may come in any order. One that is missing by then is done
/// without, and is still used if it comes before the filter has taken a later one.
///
/// A user is present unless its newest report is far older than another user's. So one that falls
/// silent loses its power, and if all do, nothing changes. The Scheduler chooses among the present.
///
/// Three threads may share it: one that designs, one that filters, and any that keep the record.
/// The last never wait for the other two.
class Controller {
public:
    /// Several users must have the same sizes, combs and basis.
    Controller(const ControllerSettings& settings, std::vector<Estimator> users);
    const ControllerSettings& settings() const { return settings_; }
    Index antennas() const { return antennas_; }
    Index users() const { return users_.size(); }
    const Band& band() const { return band_; }
    /// Of a block's pilots on the wire.
    Index pilot_columns() const { return settings_.pilots * band_.subcarriers(); }
    Index report_samples() const { return receive_antennas_ * pilot_columns(); }
    /// How many columns a design fills.
    Index pilot_beams() const { return settings_.pilots * band_.combs(); }

    // The record.

    /// Copies a block's pilots as they were first known, if they are.
    bool pilots(Block block, Matrix& wire) const;
    /// Notes that a block has left with its designed pilots, or else with `wire`. That may also
    /// correct a block whose feedback is not yet used.
    void sent(Block block, std::optional<In> wire = std::nullopt);
    /// Gives a block that has no pilots yet those of the newest one, and leaves its reports unused.
    /// Returns false if there are none to give.
    bool shed(Block block);
    bool is_shed(Block block) const;
    /// Whether a report up to block `due` is waiting for the filter.
    bool has_news(Block due) const;
    Receipt observe(const Report& report);
    Block newest_sent() const;
    bool has_report(Block block, Index user) const;
    /// Of all the users that are present.
    bool has_reports(Block block) const;
    /// How many reports came twice or too late, not counting those that the estimator rejected.
    Block ignored_reports() const;
    /// Whether a user's feedback has shown its model to be wrong for long, and still does.
    bool misfits() const { return misfits_; }

    /// What a user asks of the blocks that are steered from now on.
    void set_demand(Index user, const Demand& demand);
    /// See Frames. Until they are set, no user's `rates` count.
    void set_frames(Index blocks_a_slot, std::function<Index(const StreamCounts&)> room);
    Index blocks_a_slot() const;

    // The filter.

    /// Uses the reports up to block `due`. Of a backlog it takes only the newest `most`.
    void catch_up(Block due, std::size_t most = std::numeric_limits<std::size_t>::max());
    /// Uses the reports that are about to be forgotten.
    void use_oldest_reports() { catch_up(-1); }
    /// From the filter as it stands. Returns false if the block has left by the time it is done.
    bool design(Block block, PilotDesign& design, Matrix& wire);
    void set_effort(const Effort& effort);
    void set_beam(BeamRule rule, double data_snr);
    /// From now on, steer() gives the estimates of the users that are not served too.
    void estimate_all_users();
    /// From the filter as it stands.
    void steer(Block block, Beams& out);
    /// What the beam of `block` knows of h. A look at a later block leaves held reports held.
    void estimate(Block block, Index user, Matrix& mean, Matrix& covariance);
    /// Calls `use` while no other thread has the estimator.
    template <class Use> auto with_estimator(Index user, Use&& use)
    {
        const std::lock_guard filter(filter_mutex_);
        return use(users_.at(user).estimator);
    }

    template <class Archive> void visit(Archive& archive)
    {
        const std::scoped_lock both(filter_mutex_, record_mutex_);
        archive(precoder_, entries_, newest_sent_, ignored_);
        for (User& user : users_)
            archive(user.estimator, user.settled, user.presence);
        if (subspace_tracker_)
            archive(*subspace_tracker_);
    }

private:
    struct Feedback {
        Vector samples;     ///< none until the report has come
        double noise = 0.0; ///< 0 if the report gave none

        explicit operator bool() const { return samples.size(); }
        template <class Archive> void visit(Archive& archive) { archive(samples, noise); }
    };
    struct Entry {
        Block block = 0;
        Pilots pilots;
        Matrix replaced; ///< the pilots as first known, if others went out
        std::vector<Feedback> received;
        bool is_shed = false;

        /// As Estimator::update().
        bool update(Estimator& estimator, Index user);

        template <class Archive> void visit(Archive& archive)
        {
            archive(block, pilots, replaced, received, is_shed);
        }
    };
    struct User {
        // Under the filter's lock.
        Estimator estimator;
        std::vector<Matrix> soundings = {}; // copies, which in_flight points into
        std::vector<InFlight> in_flight = {};
        // Under the record's lock. Reports up to `settled` are used, or given up.
        Block settled = -1;
        Presence presence = {};
    };
    using Entries = std::deque<Entry>;

    Entries::iterator first_from(Block block);
    const Entry* find(Block block) const;
    Entry& insert(Block block);
    bool is_present(const User& user) const;
    void list_present();
    bool take_due_report(Index user, Block due, std::size_t most);
    void list_in_flight(Index user, Block block);
    void prepare(Block block, PilotDesign& design);

    const ControllerSettings settings_;
    const Index antennas_, receive_antennas_;
    const Band band_;
    const std::size_t memory_; // how many blocks a report may trail by
    std::atomic<bool> misfits_{false};

    std::vector<User> users_;

    std::mutex filter_mutex_; // taken first, and guards:
    Entry due_;
    Precoder precoder_;
    Scheduler scheduler_;
    Forecasts forecasts_;
    Estimators estimators_, present_;
    std::optional<SubspaceTracker> subspace_tracker_; // if their basis follows the channels
    Presence freshest_;                               // of those present
    std::vector<Demand> present_demands_;             // with no streams for the absent
    std::vector<ReceivePort> ports_;

    mutable std::mutex record_mutex_; // guards:
    Entries entries_;                 // by rising block; those past newest_sent_ are only designed
    Block newest_sent_ = -1, ignored_ = 0;
    std::vector<Demand> demands_;
    std::shared_ptr<const Frames> frames_;
};

} // namespace pilotloop
