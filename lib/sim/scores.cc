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
    double best_slope = 0.0;
    Complex best_sum = values.sum();
    for (int step = 0; step < 3 && count > 1; ++step) { // Newton's, on the size of the sum
        const Complex rotation = std::polar(1.0, -slope);
        Complex phasor = std::polar(1.0, 0.5 * slope * (count - 1)), sum, first_moment, second;
        for (Index k = 0; k < count; ++k, phasor *= rotation) {
            const double offset = k - 0.5 * (count - 1);
            const Complex left = phasor * values(k);
            sum += left;
            first_moment += offset * left;
            second += offset * offset * left;
        }
        if (std::norm(sum) > std::norm(best_sum)) {
            best_slope = slope;
            best_sum = sum;
        }
        if (const double curvature = (second * std::conj(sum)).real(); curvature > 0.0)
            slope += (first_moment * std::conj(sum)).imag() / curvature;
    }
    return line_of_phase(count, best_slope) * phasor_of(best_sum);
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
MeasuredPowers measured_powers(const Scalar* sent, const Scalar* equalised, Index count, In gains)
{
    if (gains.rows == 0)
        return {0.0, 0.0};
    Eigen::Array2d signal(0.0, 0.0), distortion(0.0, 0.0);
    const Eigen::ArrayXd powers = gains.eigen().col(0).cwiseAbs2();
    for (Index n = 0, place = 0; n < count; ++n, place = place + 1 < gains.rows ? place + 1 : 0) {
        const Eigen::Array2d symbol = parts_of(sent[n]), received = parts_of(equalised[n]);
        if (const double power = powers(place); power > 0.0) {
            signal += power * symbol.square();
            distortion += power * (received - symbol).square();
        } else {
            distortion += received.square();
        }
    }
    return {signal.sum(), distortion.sum()};
}

template MeasuredPowers measured_powers(const Sample*, const Sample*, Index, In);

DataScore against_data(In sent, In equalised, In gains)
{
    const auto data = sent.eigen().array(), received = equalised.eigen().array();
    const Index errors = ((data.real() > 0.0) != (received.real() > 0.0)).count() +
                         ((data.imag() > 0.0) != (received.imag() > 0.0)).count();
    return {measured_powers(sent.data, equalised.data, sent.rows, gains), errors};
}

} // namespace pilotloop
