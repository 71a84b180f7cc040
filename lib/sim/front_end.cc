#include <pilotloop/sim/front_end.h>

#include <stdexcept>

namespace pilotloop {

TransmitFrontEnd::TransmitFrontEnd(const Vector& image, const Vector& leakage,
                                   const RealVector& saturation, const RealVector& smoothness)
    : antennas_(image.size()), compresses_(saturation.array().isFinite().any()),
      has_usual_smoothness_((smoothness.array() == 2.0).all())
{
    if (antennas_ < 1 || leakage.size() != antennas_ || saturation.size() != antennas_ ||
        smoothness.size() != antennas_)
        throw std::invalid_argument("each antenna needs its own figures");
    // Whole vectors, so that a sample is rounded alike wherever in a call it falls.
    const Index run = 16 * (1 + 32 / antennas_);
    const auto repeated = [run](const RealVector& each) -> Eigen::ArrayXf {
        return each.cast<float>().replicate(run, 1);
    };
    image_real_ = repeated(image.real());
    image_imag_ = repeated(image.imag());
    leakage_real_ = repeated(leakage.real());
    leakage_imag_ = repeated(leakage.imag());
    inverse_power_ = repeated(saturation.cwiseAbs2().cwiseInverse());
    smoothness_ = repeated(smoothness);
    gain_.setZero(run * antennas_);
}

void TransmitFrontEnd::apply(const Sample* items, Index count, Sample* out)
{
    for (Index done = 0; done < count * antennas_; done += gain_.size()) {
        const Index some = std::min(count * antennas_ - done, gain_.size());
        const float* const in = reinterpret_cast<const float*>(items + done);
        float* __restrict const parts = reinterpret_cast<float*>(out + done);
        const float *const a = image_real_.data(), *const b = image_imag_.data();
        const float *const c = leakage_real_.data(), *const d = leakage_imag_.data();
        for (Index n = 0; n < some; ++n) {
            const float i = in[2 * n], q = in[2 * n + 1];
            parts[2 * n] = i + a[n] * i + b[n] * q + c[n];
            parts[2 * n + 1] = q + b[n] * i - a[n] * q + d[n];
        }
        if (compresses_)
            compress(parts, some);
    }
}

void TransmitFrontEnd::compress(float* parts, Index count)
{
    float* const gains = gain_.data();
    for (Index n = 0; n < count; ++n)
        gains[n] = parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1];
    gain_.tail(gain_.size() - count).setZero();
    gain_ *= inverse_power_;
    if (has_usual_smoothness_) {
        gain_ = (1.0f + gain_.square()).sqrt().sqrt().inverse();
    } else {
        // log(1 + e^u) = max(u, 0) + log(1 + e^-|u|), which cannot overflow.
        gain_ = smoothness_ * gain_.max(1e-30f).log();
        gain_ = gain_.max(0.0f) + (1.0f + (-gain_.abs().min(30.0f)).exp()).log();
        gain_ = (-0.5f * gain_ / smoothness_).exp();
    }
    for (Index n = 0; n < count; ++n) {
        const float gain = gains[n];
        parts[2 * n] *= gain;
        parts[2 * n + 1] *= gain;
    }
}

} // namespace pilotloop
