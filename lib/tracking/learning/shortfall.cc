#include <pilotloop/tracking/learning/shortfall.h>

#include <algorithm>

namespace pilotloop {
namespace {

// The means span a cycle of the fading, which an ordinary fade does not outlast.
constexpr double shortfall_radians = 6.0, least_shortfall_reports = 12.0;
constexpr double least_received = 0.3;
// So much of what is still received is put down to new paths. More would find those sooner, but
// waste a shadowed link's pilots.
constexpr double share_of_new_paths = 0.25;

} // namespace

std::optional<Shortfall::Cure> Shortfall::observe(const Taps& taps, double noise, double spread)
{
    double received = 0.0, of_noise = 0.0, of_model = 0.0, if_white = 0.0;
    for (const Tap& tap : taps) {
        if (tap.rests)
            continue;
        images_.resizeLike(tap.pilots);
        multiply(tap.tracker.dynamics().covariance(), tap.pilots, images_);
        received += tap.samples.squaredNorm();
        of_noise += noise * tap.samples.size();
        of_model += inner(tap.pilots, images_);
        if_white += tap.power() * tap.pilots.squaredNorm() / tap.pilots.rows();
    }
    const double promised = of_model + of_noise;
    const double step = std::min(spread / shortfall_radians, 1.0 / least_shortfall_reports);
    // Too little noise is no fault of R.
    received_ += step * (std::max(received, of_noise) / promised - received_);
    if_white_ += step * (if_white / promised - if_white_);
    if (received_ >= least_received)
        return {};
    const Cure cure = {received_,
                       std::min(share_of_new_paths * received_ / if_white_, 1.0 - received_)};
    forget();
    return cure;
}

} // namespace pilotloop
