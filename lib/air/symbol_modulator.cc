#include <pilotloop/air/symbol_modulator.h>

namespace pilotloop {

SymbolModulator::SymbolModulator(FrameLayout layout) : layout_(std::move(layout))
{
    pilots_.setZero(layout_.antennas, layout_.pilots);
    beams_.setZero(layout_.antennas, 1);
    layout_.fill(nullptr, 0, along_beam_);
}

void SymbolModulator::open(int, std::int64_t, Out pilots)
{
    layout_.require_pilots(pilots);
    pilots_ = pilots.eigen().cast<Sample>();
}

double SymbolModulator::close(const Payload& payload)
{
    beams_ = (std::sqrt(payload.data_snr) * payload.beam.eigen()).cast<Sample>();
    layout_.fill(payload.data, payload.data_count, along_beam_);
    return 1.0;
}

void SymbolModulator::render(Index first, Window<Sample> items) const
{
    Index done = 0;
    for (; done < items.cols && first + done < layout_.pilots; ++done)
        std::copy_n(&pilots_(0, first + done), items.rows, &items(0, done));
    const Index width = beams_.cols(), run = width == 1 ? items.cols - done : 1;
    for (; done < items.cols; done += run) {
        const Index symbol = first + done - layout_.pilots;
        outer(&along_beam_(symbol), &beams_(0, symbol % width), items.columns(done, run));
    }
}

} // namespace pilotloop
