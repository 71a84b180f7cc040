#include <pilotloop/link/transmitter.h>

namespace pilotloop {
namespace {
// After so many blocks without a report, the receiver counts as lost and its figures as unknown.
constexpr Block blocks_to_lose_lock = 100;
} // namespace

Transmitter::Transmitter(const TransmitterSettings& settings, std::shared_ptr<Pacing> pacing,
                         std::shared_ptr<Modulator> modulator, std::shared_ptr<SymbolQueue> data)
    : settings_(settings), pacing_(std::move(pacing)), modulator_(std::move(modulator)),
      data_(std::move(data))
{
    report_.epoch = settings.epoch;
}

bool Transmitter::open_frame(Seconds patience, Production& done)
{
    const bool has_data = block_ == settings_.blocks ||
                          pacing_->has_data(*data_, modulator_->data_symbols(), patience);
    if (block_ == settings_.blocks || data_->is_spent()) {
        stage_ = Stage::flushing;
        cursor_ = 0;
        limit_ = modulator_->flush_items();
        return true;
    }
    if (!has_data || !pacing_->pilots(block_, patience, departure_))
        return false;
    report_.block = block_;
    report_.pilots = departure_.pilots;
    modulator_->open(settings_.epoch, block_, report_.pilots);
    Controller& controller = pacing_->controller();
    const bool as_designed = departure_.as_designed && report_.pilots == departure_.pilots;
    controller.sent(block_, as_designed ? std::nullopt : std::optional<In>(report_.pilots));
    if (settings_.reports_pilots)
        done.pilots.emplace_back(block_, report_.pilots);
    stage_ = Stage::opened;
    cursor_ = 0;
    // Without a delay, the beam waits for the feedback of these very pilots.
    limit_ = controller.settings().delay == 0 ? modulator_->pilot_items() : 0;
    return true;
}

void Transmitter::follow_receiver()
{
    if (const auto figures =
            pacing_->take_figures(block_ - pacing_->controller().settings().delay, 0)) {
        report_.reported = *figures;
        locked_until_ = block_ + blocks_to_lose_lock;
    }
    report_.late_feedback = pacing_->late_reports(0);
    report_.locked = block_ <= locked_until_;
    if (!report_.locked)
        report_.reported = {};
}

bool Transmitter::close_frame(Seconds patience, Production& done)
{
    bool late_beam = false;
    if (!pacing_->beam(block_, patience, beams_, late_beam))
        return false;
    const Steering& steering = beams_.front();
    data_->take(modulator_->data_symbols(), report_.symbols);
    // A beam that is only the best guess in the dark may sit in a fade, whatever its mean SNR.
    const double known_snr =
        std::min(steering.predicted_snr, steering.data_snr * steering.gain * steering.gain);
    const In beams(steering.weights.data(), antennas(), steering.weights.size() / antennas(),
                   antennas());
    const double kept =
        modulator_->close({beams, steering.data_snr, known_snr, report_.symbols.data(),
                           static_cast<Index>(report_.symbols.size())});
    report_.behind_clock = departure_.behind_clock;
    report_.late = late_beam || !departure_.as_designed || departure_.behind_clock;
    report_.lost_feedback += !steering.has_feedback;
    report_.rejected_feedback = std::max(report_.rejected_feedback, steering.rejected_reports);
    follow_receiver();
    if (settings_.reports_frames) {
        report_.feedback_age =
            std::max(block_ - steering.newest_report, pacing_->controller().settings().delay);
        report_.sent_at = Seconds(std::chrono::steady_clock::now().time_since_epoch()).count();
        report_.predicted_snr = kept * steering.predicted_snr;
        report_.data_snr = kept * steering.data_snr;
        report_.innovation = steering.innovation;
        report_.weights = steering.weights;
        report_.estimate = steering.estimate;
        done.reports(report_);
    }
    late_ += report_.late;
    behind_ += report_.behind_clock;
    idle_ += report_.symbols.empty();
    ++block_;
    stage_ = Stage::closed;
    limit_ = modulator_->frame_items();
    return true;
}

void Transmitter::render(Window<Sample> out, Production& done)
{
    const Index count = std::min(limit_ - cursor_, out.cols - done.items);
    if (stage_ == Stage::flushing) {
        std::fill_n(&out(0, done.items), count * out.stride, Sample());
    } else {
        modulator_->render(cursor_, out.columns(done.items, count));
        if (cursor_ == 0)
            done.frames.emplace_back(done.items, report_.block, departure_.air_time);
        // With a delay the payload is known from the start, and is told with the frame.
        const Index payload =
            pacing_->controller().settings().delay ? 0 : modulator_->pilot_items();
        if (modulator_->pilot_items() > 0 && cursor_ <= payload && payload < cursor_ + count)
            done.payloads.emplace_back(done.items + payload - cursor_, report_.symbols.size(),
                                       std::sqrt(beams_.front().data_snr) * beams_.front().gain);
    }
    cursor_ += count;
    done.items += count;
}

Production Transmitter::produce(Window<Sample> out)
{
    Production done;
    const Block first = block_;
    const auto start = std::chrono::steady_clock::now();
    while (done.items < out.cols && !is_finished()) {
        const Seconds patience = done.items ? Seconds::zero() : longest_wait;
        if (cursor_ < limit_)
            render(out, done);
        else if (block_ > first && std::chrono::steady_clock::now() - start > longest_wait)
            break; // or slow designs in lock-step would keep GNU Radio from stopping this thread
        else if (!(stage_ == Stage::opened ? close_frame(patience, done)
                                           : open_frame(patience, done)))
            break;
    }
    return done;
}

} // namespace pilotloop
