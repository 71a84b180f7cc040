#include <pilotloop/linalg/antenna_samples.h>

#include "kernels.h"

#include <stdexcept>

namespace pilotloop {
namespace {

const kernels::SampleTable& sample_kernels() { return *kernels::chosen().samples; }

const float* floats(const Sample* data) { return reinterpret_cast<const float*>(data); }
float* floats(Sample* data) { return reinterpret_cast<float*>(data); }

Index whole_packs(Index count)
{
    return (count + kernels::sample_pack - 1) / kernels::sample_pack * kernels::sample_pack;
}

} // namespace

void outer(const Sample* signal, const Sample* beam, Window<Sample> out)
{
    sample_kernels().outer(out.cols, floats(signal), out.rows, floats(beam), false,
                           floats(out.data), 2 * out.stride);
}

void add_outer(const Sample* signal, const Sample* beam, Window<Sample> out)
{
    sample_kernels().outer(out.cols, floats(signal), out.rows, floats(beam), true, floats(out.data),
                           2 * out.stride);
}

void add_combined(Window<const Sample> columns, const Sample* gains, Sample* out)
{
    sample_kernels().combine(columns.cols, floats(columns.data), 2 * columns.stride, columns.rows,
                             floats(gains), floats(out));
}

void rotate_columns(Window<const Sample> in, const Sample* phasors, Window<Sample> out)
{
    precode(in, {phasors, in.cols, 1, in.cols}, out);
}

void precode(const Window<const Sample>& beams, const Window<const Sample>& elements,
             const Window<Sample>& out)
{
    sample_kernels().precode({elements.rows, beams.rows, elements.cols, floats(beams.data),
                              2 * beams.stride, floats(elements.data), 2 * elements.stride,
                              floats(out.data), 2 * out.stride});
}

void combine_spectra(const Window<const Sample>& spectra, const Window<const Sample>& gains,
                     const Window<Sample>& out)
{
    sample_kernels().combine_spectra(
        out.cols, spectra.rows / spectra_at_once, out.rows / spectra_at_once, floats(spectra.data),
        2 * spectra.stride, floats(gains.data), 2 * gains.stride, floats(out.data), 2 * out.stride);
}

void multiply_samples(const Sample* a, const Sample* b, Index count, Sample* out)
{
    sample_kernels().product(count, floats(a), floats(b), floats(out));
}

void add_products(Window<const Sample> a, Window<const Sample> b, Sample* out, float keep)
{
    sample_kernels().add_products(a.rows, a.cols, floats(a.data), 2 * a.stride, floats(b.data),
                                  2 * b.stride, keep, floats(out));
}

float largest_power(const Sample* samples, Index count)
{
    return sample_kernels().peak(count, floats(samples));
}

void filter(const Sample* in, const float* taps, Index length, Samples& out)
{
    sample_kernels().filter(out.size(), floats(in), length, taps, floats(out.data()));
}

void mix(const Sample* in, Index count, double phase, double frequency, Sample* out)
{
    // The phase runs in double precision, and each stretch adds a table of phasors to it.
    constexpr Index stretch = 64;
    const Complex phasor = std::polar(1.0, 2.0 * M_PI * frequency);
    Sample phasors[stretch];
    Complex leap = 1.0, start = std::polar(1.0, 2.0 * M_PI * phase);
    for (Index n = 0; n < stretch; ++n, leap *= phasor)
        phasors[n] = Sample(leap);
    for (Index n = 0; n < count; n += stretch, start *= leap) {
        const Sample rounded(start);
        sample_kernels().mix(std::min(stretch, count - n), floats(in + n), floats(phasors),
                             floats(&rounded), floats(out + n));
    }
}

Resampler::Resampler(const Eigen::MatrixXd& taps)
{
    taps_.setZero(whole_packs(2 * taps.rows()), taps.cols());
    for (Index phase = 0; phase < taps.cols(); ++phase) {
        for (Index part = 0; part < 2 * taps.rows(); ++part)
            taps_(part, phase) = taps(part / 2, phase);
    }
}

void Resampler::apply(const Sample* in, double first, double step, Index count, Sample* out) const
{
    sample_kernels().resample(count, floats(in), first, step,
                              {taps_.data(), length(), taps_.cols() - 1}, floats(out));
}

Coherence::Coherence(const Vector& symbols, const std::vector<int>& groups, Index spacing)
    : symbols_(symbols.cast<Sample>()), spacing_(spacing), pairs_(symbols.size())
{
    if (symbols.size() > kernels::longest_pattern)
        throw std::invalid_argument("a preamble may have 64 symbols at most");
    for (Index lag = 1; lag < symbols.size(); ++lag) {
        for (Index first = 0; first + lag < symbols.size(); ++first) {
            if (groups[first] == groups[first + lag]) {
                earlier_.push_back(first);
                ++pairs_[lag];
            }
        }
    }
}

Eigen::VectorXf Coherence::scores(const Samples& samples, Index count) const
{
    const Index padded = whole_packs(count), length = padded + spacing_ * symbols_.size();
    const Index given = std::min(length, samples.size());
    // At their own level, the squares of faint or loud samples would not fit in a float.
    const float peak = Eigen::ArrayXf::Map(floats(samples.data()), 2 * given).abs().maxCoeff();
    const float scale = 1.0f / std::max(peak, 1e-30f);
    Eigen::VectorXf real = Eigen::VectorXf::Zero(length), imag = real, scores(padded);
    real.head(given) = scale * samples.head(given).real();
    imag.head(given) = scale * samples.head(given).imag();
    sample_kernels().coherence(
        count, real.data(), imag.data(),
        {floats(symbols_.data()), symbols_.size(), spacing_, pairs_.data(), earlier_.data()},
        scores.data());
    return scores.head(count);
}

} // namespace pilotloop
