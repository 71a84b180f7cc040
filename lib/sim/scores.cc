#include <pilotloop/sim/scores.h>

namespace pilotloop {
namespace {

/// Of each entry, the phase of a straight line: slope (k - the middle) radians.
Vector line_of_phase(Index count, double slope)
{
    Vector phasors(count);
    const Complex step = std::polar(1.0, slope);
    phasors(0) = std::polar(1.0, -0.5 * slope * (count - 1));
    for (Index k = 1; k < count; ++k)
        phasors(k) = phasors(k - 1) * step;
    return phasors;
}

/// The phases, on a straight line, that `values` follow most closely.
Vector closest_line(const Vector& values)
{
    const Index count = values.size();
    // Each longer lag tells the slope more finely, within what the shorter ones leave open.
    double slope = 0.0;
    for (Index lag = 1; lag < count; lag *= 4) {
        const Complex phasor = values.head(count - lag).dot(values.tail(count - lag));
        slope += std::arg(phasor * std::polar(1.0, -slope * lag)) / lag;
    }
    const RealVector offsets = RealVector::LinSpaced(count, 0.5 * (1 - count), 0.5 * (count - 1));
    Vector best = Vector::Ones(count);
    for (int step = 0; step < 3 && count > 1; ++step) { // Newton's, on the size of the sum
        const Vector line = line_of_phase(count, slope);
        const Complex sum = line.dot(values);
        if (std::abs(sum) > std::abs(best.dot(values)))
            best = line;
        const Vector left = line.conjugate().cwiseProduct(values) * std::conj(sum);
        if (const double curvature = offsets.cwiseAbs2().dot(left.real()); curvature > 0.0)
            slope += offsets.dot(left.imag()) / curvature;
    }
    return best * phasor_of(best.dot(values));
}

/// Both parts of a number, which then share each instruction.
template <class Real> Eigen::Array2d parts_of(const std::complex<Real>& value)
{
    return Eigen::Array<Real, 2, 1>::Map(reinterpret_cast<const Real*>(&value))
        .template cast<double>();
}

} // namespace

/// With d = h - h-hat and a phasor p, |h - p h-hat|^2 = |(p* - 1) h + d|^2. So one pass gives all
/// that the error needs for any p, and a small error is not the difference of two large sums.
template <class Scalar>
double normalised_error(Window<const Scalar> channel, Window<const Scalar> estimate,
                        Index subcarriers, bool any_phase)
{
    RealVector powers = RealVector::Zero(subcarriers); // h^H h
    Vector products = Vector::Zero(subcarriers);       // d^H h
    Eigen::Array2d errors = Eigen::Array2d::Zero();
    for (Index col = 0, k = 0; col < channel.cols; ++col, k = k + 1 < subcarriers ? k + 1 : 0) {
        Eigen::Array2d power(0.0, 0.0), in_phase(0.0, 0.0), across(0.0, 0.0);
        for (Index row = 0; row < channel.rows; ++row) {
            const Eigen::Array2d h = parts_of(channel(row, col)),
                                 d = h - parts_of(estimate(row, col));
            power += h * h;
            errors += d * d;
            in_phase += d * h;
            across += d * h.reverse();
        }
        powers(k) += power.sum();
        products(k) += Complex(in_phase.sum(), across(0) - across(1));
    }
    double error = errors.sum();
    if (any_phase) {
        const Vector steps = closest_line(powers - products).conjugate().array() - 1.0;
        error += steps.cwiseAbs2().dot(powers) + 2.0 * steps.cwiseProduct(products).sum().real();
    }
    const double power = powers.sum();
    return power > 0.0 ? std::max(error, 0.0) / power : std::nan("");
}

template double normalised_error(In, In, Index, bool);
template double normalised_error(Window<const Sample>, Window<const Sample>, Index, bool);

template <class Scalar>
DataPowers data_powers(const Scalar* sent, const Scalar* equalised, Index count, In gains)
{
    DataPowers sums{0.0, 0.0};
    // A stretch at a time, which stays in the cache while each gain's symbols are picked from it.
    const Index stretch = gains.rows * std::max<Index>(16, 1024 / std::max<Index>(gains.rows, 1));
    for (Index start = 0; start < count && stretch > 0; start += stretch) {
        const Index end = std::min(count, start + stretch);
        for (Index first = 0; first < gains.rows && start + first < end; ++first) {
            const double power = std::norm(gains(first, 0)), wanted = power > 0.0 ? 1.0 : 0.0;
            Eigen::Array2d signal(0.0, 0.0), distortion(0.0, 0.0);
            for (Index n = start + first; n < end; n += gains.rows) {
                const Eigen::Array2d symbol = parts_of(sent[n]);
                signal += symbol.square();
                distortion += (parts_of(equalised[n]) - wanted * symbol).square();
            }
            sums.signal += power * signal.sum();
            sums.distortion += (power > 0.0 ? power : 1.0) * distortion.sum();
        }
    }
    return sums;
}

template DataPowers data_powers(const Sample*, const Sample*, Index, In);

DataScore against_data(In sent, In equalised, In gains)
{
    const auto data = sent.eigen().array(), received = equalised.eigen().array();
    const Index errors = ((data.real() > 0.0) != (received.real() > 0.0)).count() +
                         ((data.imag() > 0.0) != (received.imag() > 0.0)).count();
    return {data_powers(sent.data, equalised.data, sent.rows, gains), errors};
}

} // namespace pilotloop
