#include <pilotloop/tracking/effort.h>

namespace pilotloop {

Effort Effort::at(int level)
{
    if (level == 0)
        return {};
    if (level == 1)
        return {0.02, 0.03, 8, judged_subcarriers, 0.1};
    // A design that cycles through the directions would miss some for good in every second block,
    // say. No cycle falls in with a power of the golden ratio.
    constexpr double golden_ratio = 1.618033988749895;
    // A Predictor costs as much in a block without a report, so it is the last to be shed.
    const double least_incoherence = level <= 4 ? 0.2 : INFINITY;
    return {
        0.08, least_incoherence, 16, judged_subcarriers, 0.2, std::pow(golden_ratio, 2 - level)};
}

Effort Effort::at_speed(double coherence) const
{
    constexpr double least_sparing = 0.2;
    const double sparing = std::max(least_sparing, coherence * coherence);
    Effort effort = *this;
    effort.resting_power *= sparing;
    effort.undesigned_power *= sparing;
    return effort;
}

bool Effort::works_on(Block block) const
{
    return std::floor(block * block_share) > std::floor((block - 1) * block_share);
}

Block Effort::longest_gap() const { return std::ceil(1.0 / block_share) - 1; }

} // namespace pilotloop
