#include <pilotloop/air/sample_loops.h>

#include "air_kernels.h"

namespace pilotloop {
namespace kernels {
static const AirTable& chosen_air() { return CHOSEN_KERNELS(air); }
} // namespace kernels

void add_phase_ramp(const Sample* in, Index count, double phase, double slope, Sample* out)
{
    constexpr double units_a_radian = 0x1p32 / (2 * M_PI);
    kernels::chosen_air().add_phase_ramp(
        count, reinterpret_cast<const float*>(in), std::llrint(phase * units_a_radian),
        std::llrint(slope * units_a_radian), reinterpret_cast<float*>(out));
}

double energy_of(const Sample* samples, Index count)
{
    return kernels::chosen_air().energy(count, reinterpret_cast<const float*>(samples));
}

float largest_powers(Window<const Sample> items, float* out)
{
    return kernels::chosen_air().peaks(items.cols, reinterpret_cast<const float*>(items.data),
                                       2 * items.stride, items.rows, out);
}

} // namespace pilotloop
