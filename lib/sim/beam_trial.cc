#include <pilotloop/sim/beam_trial.h>

#include <pilotloop/linalg/small.h>
#include <pilotloop/precoding/beams.h>

namespace pilotloop {

std::pair<DataScore, double> BeamTrial::run(Index user, In channel, In weights, In estimate,
                                            In noise) const
{
    const Index width = sent.rows(), layers = users * streams, first = user * streams;
    const Index length = sent.cols() / layers, count = length - references;
    const Index antennas = channel.cols / width;
    const auto through = [&](In h, Index k, Index from, Index beams) {
        return std::sqrt(data_snr) *
               on_subcarrier(h, k, width)
                   .eigen()
                   .transpose()
                   .lazyProduct(on_subcarrier(weights, k, width).columns(from, beams).eigen());
    };
    // A row for each stream, on one subcarrier after another.
    Matrix data(width * streams, count), equalised(width * streams, count);
    Vector sizes(width * streams);
    Matrix symbols(layers, length), received(antennas, length), paths(antennas, layers);
    double bias = 0.0;
    for (Index k = 0; k < width; ++k) {
        symbols = sent.row(k).reshaped(length, layers).transpose();
        received = noise.eigen().row(k).reshaped(length, antennas).transpose();
        multiply(paths = through(channel, k, 0, layers), symbols, received, 1.0, 1.0);
        SmallMatrix gains(antennas, streams);
        if (measure_gain)
            multiply_by_adjoint(received.leftCols(references),
                                symbols.block(first, 0, streams, references), gains,
                                1.0 / references);
        else
            gains = through(estimate, k, first, streams);
        const SmallMatrix rows = unbiased_mmse(gains);
        multiply(rows, received.rightCols(count), equalised.middleRows(k * streams, streams));
        for (Index stream = 0, at = k * streams; stream < streams; ++stream, ++at) {
            const double power = sinr_after(rows, stream, gains, 0);
            sizes(at) = std::sqrt(power);
            data.row(at) = symbols.row(first + stream).tail(count);
            if (power == 0.0)
                equalised.row(at) = received.row(antennas - 1).tail(count);
            bias += power * data.row(at).dot(equalised.row(at) - data.row(at)).real();
        }
    }
    const auto in_order = [](const Matrix& all) {
        return In(all.data(), all.size(), 1, all.size());
    };
    return {against_data(in_order(data), in_order(equalised), sizes), bias};
}

} // namespace pilotloop
