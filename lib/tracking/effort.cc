#include <pilotloop/tracking/effort.h>

namespace pilotloop {

Effort Effort::at(int level)
{
    if (level == 0)
        return {};
    if (level == 1)
        return {0.02, 0.02, 8, judged_subcarriers, 0.8};
    // A design that cycles through the directions would miss some for good in every second block,
    // say. No cycle falls in with a power of the golden ratio.
    constexpr double golden_ratio = 1.618033988749895;
    // A Predictor costs as much in a block without a report, so it is the last to be shed.
    const double least_unforeseen = level <= 3 ? 0.1 : INFINITY;
    return {0.06, least_unforeseen, 16, judged_subcarriers, 0.7, std::pow(golden_ratio, 2 - level)};
}

bool Effort::works_on(Block block) const
{
    return std::floor(block * block_share) > std::floor((block - 1) * block_share);
}

Block Effort::longest_gap() const { return std::ceil(1.0 / block_share) - 1; }

} // namespace pilotloop
