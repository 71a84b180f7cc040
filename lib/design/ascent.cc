#include <pilotloop/design/ascent.h>

#include <cmath>

namespace pilotloop {

void Ascent::reserve(Index rank, Index count, Index terms)
{
    for (Matrix* matrix :
         {&here_.pilots, &here_.gradient, &trial_.pilots, &trial_.gradient, &direction_})
        matrix->resize(rank, count);
    for (Matrix* matrix : {&here_.images, &trial_.images, &direction_images_})
        matrix->resize(rank, 2 * terms * count);
    for (Matrix* matrix : {&inverse_, &weighted_, &sandwich_})
        matrix->resize(count, count);
    grams_.resize(count, 2 * count);
    for (Curvature& pair : history_) {
        pair.step.resize(rank, count);
        pair.change.resize(rank, count);
    }
}

/// f = Tr(W N) and df/dS* = (M S - C S W N) W, with W = (I + S^H C S)^-1 and N = S^H M S.
void Ascent::evaluate(Point& point, double power)
{
    const Index count = point.pilots.cols();
    point.value = 0.0;
    for (Index first = 0; first < point.images.cols(); first += 2 * count) {
        const In images = In(point.images).columns(first, 2 * count);
        adjoint_multiply(point.pilots, images, grams_);
        factor_.factor(grams_.leftCols(count), 1.0);
        factor_.invert(inverse_);
        multiply(inverse_, grams_.rightCols(count), weighted_);
        multiply(weighted_, inverse_, sandwich_);
        point.value += weighted_.trace().real();
        multiply(images.columns(count, count), inverse_, point.gradient, 2.0, first ? 1.0 : 0.0);
        multiply(images.columns(0, count), sandwich_, point.gradient, -2.0, 1.0);
    }
    const double outward = inner(point.pilots, point.gradient) / power;
    blend(1.0, point.gradient, -outward, point.pilots, point.gradient);
}

void Ascent::choose_direction(double power)
{
    direction_ = here_.gradient;
    if (remembered_ == 0) {
        direction_ *= 0.7 * std::sqrt(power / inner(direction_, direction_));
        return;
    }
    const int oldest = std::max(0, remembered_ - memory);
    for (int i = remembered_ - 1; i >= oldest; --i) {
        Curvature& pair = history_[i % memory];
        pair.weight = inner(pair.step, direction_) / pair.overlap;
        blend(1.0, direction_, -pair.weight, pair.change, direction_);
    }
    const Curvature& newest = history_[(remembered_ - 1) % memory];
    direction_ *= newest.overlap / inner(newest.change, newest.change);
    for (int i = oldest; i < remembered_; ++i) {
        const Curvature& pair = history_[i % memory];
        const double excess = pair.weight - inner(pair.change, direction_) / pair.overlap;
        blend(1.0, direction_, excess, pair.step, direction_);
    }
    blend(1.0, direction_, -inner(here_.pilots, direction_) / power, here_.pilots, direction_);
}

bool Ascent::search_line(double power)
{
    const double slope = inner(here_.gradient, direction_);
    const double reach = inner(direction_, direction_) / power;
    if (!(slope > 0.0) || !std::isfinite(reach))
        return false;
    double length = std::min(1.0, 2.0 / std::sqrt(reach));
    for (int attempt = 0; attempt < 20; ++attempt) {
        const double shrink = 1.0 / std::sqrt(1.0 + length * length * reach);
        blend(shrink, here_.pilots, shrink * length, direction_, trial_.pilots);
        blend(shrink, here_.images, shrink * length, direction_images_, trial_.images);
        evaluate(trial_, power);
        const double gain = trial_.value - here_.value, promised = slope * length;
        if (gain >= 0.1 * shrink * promised)
            return true;
        length *= std::clamp(0.5 * promised / (promised - gain), 0.1, 0.6);
    }
    return false;
}

void Ascent::remember_step()
{
    Curvature& pair = history_[remembered_ % memory];
    blend(1.0, trial_.pilots, -1.0, here_.pilots, pair.step);
    blend(1.0, here_.gradient, -1.0, trial_.gradient, pair.change);
    pair.overlap = inner(pair.step, pair.change);
    // f is not concave. Where it curves upwards, start again with a long gradient step.
    remembered_ = pair.overlap > 0.0 ? remembered_ + 1 : 0;
}

double Ascent::maximise(Objective& objective, Matrix& pilots, double power,
                        const Stopping& stopping)
{
    reserve(pilots.rows(), pilots.cols(), objective.terms());
    here_.pilots = pilots * std::sqrt(power / inner(pilots, pilots));
    objective.apply(here_.pilots, here_.images);
    evaluate(here_, power);
    remembered_ = 0;
    double previous_gain = std::numeric_limits<double>::infinity();
    for (int iteration = 0; iteration < stopping.iterations; ++iteration) {
        if (iteration >= least_iterations && stopping.deadline.passed())
            break;
        const double slope = std::sqrt(inner(here_.gradient, here_.gradient) * power);
        if (!(slope > stopping.slope * std::abs(here_.value)))
            break;
        choose_direction(power);
        objective.apply(direction_, direction_images_);
        if (!search_line(power)) {
            if (remembered_ == 0)
                break;
            remembered_ = 0;
            continue;
        }
        remember_step();
        const double gain = trial_.value - here_.value;
        std::swap(here_, trial_);
        // One small gain may be a poor step, until the search has learned some curvature.
        const double earlier =
            remembered_ > 2 ? std::min(previous_gain, 2.0 * gain) : previous_gain;
        if (gain + earlier <= stopping.progress * here_.value)
            break;
        previous_gain = gain;
    }
    pilots = here_.pilots * std::sqrt(power / inner(here_.pilots, here_.pilots));
    return here_.value;
}

} // namespace pilotloop
