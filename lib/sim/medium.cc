#include <pilotloop/sim/medium.h>

#include <cstring>
#include <stdexcept>

namespace pilotloop {
namespace {

/// A power of two, of which the overlap takes a third at most. Longer ones would leave the cache.
Index overlap_add_size(Index lags)
{
    Index size = 64;
    while (size < 3 * lags)
        size *= 2;
    return size;
}

Eigen::Map<const Eigen::MatrixXcf, 0, Eigen::OuterStride<>> as_matrix(Window<const Sample> window)
{
    return {window.data, window.rows, window.cols, window.stride};
}

} // namespace

Medium::Medium(Index antennas, Index ports, Index overhang)
    : antennas_(antennas), overhang_(overhang)
{
    if (antennas < 1 || ports < 1 || overhang < 0)
        throw std::invalid_argument("a medium needs antennas, ports and lags");
    received_.setZero(overhang, ports);
}

Window<Sample> Medium::extend(Index count)
{
    ready_ += count;
    if (received_.rows() < ready_ + overhang_)
        received_.conservativeResize(2 * ready_ + overhang_, Eigen::NoChange);
    return received_.middleRows(ready_ - count, count + overhang_);
}

void Medium::take(Index count)
{
    for (Index port = 0; port < ports() && count > 0; ++port) {
        Sample* const samples = received_.col(port).data();
        std::copy(samples + count, samples + ready_ + overhang_, samples);
    }
    ready_ -= count;
}

SymbolMedium::SymbolMedium(Index antennas, Index ports)
    : Medium(antennas, ports, 0), channels_(ports)
{
}

void SymbolMedium::start_frame(const Channels& channels)
{
    for (Index port = 0; port < ports(); ++port)
        channels_[port] = as_matrix(channels[port]);
    sent_ = 0;
}

Index SymbolMedium::send(Window<const Sample> items)
{
    constexpr Index most_items = 1024;
    const Index count = std::min(items.cols, most_items);
    const Window<Sample> received = extend(count);
    for (Index port = 0; port < ports(); ++port) {
        const Eigen::MatrixXcf& channel = channels_[port];
        Sample* const out = &received(0, port);
        std::fill_n(out, count, Sample());
        if (channel.cols() == 1)
            add_combined(items.columns(0, count), channel.data(), out);
        for (Index n = 0; n < count && channel.cols() > 1; ++n)
            add_combined(items.columns(n, 1), &channel(0, (sent_ + n) % channel.cols()), out + n);
    }
    sent_ += count;
    return count;
}

EchoMedium::EchoMedium(Index antennas, Index ports, Index lags, Index frame_items)
    : Medium(antennas, ports, lags - 1), lags_(lags), frame_items_(frame_items),
      forward_(overlap_add_size(lags), Fft::forward), backward_(forward_.size(), Fft::backward),
      combined_(spectra_at_once * ports, forward_.size()),
      held_(antennas, forward_.size() - lags + 1)
{
    if (frame_items < 1)
        throw std::invalid_argument("a frame needs items");
    // A spare cache line keeps the columns from all sharing a few cache sets.
    constexpr Index spare = 8;
    spectra_.setZero(padded_antennas() * spectra_at_once + spare, forward_.size());
    responses_.setZero(padded_antennas() * ports + spare, forward_.size());
}

Index EchoMedium::padded_antennas() const
{
    return (antennas() + spectra_at_once - 1) / spectra_at_once * spectra_at_once;
}

void EchoMedium::start_frame(const Channels& channels)
{
    if (held_count_ > 0) {
        add_held_segment();
        convolve_segments();
    }
    segment_start_ = 0;
    for (Index port = 0; port < ports(); ++port) {
        if (channels[port].cols > lags_)
            throw std::invalid_argument("the channel has too many lags");
        // No item is held now, and the filters take the factor of the way back.
        auto filters = held_.leftCols(channels[port].cols);
        filters = as_matrix(channels[port]) * (1.0f / backward_.size());
        forward_(filters, responses_.middleRows(port * padded_antennas(), antennas()));
    }
}

Index EchoMedium::send(Window<const Sample> items)
{
    Index done = 0;
    while (done < items.cols && lengths_.size() < spectra_at_once) {
        const Index length = std::min(held_.cols(), frame_items_ - segment_start_);
        const auto piece = items.columns(done, std::min(length - held_count_, items.cols - done));
        done += piece.cols;
        if (piece.cols == length) {
            add_segment(piece, done + length <= items.cols ? &items(0, done) : nullptr);
        } else {
            held_.middleCols(held_count_, piece.cols) = as_matrix(piece);
            held_count_ += piece.cols;
            if (held_count_ == length)
                add_held_segment();
        }
    }
    convolve_segments();
    return done;
}

void EchoMedium::add_held_segment()
{
    add_segment(held_.leftCols(held_count_));
    held_count_ = 0;
}

void EchoMedium::add_segment(const Window<const Sample>& items, const Sample* next)
{
    forward_(items, spectra_.middleRows(lengths_.size() * padded_antennas(), antennas()), next);
    lengths_.push_back(items.cols);
    // Items that no frame starts, such as the silence after the last one, go a frame at a time.
    segment_start_ = (segment_start_ + items.cols) % frame_items_;
}

void EchoMedium::convolve_segments()
{
    if (lengths_.empty())
        return;
    combine_spectra(spectra_.topRows(padded_antennas() * spectra_at_once), responses_, combined_);
    backward_(combined_, combined_);
    const Index overlap = lags_ - 1, step = combined_.rows();
    for (std::size_t segment = 0; segment < lengths_.size(); ++segment) {
        const Window<Sample> received = extend(lengths_[segment]);
        const Index end = received.rows;
        for (Index port = 0; port < ports(); ++port) {
            const Sample* const in = &combined_(port * spectra_at_once + segment, 0);
            Sample* const out = &received(0, port);
            for (Index n = 0; n < overlap; ++n)
                out[n] += in[n * step];
#pragma GCC unroll 4
            for (Index n = overlap; n < end; ++n)
                std::memcpy(out + n, in + n * step, sizeof(Sample)); // one move, where = makes two
        }
    }
    lengths_.clear();
}

} // namespace pilotloop
