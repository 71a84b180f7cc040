#pragma once

#include <pilotloop/air/carrier/format.h>
#include <pilotloop/air/modulator.h>

namespace pilotloop {

/// A frame as pulse-shaped samples for each antenna, all within full scale. It is kept as a few
/// scalar signals, each with its beam: the header's branches, each pilot, and the data.
class CarrierModulator final : public Modulator {
public:
    /// `hops` has sets of beams of unit norm, a column for each branch, used in turn.
    /// `scale` leads from units of the noise to those of the converter.
    /// With `bursts`, a frame leaves out its last symbol, which gives the radio a gap.
    CarrierModulator(CarrierFormat format, Matrix hops, double scale, bool bursts);

    Index antennas() const override { return format_.layout.antennas; }
    Index data_symbols() const override { return format_.layout.data_symbols; }
    Index room(const std::vector<Index>& streams, bool /*is_whole*/) const override
    {
        return streams.size() == 1 && streams[0] <= 1 ? data_symbols() : 0;
    }
    Index frame_items() const override { return (format_.symbols() - bursts_) * format_.rate(); }
    Index pilot_items() const override { return 0; }
    Index flush_items() const override { return bursts_ ? 0 : frame_items(); }

    void open(int epoch, std::int64_t block, Out pilots) override;
    double close(const std::vector<Payload>& payloads) override;
    void render(Index first, Window<Sample> items) const override;

private:
    void shape_header(const Payload& payload, double amplitude);

    CarrierFormat format_;
    Matrix hops_;
    double scale_;
    double ceiling_; // the largest symbol on one antenna whose pulse stays in full scale
    bool bursts_;
    int epoch_ = 0;
    std::int64_t block_ = 0;
    Samples symbols_, branch_signals_[branch_count], pilot_signal_, data_signal_, data_beam_;
    Eigen::MatrixXcf branch_beams_, pilot_beams_;
};

} // namespace pilotloop
