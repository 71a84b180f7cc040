#include <pilotloop/air/symbols/modulator.h>

#include <numeric>

namespace pilotloop {

SymbolModulator::SymbolModulator(const std::vector<FrameLayout>& layouts, Index users)
    : users_(users)
{
    for (const FrameLayout& each : layouts)
        layers_.push_back({each, {}, {}});
    pilots_.setZero(layout().antennas, layout().pilots);
}

Index SymbolModulator::room(const std::vector<Index>& streams, bool) const
{
    const Index layers = std::accumulate(streams.begin(), streams.end(), Index{0});
    return layers <= Index(layers_.size()) ? data_symbols() : 0;
}

void SymbolModulator::open(int, std::int64_t, Out pilots)
{
    layout().require_pilots(pilots);
    pilots_ = pilots.eigen().cast<Sample>();
}

double SymbolModulator::close(const std::vector<Payload>& payloads)
{
    in_use_ = 0;
    for (const Payload& payload : payloads) {
        for (Index stream = 0; stream < payload.streams; ++stream) {
            Layer& layer = layers_.at(in_use_++);
            const Index width = payload.beam.cols / payload.streams;
            const auto beams = payload.beam.columns(stream * width, width).eigen();
            layer.beams = (std::sqrt(payload.data_snr) * beams).cast<Sample>();
            layer.layout.fill(nullptr, 0, layer.along_beam);
            Sample* next = layer.along_beam.data() + layer.layout.references.size();
            for (Index n = stream; n < payload.data_count; n += payload.streams)
                *next++ = payload.data[n];
        }
    }
    return 1.0;
}

void SymbolModulator::render(Index first, Window<Sample> items) const
{
    Index pilots = 0;
    for (; pilots < items.cols && first + pilots < layout().pilots; ++pilots)
        std::copy_n(&pilots_(0, first + pilots), items.rows, &items(0, pilots));
    for (Index col = pilots; col < items.cols && in_use_ == 0; ++col)
        std::fill_n(&items(0, col), items.rows, Sample());
    for (Index at = 0; at < in_use_; ++at) {
        const Layer& layer = layers_[at];
        const auto send = at == 0 ? outer : add_outer;
        const Index width = layer.beams.cols(), run = width == 1 ? items.cols - pilots : 1;
        for (Index done = pilots; done < items.cols; done += run) {
            const Index symbol = first + done - layout().pilots;
            send(&layer.along_beam(symbol), &layer.beams(0, symbol % width),
                 items.columns(done, run));
        }
    }
}

} // namespace pilotloop
