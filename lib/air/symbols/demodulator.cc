#include <pilotloop/air/symbols/demodulator.h>

namespace pilotloop {

SymbolDemodulator::SymbolDemodulator(FrameLayout layout, Index subcarriers, Index receive_antennas,
                                     bool measure_gain)
    : layout_(std::move(layout)), subcarriers_(subcarriers), measure_gain_(measure_gain),
      known_(Eigen::MatrixXcf::Zero(layout_.known_symbols(), receive_antennas))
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
            take(received.items + start, received.count, stop - start, reports);
    }
    return reports;
}

/// An antenna whose samples are no numbers is reported as silent, so that the others still count.
Samples SymbolDemodulator::received_pilots() const
{
    Samples all = Samples::Zero(layout_.pilots * receive_antennas());
    bool any = false;
    for (Index antenna = 0; antenna < receive_antennas(); ++antenna) {
        if (const auto pilots = known_.col(antenna).head(layout_.pilots); pilots.allFinite()) {
            all.segment(antenna * layout_.pilots, layout_.pilots) = pilots;
            any = true;
        }
    }
    return any ? all : Samples();
}

Matrix SymbolDemodulator::gains() const
{
    if (receive_antennas() == 1)
        return measure_gain_ ? layout_.measured_gains(known_.col(0), subcarriers_)
                             : data_tag_.gains;
    if (!measure_gain_ && data_tag_.gains.size() != subcarriers_ * receive_antennas())
        throw std::invalid_argument("the told gains are for another count of receive antennas");
    Matrix gains = Matrix::Zero(subcarriers_, receive_antennas());
    for (Index antenna = 0; antenna < receive_antennas(); ++antenna) {
        if (!known_.col(antenna).allFinite() || known_.col(antenna).isZero(0.0f))
            continue; // it is dead, whatever the transmitter still believes
        if (measure_gain_)
            gains.col(antenna) = layout_.measured_gains(known_.col(antenna), subcarriers_);
        else
            gains.col(antenna) = data_tag_.gains.segment(antenna * subcarriers_, subcarriers_);
    }
    return gains;
}

/// Maximum-ratio combining (MRC), which for one antenna divides by its gain. Without any gain,
/// several antennas give 0 and one gives its symbols as they are.
void SymbolDemodulator::start_data()
{
    const Matrix each = gains();
    const bool single = each.cols() == 1;
    const RealVector powers = each.rowwise().squaredNorm();
    weights_.setConstant(each.cols(), each.rows(), single ? 1.0f : 0.0f);
    for (Index k = 0; k < each.rows(); ++k) {
        if (powers(k) != 0.0)
            weights_.col(k) = (each.row(k).adjoint() / powers(k)).cast<Sample>();
    }
    data().start_block({frame_.epoch, frame_.block,
                        single ? Vector(each) : powers.cwiseSqrt().cast<Complex>(),
                        std::min(data_tag_.count, layout_.data_symbols)});
}

void SymbolDemodulator::equalise(const Sample* items, Index stride, Index first, Index count)
{
    Sample* const out = data().extend(count);
    if (weights_.size() == 1)
        return outer(items, weights_.data(), {out, 1, count, 1});
    for (Index antenna = 0; antenna < weights_.rows(); ++antenna, items += stride) {
        for (Index n = 0, k = first % weights_.cols(); n < count; ++n) {
            if (const Sample weight = weights_(antenna, k); weight != Sample()) // or it may be NaN
                out[n] += weight * items[n];
            if (++k == weights_.cols())
                k = 0;
        }
    }
}

void SymbolDemodulator::take(const Sample* items, Index stride, Index count,
                             std::vector<PilotReport>& reports)
{
    const Index start = position_, stop = position_ += count, known = known_.rows();
    for (Index antenna = 0; antenna < receive_antennas() && start < known; ++antenna)
        std::copy_n(items + antenna * stride, std::min(stop, known) - start,
                    &known_(start, antenna));
    if (start < layout_.pilots && layout_.pilots <= stop)
        reports.push_back({frame_.epoch, frame_.block, received_pilots()});
    const Index from = std::max(start, known);
    const Index to = std::min(stop, known + std::min(data_tag_.count, layout_.data_symbols));
    if (from >= to)
        return;
    if (from == known)
        start_data();
    equalise(items + from - start, stride, from - known, to - from);
}

} // namespace pilotloop
