#include <pilotloop/air/ofdm/correlator.h>

namespace pilotloop {
namespace {

// Noise exceeds a score s at about one start in exp(s).
constexpr float least_single_score = 9.0f, least_average_score = 14.0f;
constexpr Index ffts_a_block = 4; // of the matched filter, of which one is overlap

/// `count` samples from `first` on, 0 outside the span, at a size whose squares fit in a float.
Samples scaled_segment(SampleSpan samples, Index first, Index count)
{
    Samples segment = Samples::Zero(count);
    if (const auto [before, inside] = samples.overlap(first, count); inside > 0) {
        const Sample* const given = &samples.data[first + before];
        const float peak =
            Eigen::ArrayXf::Map(reinterpret_cast<const float*>(given), 2 * inside).abs().maxCoeff();
        segment.segment(before, inside) =
            Samples::Map(given, inside) * (1.0f / std::max(peak, 1e-30f));
    }
    return segment;
}

} // namespace

SchmidlCoxCorrelator::SchmidlCoxCorrelator(const OfdmLayout& layout)
    : layout_(layout), stride_(std::max<Index>(1, layout.fft_size / 16)),
      starts_((layout.frame_samples + stride_ - 1) / stride_),
      products_(layout.repeats * (layout.cyclic_prefix + layout.fft_size / 2))
{
}

Eigen::Matrix2Xcf SchmidlCoxCorrelator::autocorrelation(SampleSpan samples, Index first,
                                                        Index count) const
{
    const Index lag = layout_.fft_size / 2, box = (layout_.cyclic_prefix + lag) / stride_;
    const auto offset = [&](Index symbol) {
        return (symbol * layout_.symbol_samples() + stride_ / 2) / stride_;
    };
    const Index boxes = count + offset(layout_.first_reference() - 1), bins = boxes + box;
    const Samples x = scaled_segment(samples, first, bins * stride_ + lag);
    const Samples products =
        x.tail(bins * stride_).cwiseProduct(x.head(bins * stride_).conjugate());
    const Eigen::VectorXf powers = x.cwiseAbs2();

    Vector product_sums(bins + 1);
    RealVector power_sums(bins + 1);
    product_sums(0) = power_sums(0) = 0.0;
    for (Index bin = 0; bin < bins; ++bin) {
        Sample product = 0.0f;
        float power = 0.0f;
        for (Index n = bin * stride_; n < (bin + 1) * stride_; ++n) {
            product += products(n);
            power += powers(n) + powers(n + lag);
        }
        product_sums(bin + 1) = product_sums(bin) + Complex(product);
        power_sums(bin + 1) = power_sums(bin) + power;
    }
    // Each symbol is measured against its own power, or strong pilots would outweigh the rest.
    Eigen::RowVectorXcf alike(boxes);
    const double least_power = 1e-12 * power_sums(bins) + 1e-30;
    for (Index bin = 0; bin < boxes; ++bin) {
        const double power = power_sums(bin + box) - power_sums(bin) + least_power;
        alike(bin) = Sample((product_sums(bin + box) - product_sums(bin)) *
                            (2.0 / (power * layout_.repeats)));
    }
    Eigen::Matrix2Xcf halves = Eigen::Matrix2Xcf::Zero(2, count);
    for (Index symbol = 0; symbol < layout_.first_reference(); ++symbol)
        halves.row(symbol / layout_.repeats) += alike.segment(offset(symbol), count);
    return halves;
}

Eigen::Matrix2Xcf SchmidlCoxCorrelator::autocorrelation(const Streams& samples, Index first,
                                                        Index count) const
{
    Eigen::Matrix2Xcf sum = Eigen::Matrix2Xcf::Zero(2, count);
    float sounding = 0.0f;
    for (const SampleSpan stream : samples) {
        const Eigen::Matrix2Xcf halves = autocorrelation(stream, first, count);
        sounding += !halves.isZero(0.0f);
        sum += halves;
    }
    return sum * (1.0f / std::sqrt(std::max(sounding, 1.0f)));
}

double SchmidlCoxCorrelator::frequency_of(Complex difference, double near) const
{
    const double period = 2.0 / layout_.fft_size;
    const double found = std::arg(difference) / (2.0 * M_PI) * period - layout_.lowest_frequency();
    return near + std::remainder(found - near, period);
}

std::vector<Alignment> SchmidlCoxCorrelator::peaks(Eigen::VectorXf scores, float least,
                                                   const Eigen::Matrix2Xcf& halves) const
{
    const Index apart = layout_.symbol_samples() / (2 * stride_);
    std::vector<Alignment> found;
    while (found.size() < most_candidates && scores.maxCoeff() > least) {
        Index best = 0;
        scores.maxCoeff(&best);
        found.push_back({static_cast<double>(best * stride_), 1.0,
                         frequency_of(halves(0, best) - halves(1, best), 0.0)});
        const Index from = std::max<Index>(best - apart, 0);
        scores.segment(from, std::min(best + apart + 1, starts_) - from).setZero();
    }
    return found;
}

std::vector<Alignment> SchmidlCoxCorrelator::scan(const Streams& samples, double from, Index origin)
{
    const Index period = layout_.frame_samples;
    first_ = std::floor(from);
    place_ = ((first_ + origin) % period + period) % period;
    last_ = autocorrelation(samples, first_, starts_);
    const Eigen::VectorXf scores = (last_.row(0) - last_.row(1)).cwiseAbs2() * (products_ / 2);
    std::vector<Alignment> found = peaks(scores, least_single_score, last_);
    for (Alignment& at : found)
        at.start += first_;
    return found;
}

std::vector<Alignment> SchmidlCoxCorrelator::faint() const
{
    std::vector<Alignment> found = scans_ > 0 ? faint_ : std::vector<Alignment>();
    for (Alignment& at : found)
        at.start =
            first_ + std::fmod(at.start - place_ + layout_.frame_samples, layout_.frame_samples);
    return found;
}

void SchmidlCoxCorrelator::accumulate()
{
    const Index starts = place_ / stride_;
    Eigen::Matrix2Xcf aligned(2, starts_);
    aligned << last_.rightCols(starts), last_.leftCols(starts_ - starts);
    if (scans_ == 0)
        average_ = aligned;
    else
        average_ += (aligned - average_) * float(1 / std::min(scans_ + 1, channel_memory));
    scans_ = std::min(scans_ + 1, 2 * channel_memory);

    // Both halves must show. One symbol of pilots can look like one of them in every frame.
    const float weight = products_ / 2 * scans_;
    Eigen::VectorXf scores = (average_.row(0) - average_.row(1)).cwiseAbs2() * weight;
    for (Index start = 0; start < starts_; ++start) {
        if (scores(start) > least_average_score) {
            const float alike = std::norm(average_(0, start) + average_(1, start)) * weight;
            const float margin = std::max(std::sqrt(scores(start)) - std::sqrt(alike), 0.0f);
            scores(start) = margin * margin;
        }
    }
    faint_ = peaks(scores, least_average_score, average_);
}

Measured SchmidlCoxCorrelator::frequency_error(const Streams& samples, const Alignment& at) const
{
    const Eigen::Matrix2Xcf halves = autocorrelation(samples, std::llround(at.start), 1);
    const Complex difference = halves(0, 0) - halves(1, 0);
    const double radians = M_PI * layout_.fft_size; // for each cycle a sample
    return {frequency_of(difference, at.frequency) - at.frequency,
            1.0 / ((std::norm(difference) + 1e-6) * products_ * radians * radians)};
}

ReferenceCorrelator::ReferenceCorrelator(const OfdmFormat& format, Index reference)
    : layout_(format.layout), symbol_(reference),
      forward_(ffts_a_block * layout_.fft_size, Fft::forward),
      backward_(ffts_a_block * layout_.fft_size, Fft::backward)
{
    const Index size = layout_.fft_size;
    Samples spectrum = Samples::Zero(size), symbol = Samples::Zero(ffts_a_block * size);
    spectrum.head(layout_.subcarriers) = format.scrambler.col(reference);
    symbol.head(size) = Fft(size, Fft::backward)(spectrum);
    response_ = forward_(symbol).conjugate();
}

double ReferenceCorrelator::best_start(const Streams& samples, double from, double frequency) const
{
    const Index size = layout_.fft_size, hop = response_.size() - size, first = std::floor(from);
    const Index body = symbol_ * layout_.symbol_samples() + layout_.cyclic_prefix;
    Eigen::ArrayXf scores = Eigen::ArrayXf::Zero(layout_.frame_samples);
    Eigen::ArrayXd energy = Eigen::ArrayXd::Zero(response_.size() + 1); // before each sample
    for (const SampleSpan stream : samples) {
        for (Index done = 0; done < scores.size(); done += hop) {
            Samples block = scaled_segment(stream, first + body + done, response_.size());
            mix(block.data(), block.size(), 0.0, -layout_.lowest_frequency() - frequency,
                block.data());
            for (Index n = 0; n < block.size(); ++n)
                energy(n + 1) = energy(n) + std::norm(block(n));
            // Each window is measured against its own energy, or strong pilots would win.
            const Index count = std::min(hop, scores.size() - done);
            scores.segment(done, count) +=
                backward_(forward_(block).cwiseProduct(response_)).head(count).array().abs2() /
                (energy.segment(size, count) - energy.head(count) + 1e-9).cast<float>();
        }
    }
    Index best = 0;
    scores.maxCoeff(&best);
    return first + best;
}

} // namespace pilotloop
