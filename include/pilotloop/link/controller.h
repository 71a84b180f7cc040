#pragma once

#include <pilotloop/design/pilot_design.h>

#include <atomic>
#include <deque>
#include <limits>
#include <mutex>

namespace pilotloop {

struct ControllerSettings {
    Index pilots; ///< symbols
    Block delay;
};

/// What the receiver heard of one block's pilots.
struct Report {
    Block block;
    In samples;
    std::optional<double> noise_variance; ///< at the samples' scale
};

enum class Receipt { accepted, repeated_or_old, not_sent };

/// The one record of what was sent and heard, and the only way to the estimator.
///
/// The beam of block l uses feedback up to l - delay, and its pilots up to l - delay - 1. A report
/// is held until then, so reports may come in any order. One that is missing by then is done
/// without, and is still used if it comes before the filter has taken a later one.
///
/// Three threads may share it: one that designs, one that filters, and any that keep the record.
/// The last never wait for the other two.
class Controller {
public:
    Controller(const ControllerSettings& settings, Estimator estimator);
    const ControllerSettings& settings() const { return settings_; }
    Index antennas() const { return antennas_; }
    const Band& band() const { return band_; }
    /// Of a block's pilots on the wire, and so the count of samples in a report.
    Index pilot_columns() const { return settings_.pilots * band_.subcarriers(); }
    /// How many columns a design fills.
    Index pilot_beams() const { return settings_.pilots * band_.combs(); }

    // The record.

    /// Copies a block's pilots as they were first known, if they are.
    bool pilots(Block block, Matrix& wire) const;
    /// Notes that a block has left with its designed pilots, or else with `wire`. That may also
    /// correct a block whose feedback is not yet used.
    void sent(Block block, std::optional<In> wire = std::nullopt);
    Receipt observe(const Report& report);
    Block newest_sent() const;
    bool has_report(Block block) const;
    /// How many reports came twice or too late, not counting those that the estimator rejected.
    Block ignored_reports() const;
    /// Whether the feedback has at some time shown the model to be wrong.
    bool misfits() const { return misfits_; }

    // The filter.

    /// Uses the reports up to block `due`. Of a backlog it takes only the newest `most`.
    void catch_up(Block due, std::size_t most = std::numeric_limits<std::size_t>::max());
    /// Uses the reports that are about to be forgotten.
    void use_oldest_reports() { catch_up(-1); }
    /// From the filter as it stands. Returns false if the block has left by the time it is done.
    bool design(Block block, PilotDesign& design, Matrix& wire);
    /// From the filter as it stands.
    void steer(Block block, Steering& out);
    /// What the beam of `block` knows of h. A look at a later block leaves held reports held.
    void estimate(Block block, Matrix& mean, Matrix& covariance);
    /// Calls `use` while no other thread has the estimator.
    template <class Use> auto with_estimator(Use&& use)
    {
        const std::lock_guard filter(filter_mutex_);
        return use(estimator_);
    }

    template <class Archive> void visit(Archive& archive)
    {
        const std::scoped_lock both(filter_mutex_, record_mutex_);
        archive(estimator_, entries_, newest_sent_, settled_, newest_used_, ignored_);
    }

private:
    struct Entry {
        Block block = 0;
        Pilots pilots;
        Matrix replaced; ///< the pilots as first known, if others went out
        bool heard = false;
        Vector samples;
        double noise = 0.0; ///< 0 if the report gave none

        void update(Estimator& estimator);

        template <class Archive> void visit(Archive& archive)
        {
            archive(block, pilots, replaced, heard, samples, noise);
        }
    };
    using Entries = std::deque<Entry>;

    Entries::iterator first_from(Block block);
    const Entry* find(Block block) const;
    Entry& insert(Block block);
    bool take_due_report(Block due, std::size_t most);
    void list_in_flight(Block block);

    const ControllerSettings settings_;
    const Index antennas_;
    const Band band_;
    const std::size_t memory_; // how many blocks a report may trail by
    std::atomic<bool> misfits_{false};

    std::mutex filter_mutex_; // taken first, and guards:
    Estimator estimator_;
    Entry due_;
    std::vector<Matrix> soundings_; // copies, which in_flight_ points into
    std::vector<InFlight> in_flight_;

    mutable std::mutex record_mutex_; // guards:
    Entries entries_;                 // by rising block; those past newest_sent_ are only designed
    Block newest_sent_ = -1;
    Block settled_ = -1; // reports up to this block are used, or given up
    Block newest_used_ = -1, ignored_ = 0;
};

} // namespace pilotloop
