#pragma once

#include <pilotloop/design/pilot_search.h>
#include <pilotloop/design/snr_objective.h>

namespace pilotloop {

/// Maximises the expected SNR directly.
class SnrDesign : public PilotDesign {
public:
    SnrDesign() = default;
    SnrDesign(PilotSearch search, bool look_ahead)
        : search_(std::move(search)), look_ahead_(look_ahead)
    {
    }

    void prepare(const DesignRequest& request) override
    {
        search_.start_clock();
        objective_.prepare(request, look_ahead_);
    }
    void solve(Out pilots) override
    {
        search_.solve(objective_,
                      objective_.is_rough() ? PilotSearch::rough_iterations
                                            : PilotSearch::most_iterations,
                      pilots);
        equalise_power(pilots);
    }

    template <class Archive> void visit(Archive& archive) { archive(search_, look_ahead_); }

private:
    PilotSearch search_;
    bool look_ahead_ = false;
    SumOverPorts objective_;
};

} // namespace pilotloop
