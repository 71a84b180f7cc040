#include <pilotloop/air/symbol_demodulator.h>

namespace pilotloop {

SymbolDemodulator::SymbolDemodulator(FrameLayout layout, Index subcarriers, bool measure_gain)
    : layout_(std::move(layout)), subcarriers_(subcarriers), measure_gain_(measure_gain),
      known_(layout_.known_symbols())
{
}

std::vector<PilotReport> SymbolDemodulator::receive(const Received& received)
{
    std::vector<PilotReport> reports;
    auto frame = received.frame_tags.begin();
    auto told = received.data_tags.begin();
    for (Index start = 0, stop; start < received.count; start = stop) {
        for (; frame != received.frame_tags.end() && frame->position <= start; ++frame) {
            frame_ = *frame;
            position_ = 0;
            ++frames_;
        }
        for (; told != received.data_tags.end() && told->position <= start; ++told)
            data_tag_ = *told;
        stop = received.count;
        if (frame != received.frame_tags.end())
            stop = std::min(stop, frame->position);
        if (told != received.data_tags.end())
            stop = std::min(stop, told->position);
        if (frames_ > 0)
            hear(received.items + start, stop - start, reports);
    }
    return reports;
}

Vector SymbolDemodulator::measured_gains() const
{
    const Index count = layout_.references.size(), symbols = count / subcarriers_;
    const Vector gains =
        layout_.references.conjugate().cwiseProduct(known_.tail(count).cast<Complex>());
    return Matrix::Map(gains.data(), subcarriers_, symbols).rowwise().sum() / double(symbols);
}

void SymbolDemodulator::hear(const Sample* items, Index count, std::vector<PilotReport>& reports)
{
    const Index start = position_, stop = position_ += count, known = known_.size();
    if (start < known)
        std::copy_n(items, std::min(stop, known) - start, &known_(start));
    if (start < layout_.pilots && layout_.pilots <= stop) {
        const auto pilots = known_.head(layout_.pilots);
        reports.push_back(
            {frame_.epoch, frame_.block, pilots.allFinite() ? Samples(pilots) : Samples(), {}, {}});
    }
    const Index from = std::max(start, known);
    const Index to = std::min(stop, known + std::min(data_tag_.count, layout_.data_symbols));
    if (from >= to)
        return;
    if (from == known)
        data().start_block(frame_.epoch, frame_.block,
                           measure_gain_ ? measured_gains() : data_tag_.gains);
    data().equalise(items + from - start, to - from);
}

} // namespace pilotloop
