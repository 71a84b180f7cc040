#pragma once

#include <pilotloop/air/frame_layout.h>
#include <pilotloop/air/modulator.h>

namespace pilotloop {

/// One item is one symbol, in units of the noise, and nothing clips. With subcarriers the
/// items take them in turn, and the layout counts items.
class SymbolModulator final : public Modulator {
public:
    /// A layout for each layer that a frame can carry: the streams of one user after another. They
    /// differ only in their references, which all go at once.
    SymbolModulator(const std::vector<FrameLayout>& layouts, Index users);

    Index antennas() const override { return layout().antennas; }
    Index users() const override { return users_; }
    Index data_symbols() const override { return layout().data_symbols; }
    Index room(const std::vector<Index>& streams, bool is_whole) const override;
    Index frame_items() const override { return layout().symbols(); }
    Index pilot_items() const override { return layout().pilots; }
    Index flush_items() const override { return 0; }

    void open(int epoch, std::int64_t block, Out pilots) override;
    double close(const std::vector<Payload>& payloads) override;
    void render(Index first, Window<Sample> items) const override;

private:
    struct Layer {
        FrameLayout layout;
        Eigen::MatrixXcf beams;
        Samples along_beam;
    };

    const FrameLayout& layout() const { return layers_.front().layout; }

    Index users_;
    std::vector<Layer> layers_;
    Index in_use_ = 0; // of the layers
    Eigen::MatrixXcf pilots_;
};

} // namespace pilotloop
