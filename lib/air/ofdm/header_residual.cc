#include <pilotloop/air/ofdm/header_residual.h>

#include <pilotloop/air/sample_loops.h>

#include <Eigen/Cholesky>

namespace pilotloop {
namespace {

// In units of the noise. A smaller error is left to the canceller's average over frames.
constexpr double clear_tone_error = 12.0;

/// Small errors in the tones' amplitudes and frequencies are sums of these columns.
Eigen::MatrixXcf error_shapes(const Tones& tones, Index size)
{
    Eigen::MatrixXcf shapes(size, 2 * tones.size() - 1);
    const Eigen::ArrayXf time = Eigen::ArrayXf::LinSpaced(size, -1.0f, 1.0f);
    shapes.col(0).setOnes();
    for (std::size_t k = 1; k < tones.size(); ++k) {
        auto wave = shapes.col(2 * k - 1);
        add_phase_ramp(shapes.data(), size, 0.0, 2.0 * M_PI * tones[k].frequency, wave.data());
        shapes.col(2 * k) = wave.array() * time;
    }
    return shapes;
}

} // namespace

SyncModel::SyncModel(const OfdmFormat& format, const OfdmFrame& frame)
{
    const OfdmLayout& layout = format.layout;
    const bool is_compact = frame.header.fill == Fill::granted;
    const bool has_own = layout.users > 1 && frame.own && !is_compact;
    const Index symbols = has_own ? layout.first_pilot() : layout.common_symbols();
    const Index own_length =
        frame.own ? frame.own->allocation.header_symbols : layout.header_symbols;
    const ResourceGrid blank = ResourceGrid::Zero(layout.subcarriers, symbols);
    ResourceGrid hop = blank, beam = blank;
    const ResourceGrid header =
        format.header_elements(frame.header)
            .leftCols(layout.users == 1 ? own_length : layout.header_symbols);
    beam.col(layout.first_reference()).setOnes();
    for (Index k = 0; k < hop.rows(); ++k) {
        hop.row(k).segment(k % 2 * layout.repeats, layout.repeats).setConstant(float(M_SQRT2));
        for (Index symbol = 0; symbol < header.cols(); ++symbol) {
            const Index at = layout.first_header() + symbol;
            if (is_compact && !format.follows_beam(HeaderRoute::spread, k, symbol))
                hop(k, at) = OfdmFormat::hop_overlay * header(k, symbol);
            (format.follows_beam(frame.route, k, symbol) ? beam : hop)(k, at) = header(k, symbol);
        }
    }
    beam.rowwise().normalize();
    if (is_compact)
        hop -= Samples(hop.cwiseProduct(beam.conjugate()).rowwise().sum()).asDiagonal() * beam;
    hop.rowwise().normalize();
    sent_ = {hop, beam};
    if (has_own) {
        ResourceGrid& own = sent_.emplace_back(blank);
        own.col(layout.own_reference()).setOnes();
        own.middleCols(layout.own_header(), own_length) =
            format.header_elements(frame.own->header).leftCols(own_length);
        own.rowwise().normalize();
    }
    if (!is_compact && own_length < layout.header_symbols) // the second stream's reference
        sent_.emplace_back(blank).rightCols(1).setOnes();
}

ResourceGrid SyncModel::fitted(const ResourceGrid& grid) const
{
    ResourceGrid fit = ResourceGrid::Zero(grid.rows(), grid.cols());
    for (const ResourceGrid& whole : sent_) {
        const auto sent = whole.leftCols(grid.cols());
        const Samples gains = grid.cwiseProduct(sent.conjugate()).rowwise().sum();
        fit += gains.asDiagonal() * sent;
    }
    return fit;
}

double SyncModel::log_likelihood(const SyncSymbols& sync) const
{
    const Index symbols = sent_[0].cols(), freedom = sent_[0].rows() * (symbols - sent_.size());
    double sum = 0.0;
    for (const AntennaSync& port : sync.antennas) {
        const ResourceGrid grid = port.grid.leftCols(symbols);
        sum -= freedom *
               std::log((grid - fitted(grid)).cast<Complex>().squaredNorm() + least_noise_variance);
    }
    return sum;
}

Segment header_residual(const OfdmFormat& format, const FftFrontEnd& front_end,
                        const OfdmFrame& frame, SampleSpan raw, SampleSpan cleaned,
                        const Tones& tones)
{
    Alignment at = frame.sync.at;
    const Index first = std::clamp<Index>(at.start, 0, cleaned.size - 1),
                size = cleaned.size - first;
    at.start -= first;
    const SyncModel model(format, frame);
    const auto remove = [&](const Samples& samples) -> Vector { // it leaves 0 outside the windows
        const SampleSpan span{samples.data(), samples.size()};
        const ResourceGrid grid = front_end.read(span, at, format.layout.common_symbols());
        return (samples - front_end.rebuild(model.fitted(grid), span, at)).cast<Complex>();
    };
    const Samples received = Samples::Map(cleaned.data + first, size);
    Vector residual = remove(received);

    // The gains take up about half of an error in the tones. Least squares puts that half back.
    if (!tones.empty()) {
        const Eigen::MatrixXcf shapes = error_shapes(tones, size);
        Matrix left(size, shapes.cols()), products(shapes.cols(), shapes.cols());
        for (Index k = 0; k < shapes.cols(); ++k)
            left.col(k) = remove(shapes.col(k));
        Vector overlaps(shapes.cols());
        adjoint_multiply(left, left, products);
        adjoint_multiply(left, residual, overlaps);
        products.diagonal().array() += 1e-3 * size; // for tones that are almost one
        const Vector errors = products.ldlt().solve(overlaps);
        const double explained = errors.dot(overlaps).real();
        // The noise is in about half of the samples.
        if (explained * size / 2 > clear_tone_error * (residual.squaredNorm() - explained))
            multiply(Matrix(shapes.cast<Complex>() - left), errors, residual, 1.0, 1.0);
    }
    return {first, residual + (Samples::Map(raw.data + first, size) - received).cast<Complex>()};
}

} // namespace pilotloop
