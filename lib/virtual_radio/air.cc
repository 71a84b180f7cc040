#include "air.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <system_error>

namespace virtual_radio {
namespace {

constexpr Tick ring_mask = Emitter::ring_size - 1;
constexpr Tick longest_filled = 1 << 16; // a longer silence forgets the past, which is quicker

} // namespace

void Emitter::write(Tick first, const std::vector<std::vector<Sample>>& samples, Tick count)
{
    Tick silent_from = until;
    if (first - silent_from > longest_filled)
        from = silent_from = first;
    for (std::size_t antenna = 0; antenna < samples.size(); ++antenna) {
        for (Tick tick = silent_from; tick < first; ++tick)
            rings[antenna][tick & ring_mask] = 0.0f;
        for (Tick at = 0; at < count; ++at)
            rings[antenna][(first + at) & ring_mask] = samples[antenna][at];
    }
    until = first + count;
}

void Emitter::silence_last(Tick count) { until = std::max<Tick>(until - count, from); }

void Emitter::read(int antenna, Tick first, Tick count, Sample* out) const
{
    const Tick end = until, start = std::max<Tick>(from, end - ring_size);
    std::fill_n(out, count, Sample());
    for (Tick tick = std::max(first, start); tick < std::min(first + count, end); ++tick)
        out[tick - first] = rings[antenna][tick & ring_mask];
}

std::shared_ptr<void> map_file(const std::string& path, std::size_t size)
{
    const int file = open(path.c_str(), O_RDWR | O_CREAT, 0600);
    void* memory = file < 0 || ftruncate(file, size)
                       ? MAP_FAILED
                       : mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    const int error = errno;
    close(file);
    if (memory == MAP_FAILED)
        throw std::system_error(error, std::generic_category(), path);
    return {memory, [size](void* each) { munmap(each, size); }};
}

} // namespace virtual_radio
