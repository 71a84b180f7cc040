#include <pilotloop/tracking/planner.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {
constexpr Index most_excess_terms = 16;
// A learned covariance drifts without the plan's earlier steps knowing, so a plan is redone after
// this many times its length.
constexpr Index lifetime = 8;
} // namespace

void Planner::drop_first_step()
{
    std::rotate(steps_.begin(), steps_.begin() + 1, steps_.begin() + counted_);
    --counted_;
}

/// Through pilots S, a term u u^H turns into v v^H with v = (u - P S z) / sqrt(1 + a^H z),
/// where a = S^H u and z = (S^H P S + I)^-1 a.
void Planner::add_excess(Block block, In term, const Dynamics& dynamics)
{
    valid_ &= excess_count_ < most_excess_terms;
    if (!valid_)
        return;
    term_ = term.eigen();
    carried_.resizeLike(term_);
    for (Index k = 0; k < counted_; ++k) {
        Step& step = steps_[k];
        const Transition gap = dynamics.fading().transition(block, step.block);
        const Index now = gap.newest * plan_.rank;
        carry(term_, gap, carried_);
        step_.factor(step.cross, now, step.pilots, 1.0, dynamics);
        heard_.resize(step.pilots.cols());
        adjoint_multiply(step.pilots, carried_.segment(now, plan_.rank), heard_);
        solved_ = heard_;
        step_.innovation.solve(solved_);
        const double shrink = 1.0 / std::sqrt(1.0 + heard_.dot(solved_).real());
        term_ = carried_;
        multiply(step.cross, solved_, term_, -shrink, shrink);
        multiply_by_adjoint(carried_, heard_, step.cross, 1.0, 1.0);
        block = step.block;
    }
    carry(term_, dynamics.fading().transition(block, plan_.block), excess_.col(excess_count_++));
}

void Planner::lose_steps_before(Block block, const Dynamics& dynamics)
{
    while (valid_ && counted_ > 0 && steps_[0].block < block) {
        const Block lost = steps_[0].block;
        step_.compute(steps_[0].cross, slot_of(lost, plan_.order()) * plan_.rank, steps_[0].pilots,
                      1.0, dynamics);
        lost_ = step_.gain;
        drop_first_step();
        for (Index col = 0; col < lost_.cols(); ++col)
            add_excess(lost, lost_.col(col), dynamics);
    }
}

void Planner::follow(const Tracker& tracker, double noise)
{
    const Block block = tracker.posterior().block;
    lose_steps_before(block, tracker.dynamics());
    valid_ &= counted_ > 0 && steps_[0].block == block && noise == 1.0;
    if (!valid_)
        return;
    drop_first_step();
    if (tracker.phase_error().cols)
        add_excess(block, tracker.phase_error(), tracker.dynamics());
}

bool Planner::leads_to(const std::vector<InFlight>& in_flight) const
{
    const Index length = in_flight.size();
    if (!valid_ || counted_ >= length || age_ >= lifetime * length)
        return false;
    const auto same = [](const Step& step, const InFlight& sent) {
        return step.block == sent.block && step.pilots == sent.pilots.eigen();
    };
    return in_flight[counted_].block == plan_.block &&
           std::equal(steps_.begin(), steps_.begin() + counted_, in_flight.begin(), same);
}

void Planner::count(const InFlight& sent, const Dynamics& dynamics)
{
    if (counted_ == static_cast<Index>(steps_.size()))
        steps_.emplace_back();
    Step& step = steps_[counted_++];
    step.block = sent.block;
    step.pilots = sent.pilots.eigen();
    plan_.cross_with(sent.pilots, step.cross);
    const In excess = In(excess_).columns(0, std::exchange(excess_count_, 0));
    if (excess.cols > 0) {
        overlaps_.resize(most_excess_terms, sent.pilots.cols);
        const Out overlaps = overlaps_.topRows(excess.cols);
        adjoint_multiply(excess.block(plan_.now(), 0, plan_.rank, excess.cols), sent.pilots,
                         overlaps);
        multiply(excess, overlaps, step.cross, 1.0, 1.0);
    }
    step_.compute(step.cross, plan_.now(), sent.pilots, 1.0, dynamics);
    plan_.correct(step_.gain, excess);
}

const Belief& Planner::plan(const Tracker& tracker, Block block,
                            const std::vector<InFlight>& in_flight)
{
    const Transition ahead = tracker.until(block);
    const Dynamics& dynamics = tracker.dynamics();
    const Index length = in_flight.size();
    const auto block_of = [&](Index k) { return k < length ? in_flight[k].block : block; };
    lose_steps_before(block_of(0), dynamics);
    if (!leads_to(in_flight)) {
        plan_.predict(tracker.posterior(), block_of(0), dynamics);
        excess_.setZero(plan_.mean.size(), most_excess_terms);
        counted_ = excess_count_ = age_ = 0;
        valid_ = true;
    }
    ++age_;
    while (counted_ < length) {
        count(in_flight[counted_], dynamics);
        plan_.predict(plan_, block_of(counted_), dynamics);
    }
    carry(tracker.posterior().mean, ahead, plan_.mean); // unlike the covariance, it has had news
    return plan_;
}

} // namespace pilotloop
