#pragma once

#include <pilotloop/air/frame_layout.h>
#include <pilotloop/air/modulator.h>

namespace pilotloop {

/// One item is one symbol, in units of the noise, and nothing clips. With subcarriers the
/// items take them in turn, and the layout counts items.
class SymbolModulator final : public Modulator {
public:
    explicit SymbolModulator(FrameLayout layout);

    Index antennas() const override { return layout_.antennas; }
    Index data_symbols() const override { return layout_.data_symbols; }
    Index frame_items() const override { return layout_.symbols(); }
    Index pilot_items() const override { return layout_.pilots; }
    Index flush_items() const override { return 0; }

    void open(int epoch, std::int64_t block, Out pilots) override;
    double close(const Payload& payload) override;
    void render(Index first, Window<Sample> items) const override;

private:
    FrameLayout layout_;
    Eigen::MatrixXcf pilots_, beams_;
    Samples along_beam_;
};

} // namespace pilotloop
