#pragma once

#include <pilotloop/link/load_shedder.h>
#include <pilotloop/link/pacer.h>
#include <pilotloop/link/pacing.h>

#include <atomic>

namespace pilotloop {

/// Rows of the DFT matrix, of unit norm, one in each column. Each step takes the next ones.
void sweep(Block step, Out pilots);

/// Blocks leave by the clock with whatever is ready. The filter and the design each have a thread.
///
/// If those cannot keep up, a LoadShedder lowers their Effort. A block that they do not work on
/// repeats the last pilots and holds the last beam.
class RealTime : public Pacing {
public:
    RealTime(std::shared_ptr<Controller> controller, const PacerSettings& settings);

    bool waits_for_data() const override { return false; }
    bool pilots(Block block, Seconds patience, Departure& out) override;
    bool beam(Block block, Beams& out) override;
    Block shed_blocks() const override { return shed_; }
    void set_clock(std::function<double()> clock) override { clock_ = std::move(clock); }
    void serve_filter() override;
    void serve_design() override;
    void stop() override;
    void set_fallback(double power, bool sounding) override;

private:
    struct Steered {
        Block block = -1;
        bool is_new = false; ///< otherwise the block holds the beams before it
        Beams beams;
    };
    /// Running totals, of which a review takes the rise.
    struct Totals {
        double seconds = 0.0, filter_busy = 0.0, filter_cpu = 0.0, design_cpu = 0.0, all_cpu = 0.0;
        double clock = 0.0; ///< the pacing's, which need not be the computer's
        Block blocks = 0, late = 0, on_time = 0;
    };

    void on_arrival(Block block) override { pacer_.note_report(block); }
    void on_report(Block block, Index user) override;
    bool wait_until_due(Block block, Seconds patience);
    bool is_ready(Block block) const;
    bool can_steer() const;
    void fallback(Block block, Out pilots) const;
    void hand_over(Block block, Beams& out);
    bool review_load();
    bool is_band_still() const;
    Steered& place_of(Block block) { return steered_beams_[block % steered_beams_.size()]; }

    const PacerSettings settings_;
    Pacer pacer_;
    std::function<double()> clock_;

    std::condition_variable beam_is_due_, design_is_due_, is_ready_;
    bool stopped_ = false, holding_ = false, sounding_ = false, pilots_are_late_ = false;
    double fallback_power_ = 1.0;
    Block sent_ = -1, next_beam_ = 0, steered_ = -1, designed_ = -1;
    std::vector<Steered> steered_beams_; // of the blocks to come
    Steered newest_due_;                 // new until it is handed over
    Vector held_beam_;                   // the sum of those in use, in the middle of the band
    Matrix spare_pilots_;                // a design that came too late for its own block

    LoadShedder shedder_;
    bool band_is_still_ = false; // as the filter's thread last found it
    Effort effort_;
    Block passed_over_ = -1; // the newest block that the design has left out for the effort's sake
    Totals totals_, reviewed_;
    std::atomic<Block> shed_{0};
};

} // namespace pilotloop
