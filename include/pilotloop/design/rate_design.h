#pragma once

#include <pilotloop/design/pilot_design.h>
#include <pilotloop/design/pilot_search.h>
#include <pilotloop/precoding/forecasts.h>
#include <pilotloop/precoding/layers.h>

namespace pilotloop {

/// Sounds what the users' sum rate depends on: mostly what each hears of the other users' beams.
/// Each port has a term with C = P and M = P W P. docs/maths.md defines W.
class RateDesign : public PilotDesign, private Objective {
public:
    RateDesign() = default;
    explicit RateDesign(PilotSearch search) : search_(std::move(search)) {}

    void prepare(const DesignRequest& request) override;
    void solve(Out pilots) override;

    template <class Archive> void visit(Archive& archive) { archive(search_); }

private:
    Index terms() const override { return plan_.size(); }
    void apply(In pilots, Out images) override;
    bool are_weights_stale(const DesignRequest& request) const;
    void weigh_errors(const DesignRequest& request);

    PilotSearch search_;
    JointPlan plan_;
    Forecasts forecasts_;
    Layers layers_;
    std::vector<Matrix> means_, worth_; // the second is W of each user
    Estimators weighed_;                // the users that it was made for
    Block weighed_at_ = 0;
    Matrix all_beams_, weighted_;
    int iterations_ = 0;
};

} // namespace pilotloop
