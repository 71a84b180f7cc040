#include <pilotloop/air/ofdm/format.h>

#include <numeric>
#include <stdexcept>

namespace pilotloop {
namespace {

/// A step through the code's symbols that visits them all, and keeps neighbours far apart.
constexpr Index interleaving_step(Index length)
{
    Index step = length * 3 / 8;
    while (std::gcd(step, length) > 1)
        ++step;
    return step;
}

/// Calls use(element, the code's symbol that it carries).
template <class Use> void for_each_header_element(Index count, Use use)
{
    constexpr Index length = coded_header_length(OfdmFormat::header_version);
    constexpr Index step = interleaving_step(length);
    for (Index element = 0; element < count; ++element)
        use(element, element * step % length);
}

} // namespace

Index OfdmLayout::default_fft_size(Index subcarriers)
{
    for (Index size = 4 * ((subcarriers + 2) / 3);; size += 4) {
        Index left = size;
        while (left > 1 && std::gcd(left, 30) > 1)
            left /= std::gcd(left, 30);
        if (left <= 1)
            return size;
    }
}

OfdmLayout::OfdmLayout(Index subcarriers, Index fft_size, Index cyclic_prefix, Index pilots,
                       Index references, Index frame_samples, Index users)
    : subcarriers(subcarriers), fft_size(fft_size), cyclic_prefix(cyclic_prefix), pilots(pilots),
      references(references), frame_samples(frame_samples), users(users)
{
    using std::to_string;
    if (subcarriers < least_subcarriers)
        throw std::invalid_argument("subcarriers must be at least " + to_string(least_subcarriers) +
                                    " with a waveform, or 1 for the single carrier, not " +
                                    to_string(subcarriers));
    if (fft_size % 2 || fft_size < subcarriers)
        throw std::invalid_argument("fft_size must be even and at least subcarriers (" +
                                    to_string(subcarriers) + "), not " + to_string(fft_size));
    if (cyclic_prefix < 0 || cyclic_prefix > fft_size / 2)
        throw std::invalid_argument("cyclic_prefix must be at most half of fft_size " +
                                    to_string(fft_size) + ", not " + to_string(cyclic_prefix));
    repeats = (least_in_preamble - 1) / subcarriers + 1;
    header_symbols = (least_in_header - 1) / subcarriers + 1;
    phase_pilots = std::max(std::clamp<Index>(subcarriers / 8, 2, 4), subcarriers / 48);
    symbols = (frame_samples - least_silence) / symbol_samples();
}

Index OfdmLayout::phase_pilot(Index symbol, Index which) const
{
    constexpr Index golden = 40503; // of 2^16: its multiples spread evenly however many there are
    const Index first = which * subcarriers / phase_pilots,
                next = (which + 1) * subcarriers / phase_pilots;
    return first + ((symbol * golden & 0xFFFF) * (next - first) >> 16);
}

Vector OfdmLayout::data_gains(const Matrix& gains) const
{
    const Eigen::ArrayXXd noises = (gains.array().abs2() + 1e-70).inverse();
    Vector places((subcarriers - phase_pilots) * gains.cols());
    for (Index which = 0, at = 0; which < phase_pilots; ++which) {
        for (Index k = which * subcarriers / phase_pilots + 1;
             k < (which + 1) * subcarriers / phase_pilots; ++k) {
            for (Index stream = 0; stream < gains.cols(); ++stream)
                places(at++) = std::sqrt(2 / (noises(k - 1, stream) + noises(k, stream)));
        }
    }
    return places;
}

ResourceGrid OfdmFormat::header_elements(const Header& fields) const
{
    const Samples symbols = encode_header(fields).cast<Sample>();
    ResourceGrid elements(layout.subcarriers, layout.header_symbols);
    for_each_header_element(elements.size(),
                            [&](Index element, Index at) { elements(element) = symbols(at); });
    return elements;
}

Vector OfdmFormat::header_symbols(const Matrix& elements) const
{
    Vector symbols = Vector::Zero(coded_header_length(header_version));
    for_each_header_element(elements.size(),
                            [&](Index element, Index at) { symbols(at) += elements(element); });
    return symbols;
}

} // namespace pilotloop
