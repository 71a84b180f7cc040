#pragma once

#include <pilotloop/link/clock.h>
#include <pilotloop/link/controller.h>
#include <pilotloop/link/frame_report.h>

#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <set>

namespace pilotloop {

/// The first part of a block: its pilots, and when it leaves.
struct Departure {
    Matrix pilots;
    bool as_designed = true, behind_clock = false;
    double air_time = 0.0; ///< by the link's clock
};

/// Decides when each block leaves, and on which threads a Controller does its work.
class Pacing {
public:
    explicit Pacing(std::shared_ptr<Controller> controller)
        : controller_(std::move(controller)), figures_(controller_->users())
    {
    }
    virtual ~Pacing() = default;
    Controller& controller() { return *controller_; }
    /// Otherwise a frame leaves with the data that is there.
    virtual bool waits_for_data() const = 0;

    // For the thread that sends. The first two return false if, after `patience`, they must be
    // asked again.

    virtual bool pilots(Block block, Seconds patience, Departure& out) = 0;
    /// For the reports that are due in this block.
    virtual bool await_reports(Block, Seconds /*patience*/) { return true; }
    /// Returns whether it is late. Steering::has_feedback is false only if the report has not come.
    /// `out` must be as the last call left it, since a block may hold the beams before it.
    virtual bool beam(Block block, Beams& out) = 0;

    /// Updates a user's lock, figures and count of late feedback, as each of its blocks leaves.
    void describe_feedback(FrameReport& frame);
    /// How many blocks so far the filter has left some work out of, to keep up.
    virtual Block shed_blocks() const { return 0; }

    /// In seconds. An empty one stands for the steady clock.
    virtual void set_clock(std::function<double()>) {}

    // For two threads that the caller lends. They return when they are no longer needed.

    virtual void serve_filter() {}
    virtual void serve_design() {}

    // For any thread.

    /// Gives those two threads back.
    virtual void stop() {}
    /// For the pilots that go when no design is ready. Unless `sounding`, one holds the beam.
    virtual void set_fallback(double /*power*/, bool /*sounding*/) {}
    Receipt observe(const Report& report, const ReceiverFigures& figures);
    /// A notice that a user's report of this block will not come. A receiver without frames counts
    /// by its own clock, so the number may be wrong, and even that of a block not yet sent.
    virtual void give_up(Block, Index /*user*/) {}
    /// A message came that could not be used, and a report may have been lost in it: that of the
    /// block and user that it names, or else any.
    virtual void note_unusable(std::optional<Block>, Index /*user*/) {}
    /// There must be one before any block or thread asks for it. Null takes it away after stop().
    void set_design(std::shared_ptr<PilotDesign> design);

protected:
    // Called with the lock held.

    /// For every report, even one that is too old to be used.
    virtual void on_arrival(Block) {}
    virtual void on_report(Block block, Index user) = 0;

    const std::shared_ptr<Controller> controller_;
    std::mutex mutex_;
    std::shared_ptr<PilotDesign> design_;

private:
    /// One user's, held until their reports are due, so that one seed gives one result.
    struct HeldFigures {
        std::map<Block, ReceiverFigures> by_block;
        Block taken = -1, due = -1, late_reports = 0, locked_until = -1;
    };
    std::vector<HeldFigures> figures_;
};

/// Each block waits for its data and its feedback, and the sending thread does all the work in
/// the order that a Loop does. So one seed gives one result.
///
/// A block does without its report at once on a notice of loss. If there are only signs of a loss,
/// which are feedback for a later block or an unusable message, it first waits for a time.
/// A user that stays silent for a second while others report is not waited for until it reports.
class LockStep : public Pacing {
public:
    explicit LockStep(std::shared_ptr<Controller> controller)
        : Pacing(std::move(controller)), paths_(controller_->users())
    {
    }

    bool waits_for_data() const override { return true; }
    bool pilots(Block block, Seconds patience, Departure& out) override;
    bool await_reports(Block block, Seconds patience) override;
    bool beam(Block block, Beams& out) override;
    void give_up(Block block, Index user) override;
    void note_unusable(std::optional<Block> block, Index user) override;

private:
    using Time = std::chrono::steady_clock::time_point;

    /// What is known of one user's return path.
    struct Path {
        std::set<Block> lost;    // the recent ones, by notice or by time-out
        Block newest_named = -1; // in a report or a notice
        Block timed_out = -1;    // the last block whose wait ran out
        Block last_report = -1, last_notice = -1;
        bool reorders = false; // a report has come after a later one
        bool damages = false;  // a report has timed out after an unusable message
        bool adrift = false;   // since its last report, its count of blocks may have left ours
        bool absent = false;   // silent while other users report, and so not waited for
    };

    void on_report(Block block, Index user) override;
    void note_message(Block block, Path& path);
    bool mark_lost(Block block, Index user);
    void suspect_all_sent();
    bool is_settled(Block block, Index user) const;
    bool is_settled(Block block) const;
    void time_out(Block block, Index user);

    std::condition_variable changed_;
    std::vector<Path> paths_;
    Block newest_named_ = -1; // from any user
    Block suspect_ = -1;      // an unusable message may have stood for any block up to this one
    Block done_with_ = -1, awaited_ = -1;
    Time quiet_since_;
};

} // namespace pilotloop
