#include <pilotloop/tracking/learning/probe_schedule.h>

#include <random>

namespace pilotloop {
namespace {

constexpr Block idle_wide_interval = 8, busy_wide_interval = 2;

} // namespace

ProbeSchedule::ProbeSchedule(Index antennas) : last_probe_(antennas)
{
    // The golden ratio scatters the first sweep, so that it soon comes near every cluster.
    for (Index beam = 0; beam < antennas; ++beam)
        last_probe_(beam) = -antennas * (1.0 + std::fmod(0.6180339887 * beam, 1.0));
}

Matrix ProbeSchedule::next(double rate, const Promises& promises, PhaseSearch::Stage stage,
                           const Basis& basis, DftBeams& beams)
{
    credit_ += rate;
    Matrix directions(basis.antennas(), static_cast<Index>(credit_));
    credit_ -= directions.cols();
    ++blocks_;
    for (Index col = 0; col < directions.cols(); ++col, ++probes_) {
        Vector weights = Vector::Zero(basis.antennas());
        const bool is_for_search = PhaseSearch::wants_only_wide(stage) ||
                                   (stage == PhaseSearch::Stage::sharp && probes_ % 2);
        Index beam = 0;
        if (blocks_ < next_wide_ && !is_for_search &&
            promises(static_cast<double>(probes_) - last_probe_.array()).maxCoeff(&beam) > 0.0) {
            weights(beam) = 1.0;
            last_probe_(beam) = probes_;
        } else {
            next_wide_ = blocks_ + (rate > 1.0 ? busy_wide_interval : idle_wide_interval);
            std::mt19937 random(probes_);
            for (Complex& weight : weights) {
                const auto bits = random();
                weight = {bits & 1 ? 1.0 : -1.0, bits & 2 ? 1.0 : -1.0};
            }
        }
        directions.col(col) = beams.from_beams(weights);
        basis.remove_from(directions.col(col));
        directions.col(col).normalize();
    }
    return directions;
}

} // namespace pilotloop
