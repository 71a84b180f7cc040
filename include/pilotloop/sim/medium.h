// What lies between the emulated antennas and the receive ports, less the noise.
#pragma once

#include <pilotloop/linalg/antenna_samples.h>
#include <pilotloop/linalg/row_fft.h>

namespace pilotloop {

/// Each item that is sent gives each port one sample, which waits here until it is taken. A sample
/// is rounded the same way however the items are split among calls.
class Medium {
public:
    using Channels = std::vector<Window<const Sample>>; ///< of each port, with a row an antenna

    virtual ~Medium() = default;

    Index antennas() const { return antennas_; }
    Index ports() const { return received_.cols(); }
    /// The channels of the frame that starts with the next item. Before the first there is silence.
    virtual void start_frame(const Channels& channels) = 0;
    /// Takes at least one of the items, and returns how many: few enough that their samples are
    /// still in the cache.
    virtual Index send(Window<const Sample> items) = 0;

    /// How many samples wait at each port.
    Index ready() const { return ready_; }
    const Sample* received(Index port) const { return received_.col(port).data(); }
    void take(Index count);

protected:
    /// An item's echoes reach `overhang` samples past its own.
    Medium(Index antennas, Index ports, Index overhang);

    /// Makes `count` more samples ready, and returns them with a column for each port. Of them and
    /// their overhang, the first `overhang` hold earlier items' echoes, and the rest must be set.
    Window<Sample> extend(Index count);

private:
    Index antennas_, overhang_, ready_ = 0;
    Eigen::MatrixXcf received_;
};

/// The items take a channel's columns in turn: one for each subcarrier. No item is held back.
class SymbolMedium final : public Medium {
public:
    SymbolMedium(Index antennas, Index ports);

    void start_frame(const Channels& channels) override;
    Index send(Window<const Sample> items) override;

private:
    std::vector<Eigen::MatrixXcf> channels_;
    Index sent_ = 0; // in this frame
};

/// A filter from each antenna to each port, with a column for each lag. A frame's echoes keep that
/// frame's channel, also where they run into the next one.
///
/// It convolves by overlap-add, and the ports share the antennas' transforms. Items are held back
/// until their segment is whole. But a segment ends with its frame, and a transmitter never pauses
/// within an OFDM frame, so no loop waits for them.
class EchoMedium final : public Medium {
public:
    /// `lags` is the length of the longest filter.
    EchoMedium(Index antennas, Index ports, Index lags, Index frame_items);

    void start_frame(const Channels& channels) override;
    Index send(Window<const Sample> items) override;

private:
    Index padded_antennas() const;
    void add_segment(const Window<const Sample>& items, const Sample* next = nullptr);
    void add_held_segment();
    /// Passes the segments that have been transformed through the channels.
    void convolve_segments();

    const Index lags_, frame_items_;
    RowFft forward_, backward_;
    // These three have a column for each bin, and their rows are those of combine_spectra().
    Eigen::MatrixXcf spectra_, responses_, combined_;
    std::vector<Index> lengths_; // of the segments in `spectra_`
    Eigen::MatrixXcf held_;      // a column for each item of the longest segment
    Index held_count_ = 0;
    Index segment_start_ = 0; // within the frame
};

} // namespace pilotloop
