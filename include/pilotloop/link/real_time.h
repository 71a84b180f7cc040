#pragma once

#include <pilotloop/link/pacer.h>
#include <pilotloop/link/pacing.h>

#include <atomic>

namespace pilotloop {

/// Rows of the DFT matrix, of unit norm, one in each column. Each step takes the next ones.
void sweep(Block step, Out pilots);

/// Blocks leave by the clock with whatever is ready. The filter and the design each have a thread.
class RealTime : public Pacing {
public:
    RealTime(std::shared_ptr<Controller> controller, const PacerSettings& settings);

    bool waits_for_data() const override { return false; }
    bool pilots(Block block, Seconds patience, Departure& out) override;
    bool beam(Block block, Beams& out) override;
    void set_clock(std::function<double()> clock) override { clock_ = std::move(clock); }
    void serve_filter() override;
    void serve_design() override;
    void stop() override;
    void set_fallback(double power, bool sounding) override;

private:
    void on_arrival(Block block) override { pacer_.note_report(block); }
    void on_report(Block block, Index user) override;
    bool wait_until_due(Block block, Seconds patience);
    bool is_ready(Block block) const;
    bool can_steer() const;
    void fallback(Block block, Out pilots) const;
    void keep_streams_of_slot(Block block, Beams& beams);
    Beams& place_of(Block block) { return beams_[block % beams_.size()]; }

    const PacerSettings settings_;
    Pacer pacer_;
    std::function<double()> clock_;

    std::condition_variable beam_is_due_, design_is_due_, is_ready_;
    bool stopped_ = false, holding_ = false, sounding_ = false;
    double fallback_power_ = 1.0;
    Block sent_ = -1, next_beam_ = 0, steered_ = -1, designed_ = -1;
    std::vector<Beams> beams_; // of the blocks to come
    Beams newest_due_;         // of the blocks that have left
    Beams of_this_slot_;       // the last that left, where a slot has several blocks
    Matrix spare_pilots_;      // a design that came too late for its own block
};

} // namespace pilotloop
