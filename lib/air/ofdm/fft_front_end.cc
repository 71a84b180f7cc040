#include <pilotloop/air/ofdm/fft_front_end.h>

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
    Samples mixer(size), window(size), spectrum(size), ramp(layout.subcarriers);
    phase_ramp(1.0 / std::sqrt(size), -2.0 * M_PI * (lowest + at.frequency), mixer);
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
            guard_powers[symbol] = spectrum.tail(bins).cast<Complex>().squaredNorm() / bins;
        const double cycles = (lowest / at.step + at.frequency) * (first - at.start);
        phase_ramp(std::polar(1.0, -2.0 * M_PI * (cycles - std::floor(cycles))),
                   2.0 * M_PI * (body - first) / size, ramp);
        multiply_samples(spectrum.data(), ramp.data(), ramp.size(), &grid(0, symbol));
    }
    multiply_samples(grid.data(), unscrambler_.data(), grid.size(), grid.data());
    return grid;
}

Samples FftFrontEnd::rebuild(const ResourceGrid& grid, SampleSpan samples,
                             const Alignment& at) const
{
    const OfdmLayout& layout = format_.layout;
    const Index size = layout.fft_size;
    Samples rebuilt = Samples::Map(samples.data, samples.size);
    const double frequency = layout.lowest_frequency() / at.step + at.frequency;
    Samples spectrum = Samples::Zero(size), ramp(layout.subcarriers);
    for (Index symbol = 0; symbol < grid.cols(); ++symbol) {
        const auto [body, first] = place_of(at, symbol);
        if (first < 0 || first + size > samples.size)
            continue;
        phase_ramp(1.0 / std::sqrt(size), 2.0 * M_PI * (first - body) / size, ramp);
        spectrum.head(ramp.size()) =
            ramp.cwiseProduct(grid.col(symbol)).cwiseProduct(format_.scrambler.col(symbol));
        const Samples window = inverse_(spectrum);
        mix(window.data(), size, frequency * (first - at.start), frequency, &rebuilt(first));
    }
    return rebuilt;
}

Preamble::Preamble(const OfdmLayout& layout, const ResourceGrid& grid)
    : gains(Vector::Zero(layout.subcarriers)), noise(0.0)
{
    double energy = 1e-200;
    for (Index symbol = 0; symbol < layout.first_reference(); ++symbol) {
        for (Index k = 0; k < layout.subcarriers; ++k) {
            const Complex element = grid(k, symbol);
            if (k % 2 == symbol / layout.repeats)
                gains(k) += element, energy += std::norm(element);
            else
                noise += std::norm(element);
        }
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
