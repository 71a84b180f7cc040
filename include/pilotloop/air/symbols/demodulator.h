#pragma once

#include <pilotloop/air/demodulator.h>
#include <pilotloop/air/frame_layout.h>

#include <atomic>

namespace pilotloop {

/// One item is one symbol, and tags mark the frames. With subcarriers the items take them in turn,
/// and the layout counts items.
class SymbolDemodulator final : public Demodulator {
public:
    /// With `measure_gain`, the reference symbols give the gain. Otherwise the data's tag does.
    /// The layouts are the modulator's, and the tags are those of one user.
    SymbolDemodulator(std::vector<FrameLayout> layouts, Index subcarriers, Index receive_antennas,
                      bool measure_gain);

    Index receive_antennas() const override { return known_.cols(); }
    std::vector<PilotReport> receive(const Received& received) override;
    Status status() const override { return {{"frames", frames_.load()}}; }

private:
    /// Takes items with no tag after the first.
    void take(const Sample* items, Index stride, Index count, std::vector<PilotReport>& reports);
    Samples received_pilots() const;
    /// A row for each subcarrier, or one for all, and a column for each antenna of one stream after
    /// another.
    Matrix gains() const;
    void start_data();
    /// Takes the frame's items of data from number `first` on.
    void equalise(const Sample* items, Index stride, Index first, Index count);

    std::vector<FrameLayout> layouts_;
    FrameLayout layout_; // the first, for the sizes
    Index subcarriers_;
    bool measure_gain_;
    Eigen::MatrixXcf known_; // as received, with a column for each antenna
    // A row for each antenna, and a column for each entry of ReceivedBlock::gains.
    Eigen::MatrixXcf weights_ = Eigen::MatrixXcf::Ones(1, 1);
    Index streams_ = 1, symbols_ = 0; // of the data that the weights are for
    FrameTag frame_ = {};
    DataTag data_tag_ = {};
    Index position_ = 0; // within the frame
    std::atomic<std::int64_t> frames_ = 0;
};

} // namespace pilotloop
