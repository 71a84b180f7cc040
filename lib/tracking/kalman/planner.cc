#include <pilotloop/tracking/kalman/planner.h>

#include <Eigen/Cholesky>
#include <algorithm>
#include <cstring>
#include <utility>

namespace pilotloop {
namespace {
constexpr Index most_excess_terms = 16;
// A learned covariance drifts without the plan's earlier steps knowing, so a plan is redone after
// this many times its length.
constexpr Index lifetime = 8;

using TermMatrix =
    Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, 0, most_excess_terms, most_excess_terms>;

/// A window on storage that has room for any count of terms, so that none allocates.
Out terms_in(Vector& storage, Index rows, Index count)
{
    storage.resize(rows * most_excess_terms);
    return {storage.data(), rows, count, rows};
}

/// L^-1, where L L^H is the matrix.
bool invert_root(const TermMatrix& matrix, TermMatrix& inverse)
{
    const Eigen::LLT<TermMatrix> root(matrix);
    inverse.setIdentity();
    for (Index col = 0; col < matrix.cols(); ++col)
        root.matrixL().solveInPlace(inverse.col(col));
    return root.info() == Eigen::Success;
}

/// A report in more noise than the plan's leaves P S D S^H P of the covariance that the plan took
/// away, with D = (A + I)^-1 - (A + noise I)^-1 and A = S^H P S. This is a root of D.
bool root_of_shortfall(In cross, Index now, In pilots, double noise, const Dynamics& dynamics,
                       KalmanGain& step, Matrix& root)
{
    const double least = dynamics.least_noise(pilots);
    root.setIdentity(pilots.cols, pilots.cols);
    root *= std::max(noise, least) - std::max(1.0, least);
    for (const double each : {1.0, noise}) { // as a product, nothing cancels
        step.factor(cross, now, pilots, each, dynamics);
        step.innovation.solve(root);
    }
    const Eigen::LLT<TermMatrix> factor(root);
    root = factor.matrixL();
    return factor.info() == Eigen::Success;
}
} // namespace

void Planner::drop_first_step()
{
    std::rotate(steps_.begin(), steps_.begin() + 1, steps_.begin() + counted_);
    --counted_;
}

/// Through pilots S, terms U U^H turn into V V^H with V = (U - P S Z) L^-H, where A = S^H U,
/// Z = (S^H P S + I)^-1 A and L L^H = I + A^H Z.
void Planner::add_excess(Block block, In terms, const Dynamics& dynamics)
{
    const Index count = terms.cols;
    valid_ &= excess_count_ + count <= most_excess_terms;
    if (!valid_)
        return;
    const Out left = terms_in(term_, terms.rows, count);
    const Out carried = terms_in(carried_, terms.rows, count);
    const auto carry_left = [&](const Transition& gap, Out out) {
        for (Index col = 0; col < count; ++col)
            carry(left.columns(col, 1), gap, out.columns(col, 1));
    };
    left.eigen() = terms.eigen();
    TermMatrix overlap(count, count), shrink(count, count);
    for (Index k = 0; k < counted_; ++k) {
        Step& step = steps_[k];
        const Transition gap = dynamics.fading().transition(block, step.block);
        const Index now = gap.newest * plan_.rank, pilots = step.pilots.cols();
        const Out received = terms_in(received_, pilots, count),
                  solved = terms_in(solved_, pilots, count);
        carry_left(gap, carried);
        step_.factor(step.cross, now, step.pilots, 1.0, dynamics);
        adjoint_multiply(step.pilots, carried.block(now, 0, plan_.rank, count), received);
        solved.eigen() = received.eigen();
        step_.innovation.solve(solved);
        left.eigen() = carried.eigen();
        const double scale = // a single term needs no factor
            count > 1
                ? 1.0
                : 1.0 / std::sqrt(1.0 + received.eigen().col(0).dot(solved.eigen().col(0)).real());
        multiply(step.cross, solved, left, -scale, scale);
        multiply_by_adjoint(carried, received, step.cross, 1.0, 1.0);
        if (count > 1) {
            adjoint_multiply(received, solved, overlap.setIdentity(), 1.0, 1.0);
            valid_ &= invert_root(overlap, shrink);
            carried.eigen() = left.eigen();
            multiply_by_adjoint(carried, shrink, left);
        }
        block = step.block;
    }
    carry_left(dynamics.fading().transition(block, plan_.block),
               Out(excess_).columns(excess_count_, count));
    excess_count_ += count;
}

void Planner::lose_steps_before(Block block, const Dynamics& dynamics)
{
    while (valid_ && counted_ > 0 && steps_[0].block < block) {
        const Block lost = steps_[0].block;
        step_.compute(steps_[0].cross, slot_of(lost, plan_.order()) * plan_.rank, steps_[0].pilots,
                      1.0, dynamics);
        lost_ = step_.gain;
        drop_first_step();
        add_excess(lost, lost_, dynamics);
    }
}

void Planner::follow(const Tracker& tracker, double noise, bool exactly)
{
    const Block block = tracker.posterior().block;
    lose_steps_before(block, tracker.dynamics());
    valid_ &= counted_ > 0 && steps_[0].block == block && (noise >= 1.0 || !exactly);
    if (!valid_)
        return;
    if (!exactly)
        return drop_first_step();
    const Step& step = steps_[0];
    const In phase_error = tracker.phase_error();
    const Index noisy = noise > 1.0 ? step.pilots.cols() : 0; // as every quantised report is
    if (noisy) {
        valid_ = excess_count_ + noisy + phase_error.cols <= most_excess_terms &&
                 root_of_shortfall(step.cross, slot_of(block, plan_.order()) * plan_.rank,
                                   step.pilots, noise, tracker.dynamics(), step_, step_.gain);
        if (!valid_)
            return;
        lost_.resize(step.cross.rows(), noisy + phase_error.cols);
        multiply(step.cross, step_.gain, lost_.leftCols(noisy));
        if (phase_error.cols)
            lost_.rightCols(1) = phase_error.eigen();
    }
    drop_first_step();
    if (const In terms = noisy ? In(lost_) : phase_error; terms.cols)
        add_excess(block, terms, tracker.dynamics());
}

bool Planner::leads_to(const std::vector<InFlight>& in_flight) const
{
    const Index length = in_flight.size();
    if (!valid_ || counted_ >= length || age_ >= lifetime * length)
        return false;
    const auto same = [](const Step& step, const InFlight& sent) {
        const In pilots = sent.pilots;
        return step.block == sent.block && step.pilots.size() == pilots.stride * pilots.cols &&
               !std::memcmp(step.pilots.data(), pilots.data, step.pilots.size() * sizeof(Complex));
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
