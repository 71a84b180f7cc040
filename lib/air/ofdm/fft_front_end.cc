#include <pilotloop/air/ofdm/fft_front_end.h>

#include <pilotloop/air/sample_loops.h>

namespace pilotloop {

FftFrontEnd::FftFrontEnd(const OfdmFormat& format)
    : format_(format), fft_(format.layout.fft_size, Fft::forward),
      inverse_(format.layout.fft_size, Fft::backward), unscrambler_(format.scrambler.conjugate())
{
}

double FftFrontEnd::reach(const Alignment& at, Index count) const
{
    return count * format_.layout.symbol_samples() * at.step + 2;
}

FftFrontEnd::Place FftFrontEnd::place_of(const Alignment& at, Index symbol) const
{
    const Index prefix = format_.layout.cyclic_prefix;
    const double body = at.start + (symbol * format_.layout.symbol_samples() + prefix) * at.step;
    return {body, static_cast<Index>(std::floor(body - prefix / 2.0 + 0.5))};
}

ResourceGrid FftFrontEnd::read(SampleSpan samples, const Alignment& at, Index count,
                               double* guard_powers) const
{
    const OfdmLayout& layout = format_.layout;
    const Index size = layout.fft_size;
    const double lowest = layout.lowest_frequency();
    Samples mixer = Samples::Constant(size, 1.0 / std::sqrt(size)), window(size), spectrum(size);
    add_phase_ramp(mixer.data(), size, 0.0, -2.0 * M_PI * (lowest + at.frequency), mixer.data());
    ResourceGrid grid(layout.subcarriers, count);
    for (Index symbol = 0; symbol < count; ++symbol) {
        // The window starts on a whole sample, and a phase ramp makes up for the rest.
        const auto [body, first] = place_of(at, symbol);
        const auto [before, inside] = samples.overlap(first, size);
        if (inside < size)
            window.setZero();
        if (inside > 0)
            multiply_samples(&samples.data[first + before], &mixer(before), inside,
                             &window(before));
        fft_(window.data(), spectrum.data());
        if (const Index bins = size - layout.subcarriers; guard_powers && bins > 0)
            guard_powers[symbol] = energy_of(&spectrum(layout.subcarriers), bins) / bins;
        const double cycles = (lowest / at.step + at.frequency) * (first - at.start);
        Sample* const elements = &grid(0, symbol);
        add_phase_ramp(spectrum.data(), grid.rows(), -2.0 * M_PI * cycles,
                       2.0 * M_PI * (body - first) / size, elements);
        multiply_samples(elements, &unscrambler_(0, symbol), grid.rows(), elements);
    }
    return grid;
}

Samples FftFrontEnd::rebuild(const ResourceGrid& grid, SampleSpan samples,
                             const Alignment& at) const
{
    const OfdmLayout& layout = format_.layout;
    const Index size = layout.fft_size;
    Samples rebuilt = Samples::Map(samples.data, samples.size);
    const double frequency = layout.lowest_frequency() / at.step + at.frequency;
    Samples spectrum = Samples::Zero(size);
    const float scale = 1.0 / std::sqrt(size);
    for (Index symbol = 0; symbol < grid.cols(); ++symbol) {
        const auto [body, first] = place_of(at, symbol);
        if (first < 0 || first + size > samples.size)
            continue;
        spectrum.head(grid.rows()) =
            scale * grid.col(symbol).cwiseProduct(format_.scrambler.col(symbol));
        add_phase_ramp(spectrum.data(), grid.rows(), 0.0, 2.0 * M_PI * (first - body) / size,
                       spectrum.data());
        const Samples window = inverse_(spectrum);
        add_phase_ramp(window.data(), size, 2.0 * M_PI * frequency * (first - at.start),
                       2.0 * M_PI * frequency, &rebuilt(first));
    }
    return rebuilt;
}

Preamble::Preamble(const OfdmLayout& layout, const ResourceGrid& grid)
    : gains(Vector::Zero(layout.subcarriers)), noise(0.0)
{
    double energy = 1e-200;
    for (Index symbol = 0; symbol < layout.first_reference(); ++symbol) {
        const Index half = symbol / layout.repeats;
        for (Index k = half; k < layout.subcarriers; k += 2) {
            const Complex element = grid(k, symbol);
            gains(k) += element;
            energy += std::norm(element);
        }
        for (Index k = 1 - half; k < layout.subcarriers; k += 2)
            noise += std::norm(Complex(grid(k, symbol)));
    }
    silent = noise == 0.0 && gains.isZero(0.0);
    correlation = gains.squaredNorm() / energy;
    gains *= M_SQRT1_2 / layout.repeats;
    noise /= layout.repeats * layout.subcarriers;
    // Rounding sets a floor, even where there is no noise at all.
    noise = std::max({noise, 1e-15 * gains.cwiseAbs2().mean(), least_noise_variance});
    gain_noise = noise / (2 * layout.repeats);
}

} // namespace pilotloop
