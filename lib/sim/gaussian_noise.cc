#include <pilotloop/sim/gaussian_noise.h>

#include "../linalg/kernels.h"

#include <random>

namespace pilotloop {

GaussianNoise::GaussianNoise(std::uint64_t seed, double rms, double gain)
    : generators_(kernels::noise_words * kernels::noise_lanes), rms_(gain * rms), gain_(gain),
      draws_(kernels::noise_batch), used_(draws_.size())
{
    std::seed_seq{seed & 0xFFFFFFFF, seed >> 32}.generate(generators_.begin(), generators_.end());
}

void GaussianNoise::add(const Sample* clean, Index count, Sample* out)
{
    for (Index done = 0; done < count;) {
        if (used_ == draws_.size()) {
            kernels::chosen().samples->gaussian(generators_.data(), rms_,
                                                reinterpret_cast<float*>(draws_.data()));
            used_ = 0;
        }
        const Index some = std::min(count - done, draws_.size() - used_);
        const auto parts = [some](const Sample* samples) {
            return Eigen::ArrayXf::Map(reinterpret_cast<const float*>(samples), 2 * some);
        };
        Eigen::ArrayXf::Map(reinterpret_cast<float*>(out + done), 2 * some) =
            gain_ * parts(clean + done) + parts(&draws_(used_));
        used_ += some;
        done += some;
    }
}

} // namespace pilotloop
