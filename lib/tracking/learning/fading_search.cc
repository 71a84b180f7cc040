#include <pilotloop/tracking/learning/fading_search.h>

#include <algorithm>
#include <limits>

namespace pilotloop {
namespace {

// A piece of evidence costs the cube of its samples, and shows lags up to its span.
constexpr Index piece_samples = 96, pilots_a_block = 3;
constexpr Block piece_span = 128;
constexpr std::size_t most_pieces = 6;
constexpr double clear_lead = 3.0; // nats by which a shape must beat the best, or noise would lead
// Evidence allows for a phase error in every direction of the complex plane. In full, that would
// also excuse changes of amplitude, and so let a still model explain a fast channel away.
constexpr double share_of_phase_error = 0.3;

// The Doppler spreads fall in equal ratios, in radians a block.
constexpr double widest_spread = 2.0, spread_ratio = 1.2;
constexpr int spread_count = 38;
// By order. Any narrower, and the process noise would sink into rounding. Order 1 stops where a
// piece is too short to show the fading, since too slow a model costs far more than too fast a one.
constexpr double least_spread[max_order + 1] = {0.0, 0.008, 0.004, 0.03, 0.12};
// The spreads of a car and of a walker, with blocks of a millisecond.
constexpr int fast_narrowing = 13, slow_narrowing = 22;
// These are too few to outweigh the cost of narrowing, which would make a walker seem fast.
constexpr int pieces_free_of_cost = 3;

/// The logarithms of the poles. Higher orders cut off more sharply, as Jakes' spectrum does.
std::vector<Complex> pole_exponents(int order, double spread)
{
    // Order 1 loses as much correlation over some ten blocks as a smooth channel of this spread.
    if (order == 1)
        return {-2.5 * spread * spread / (1.0 + 2.0 * spread)};
    const std::vector<Complex> at_unit_spread[] = {
        {{-0.25, 0.7}, {-0.25, -0.7}},
        {{-0.15, 0.85}, {-0.3, 0.0}, {-0.15, -0.85}},
        {{-0.08, 0.9}, {-0.2, 0.44}, {-0.2, -0.44}, {-0.08, -0.9}}};
    std::vector<Complex> exponents = at_unit_spread[order - 2];
    for (Complex& exponent : exponents)
        exponent *= spread;
    return exponents;
}

Fading from_poles(const std::vector<Complex>& exponents, double shift)
{
    const Index order = exponents.size();
    Vector polynomial = Vector::Unit(order + 1, 0);
    for (const Complex exponent : exponents)
        polynomial.tail(order) -=
            (std::exp(exponent + Complex(0.0, shift)) * polynomial.head(order)).eval();
    return Fading::from_coefficients(-polynomial.tail(order));
}

} // namespace

Fading smooth_fading(double spread)
{
    int order = max_order;
    while (order > 1 && spread < least_spread[order])
        --order;
    const Vector coefficients = from_poles(pole_exponents(order, spread), 0.0).coefficients();
    return Fading::from_coefficients(coefficients.real().cast<Complex>());
}

double FadingSearch::Shape::spread() const
{
    return widest_spread / std::pow(spread_ratio, narrowing);
}

bool FadingSearch::Shape::is_usable() const
{
    return narrowing >= 0 && narrowing < spread_count && spread() >= least_spread[order];
}

bool FadingSearch::Shape::operator==(const Shape& other) const
{
    return order == other.order && narrowing == other.narrowing && shift == other.shift;
}

Fading FadingSearch::fading_of(const Shape& shape) const
{
    return shape.order == 0 ? guess_
                            : from_poles(pole_exponents(shape.order, shape.spread()), shape.shift);
}

FadingSearch::FadingSearch(Fading guess, double narrowing_cost)
    : narrowing_cost_(narrowing_cost), guess_(guess), fading_(std::move(guess))
{
    constexpr Index lags = 16;
    const Vector wanted = guess_.correlations(lags);
    double nearest = std::numeric_limits<double>::infinity();
    Shape shape{static_cast<int>(guess_.order()), 0, std::arg(wanted(1))};
    for (; shape.is_usable(); ++shape.narrowing) {
        const double distance = (fading_of(shape).correlations(lags) - wanted).cwiseAbs().sum();
        if (distance < nearest) {
            nearest = distance;
            centre_ = shape;
        }
    }
}

void FadingSearch::observe(Block block, In pilots, In samples, double phase_variance, In covariance,
                           Block patience)
{
    steady_steps_ = std::min(steady_steps_, patience - 1);
    if (has_open_piece() || skipped_ >= steady_steps_ * piece_samples)
        gather(block, pilots, samples, phase_variance, covariance);
    else
        skipped_ += std::min(pilots.cols, pilots_a_block);
    if (!candidates_.empty())
        judge_candidates();
    if (candidates_.empty() && has_news_)
        choose_candidates();
}

void FadingSearch::gather(Block block, In pilots, In samples, double phase_variance, In covariance)
{
    if (!blocks_.empty() && block - blocks_.front() >= piece_span)
        close_piece(covariance);
    pilots_.resize(pilots.rows, piece_samples + pilots_a_block);
    samples_.resize(pilots_.cols());
    phase_errors_.resize(pilots_.cols());
    for (Index pilot = 0; pilot < std::min(pilots.cols, pilots_a_block); ++pilot) {
        pilots_.col(blocks_.size()) = pilots.eigen().col(pilot);
        samples_(blocks_.size()) = samples(pilot, 0);
        phase_errors_(blocks_.size()) =
            samples(pilot, 0) * std::sqrt(share_of_phase_error * phase_variance);
        blocks_.push_back(block);
    }
    if (static_cast<Index>(blocks_.size()) >= (pieces_.empty() ? piece_samples / 2 : piece_samples))
        close_piece(covariance);
}

void FadingSearch::close_piece(In covariance)
{
    const Index count = blocks_.size();
    Evidence evidence(pilots_.leftCols(count), samples_.head(count), phase_errors_.head(count),
                      blocks_, covariance);
    pieces_.push_back({std::move(evidence), {}, {}});
    blocks_.clear();
    skipped_ = 0;
    has_news_ = true;
}

void FadingSearch::choose_candidates()
{
    has_news_ = false;
    judged_pieces_ = 0;
    candidates_ = {best_};
    const auto add = [this](const Shape& shape) {
        if (shape.is_usable() && !std::count(candidates_.begin(), candidates_.end(), shape))
            candidates_.push_back(shape);
    };
    const auto [order, narrowing, shift] = centre_;
    for (const int step : {0, -4, -1, 1, 4})
        add({order, narrowing + step, shift});
    for (int other = 1; other <= max_order; ++other)
        add({other, narrowing, shift});
    if (order == 1)
        add({2, narrowing - 3, shift});
    // A higher order has a least spread, and a still channel must not be caught there.
    if (order > 1 && !Shape{order, narrowing + 4}.is_usable())
        add({order - 1, order == 2 ? narrowing - 4 : narrowing + 8, shift});
    for (const double side : {-0.2, 0.2})
        add({order, narrowing, shift + side * centre_.spread()});
    add({order, narrowing, 0.0});
    // Slow shapes are too much alike to lead to a fast one in steps.
    if (narrowing_cost_ > 0.0 && narrowing > fast_narrowing + 4)
        add({1, fast_narrowing, 0.0});
}

/// Works out one missing cost. When none is missing, it moves to the likeliest candidate.
void FadingSearch::judge_candidates()
{
    if (judged_pieces_ == 0) {
        while (pieces_.size() > most_pieces)
            pieces_.pop_front();
        judged_pieces_ = pieces_.size();
    }
    double signal_share = 0.0; // evidence that is mostly noise could never outweigh the cost
    for (std::size_t at = 0; at < judged_pieces_; ++at)
        signal_share += pieces_[at].evidence.signal_share() / judged_pieces_;
    const double step_cost = narrowing_cost_ * signal_share *
                             std::max(0, static_cast<int>(judged_pieces_) - pieces_free_of_cost);
    std::vector<double> totals;
    for (const Shape& shape : candidates_) {
        const int narrowing = shape.order ? shape.narrowing : centre_.narrowing;
        totals.push_back(step_cost * std::min(narrowing, slow_narrowing));
        for (std::size_t at = 0; at < judged_pieces_; ++at) {
            Piece& piece = pieces_[at];
            const auto known = std::find(piece.shapes.begin(), piece.shapes.end(), shape);
            if (known == piece.shapes.end()) {
                piece.shapes.push_back(shape);
                piece.costs.push_back(piece.evidence.cost(fading_of(shape), work_));
                return;
            }
            totals.back() += piece.costs[known - piece.shapes.begin()];
        }
    }
    const auto least = std::min_element(totals.begin(), totals.end());
    if (*least < totals.front() - clear_lead) {
        best_ = centre_ = candidates_[least - totals.begin()];
        fading_ = fading_of(best_);
        has_news_ = true;
        steady_steps_ = 0;
    } else {
        ++steady_steps_;
    }
    candidates_.clear();
}

} // namespace pilotloop
