#include <pilotloop/air/symbols/demodulator.h>

#include <pilotloop/linalg/small.h>

namespace pilotloop {

SymbolDemodulator::SymbolDemodulator(std::vector<FrameLayout> layouts, Index subcarriers,
                                     Index receive_antennas, bool measure_gain)
    : layouts_(std::move(layouts)), layout_(layouts_.at(0)), subcarriers_(subcarriers),
      measure_gain_(measure_gain),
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
    const Index antennas = receive_antennas(), streams = data_tag_.streams;
    if (streams < 1 || streams > antennas || data_tag_.first_layer < 0 ||
        (measure_gain_ && data_tag_.first_layer + streams > Index(layouts_.size())))
        throw std::invalid_argument("the frame is for a link with other streams");
    const auto measured = [&](Index antenna, Index stream) {
        return layouts_[data_tag_.first_layer + stream].measured_gains(known_.col(antenna),
                                                                       subcarriers_);
    };
    if (antennas == 1)
        return measure_gain_ ? measured(0, 0) : data_tag_.gains;
    if (!measure_gain_ && data_tag_.gains.size() != subcarriers_ * antennas * streams)
        throw std::invalid_argument("the told gains are for another count of receive antennas");
    Matrix gains = Matrix::Zero(subcarriers_, antennas * streams);
    for (Index col = 0; col < gains.cols(); ++col) {
        const Index antenna = col % antennas;
        if (!known_.col(antenna).allFinite() || known_.col(antenna).isZero(0.0f))
            continue; // it is dead, whatever the transmitter still believes
        if (measure_gain_)
            gains.col(col) = measured(antenna, col / antennas);
        else
            gains.col(col) = data_tag_.gains.segment(col * subcarriers_, subcarriers_);
    }
    return gains;
}

/// A linear MMSE receiver for noise of power 1, which for one antenna divides by its gain. Without
/// any gain, several antennas give 0 and one gives its symbols as they are.
void SymbolDemodulator::start_data()
{
    streams_ = data_tag_.streams;
    symbols_ = std::min(data_tag_.count, streams_ * layout_.data_symbols);
    if (symbols_ <= 0) // as for a user that is not served
        return;
    const Matrix each = gains();
    Vector sizes(each.rows() * streams_);
    weights_.resize(receive_antennas(), sizes.size());
    for (Index k = 0; k < each.rows(); ++k) {
        if (each.cols() == 1) {
            const double power = std::norm(sizes(k) = each(k));
            weights_(k) = power != 0.0 ? Sample(std::conj(each(k)) / power) : 1.0f;
            continue;
        }
        const SmallMatrix gains = each.row(k).reshaped(receive_antennas(), streams_);
        const SmallMatrix rows = unbiased_mmse(gains);
        weights_.middleCols(k * streams_, streams_) = rows.transpose().cast<Sample>();
        for (Index stream = 0; stream < streams_; ++stream)
            sizes(k * streams_ + stream) = std::sqrt(sinr_after(rows, stream, gains, 0));
    }
    data().start_block({frame_.epoch, frame_.block, std::move(sizes), symbols_, streams_});
}

void SymbolDemodulator::equalise(const Sample* items, Index stride, Index first, Index count)
{
    const Index symbols = std::min(count * streams_, symbols_ - first * streams_);
    if (symbols <= 0)
        return;
    Sample* const out = data().extend(symbols);
    if (weights_.size() == 1)
        return outer(items, weights_.data(), {out, 1, symbols, 1});
    Samples::Map(out, symbols).setZero();
    for (Index antenna = 0; antenna < weights_.rows(); ++antenna, items += stride) {
        for (Index stream = 0; stream < streams_; ++stream) {
            Index col = (first * streams_ + stream) % weights_.cols();
            for (Index item = 0, n = stream; n < symbols; ++item, n += streams_) {
                if (const Sample weight = weights_(antenna, col); weight != Sample())
                    out[n] += weight * items[item]; // which at a dead antenna may be NaN
                if ((col += streams_) >= weights_.cols())
                    col = stream;
            }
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
    if (from == known && from < stop)
        start_data();
    if (from < stop)
        equalise(items + from - start, stride, from - known, stop - from);
}

} // namespace pilotloop
