#include <pilotloop/link/transmitter.h>

#include <algorithm>

namespace pilotloop {
namespace {
// For so long, lock-step holds the other users' data back for an input that has gone quiet.
constexpr Seconds longest_starvation{1.0};
using Supply = SymbolQueue::Supply;
} // namespace

Transmitter::Transmitter(const TransmitterSettings& settings, std::shared_ptr<Pacing> pacing,
                         std::shared_ptr<Modulator> modulator, Queues data)
    : settings_(settings), pacing_(std::move(pacing)), modulator_(std::move(modulator)),
      users_(data.size())
{
    for (std::size_t index = 0; index < users_.size(); ++index) {
        User& user = users_[index];
        user.data = std::move(data[index]);
        user.report.epoch = settings.epoch;
        user.report.user = index;
        user.report.users = users_.size();
    }
}

/// An idle user sets the pace only if all are idle.
bool Transmitter::has_data(Seconds patience)
{
    const Index count = modulator_->data_symbols() * pacing_->controller().settings().streams;
    SymbolQueue* paused = nullptr;
    bool all_idle = true;
    for (const User& user : users_) {
        SymbolQueue& data = *user.data;
        if (const auto now = data.status(); now.is_empty && now.supply != Supply::flowing) {
            paused = now.supply == Supply::paused ? &data : paused;
        } else if (data.wait_for(count, patience)) {
            all_idle = false;
        } else {
            stop_waiting_for(data);
            return false;
        }
    }
    starved_since_.reset();
    return !all_idle || !paused || paused->wait_for(count, patience);
}

/// An input that holds up another user's data for too long is treated as paused.
void Transmitter::stop_waiting_for(SymbolQueue& starved)
{
    const auto is_held_up = [&](const User& user) {
        return user.data.get() != &starved && !user.data->status().is_empty;
    };
    const auto now = std::chrono::steady_clock::now();
    if (std::none_of(users_.begin(), users_.end(), is_held_up))
        starved_since_.reset();
    else if (!starved_since_)
        starved_since_ = now;
    else if (now - *starved_since_ > longest_starvation)
        starved.end_supply(Supply::paused);
}

bool Transmitter::open_frame(Seconds patience, Production& done)
{
    const bool may_start =
        block_ == settings_.blocks || !pacing_->waits_for_data() || has_data(patience);
    const auto is_spent = [](const User& user) {
        const auto now = user.data->status();
        return now.is_empty && now.supply == Supply::finished;
    };
    if (block_ == settings_.blocks || std::all_of(users_.begin(), users_.end(), is_spent)) {
        stage_ = Stage::flushing;
        cursor_ = 0;
        limit_ = modulator_->flush_items();
        return true;
    }
    if (!may_start || !pacing_->pilots(block_, patience, departure_))
        return false;
    for (User& user : users_)
        user.report.block = block_;
    Matrix& pilots = users_.front().report.pilots = departure_.pilots;
    modulator_->open(settings_.epoch, block_, pilots);
    Controller& controller = pacing_->controller();
    const bool as_designed = departure_.as_designed && pilots == departure_.pilots;
    controller.sent(block_, as_designed ? std::nullopt : std::optional<In>(pilots));
    if (settings_.reports_pilots)
        done.pilots(users_.front().report.epoch, block_, pilots);
    stage_ = Stage::opened;
    cursor_ = 0;
    // Without a delay, the beam waits for the feedback of these very pilots.
    limit_ = controller.settings().delay == 0 ? modulator_->pilot_items() : 0;
    return true;
}

bool Transmitter::close_frame(Seconds patience, Production& done)
{
    bool late_beam = false;
    if (!pacing_->beam(block_, patience, beams_, late_beam))
        return false;
    payloads_.clear();
    bool idle = true;
    for (User& user : users_) {
        const Steering& steering = beams_[user.report.user];
        std::vector<Sample>& symbols = user.report.symbols;
        user.data->take(modulator_->data_symbols() * std::max<Index>(steering.streams, 1), symbols);
        idle = idle && symbols.empty();
        // Only the estimate's part of the SNR is sure: a beam formed without one may sit in a fade.
        const double known_snr =
            std::min(steering.predicted_snr, steering.data_snr * steering.gain * steering.gain);
        const In beams(steering.weights.data(), antennas(), steering.weights.size() / antennas(),
                       antennas());
        payloads_.push_back({beams, steering.data_snr, known_snr, symbols.data(),
                             static_cast<Index>(symbols.size()), steering.streams});
    }
    const double kept = modulator_->close(payloads_);
    const bool late = late_beam || !departure_.as_designed || departure_.behind_clock;
    for (User& user : users_) {
        FrameReport& report = user.report;
        const Steering& steering = beams_[report.user];
        report.behind_clock = departure_.behind_clock;
        report.late = late;
        report.lost_feedback += !steering.has_feedback;
        report.rejected_feedback = std::max(report.rejected_feedback, steering.rejected_reports);
        pacing_->describe_feedback(report);
        if (!settings_.reports_frames)
            continue;
        report.feedback_age = std::max(block_ - steering.presence.newest_report,
                                       pacing_->controller().settings().delay);
        report.sent_at = steady_seconds();
        report.predicted_snr = kept * steering.predicted_snr;
        report.data_snr = kept * steering.data_snr;
        report.innovation = steering.innovation;
        report.weights = steering.weights;
        report.estimate = steering.estimate;
        done.reports(report);
    }
    done.late_blocks += late;
    behind_ += departure_.behind_clock;
    done.idle_blocks += idle;
    ++block_;
    stage_ = Stage::closed;
    limit_ = modulator_->frame_items();
    return true;
}

/// The numbers of one entry of Production::payloads.
std::vector<double> Transmitter::data_tag() const
{
    std::vector<double> numbers;
    for (const User& user : users_) {
        const Steering& steering = beams_[user.report.user];
        const double amplitude = std::sqrt(steering.data_snr);
        numbers.push_back(user.report.symbols.size());
        numbers.push_back(steering.streams);
        if (!settings_.tells_each_gain) {
            numbers.insert(numbers.end(), {1.0, amplitude * steering.gain});
            continue;
        }
        const Index size = antennas() * pacing_->controller().band().subcarriers(); // of a stream
        numbers.push_back(2 * steering.weights.size() / size * steering.estimate.size() /
                          antennas());
        for (Index first = 0; first < steering.weights.size(); first += size) {
            for (Index at = 0; at < steering.estimate.size(); at += antennas()) {
                const auto beam = steering.weights.segment(first + at % size, antennas());
                const Complex gain =
                    amplitude * beam.cwiseProduct(steering.estimate.segment(at, antennas())).sum();
                numbers.insert(numbers.end(), {gain.real(), gain.imag()});
            }
        }
    }
    return numbers;
}

void Transmitter::render(Window<Sample> out, Production& done)
{
    const Index count = std::min(limit_ - cursor_, out.cols - done.items);
    if (stage_ == Stage::flushing) {
        std::fill_n(&out(0, done.items), count * out.stride, Sample());
    } else {
        modulator_->render(cursor_, out.columns(done.items, count));
        if (cursor_ == 0)
            done.frames.emplace_back(done.items, users_.front().report.block, departure_.air_time);
        // With a delay the payload is known from the start, and is told with the frame.
        const Index payload =
            pacing_->controller().settings().delay ? 0 : modulator_->pilot_items();
        if (modulator_->pilot_items() > 0 && cursor_ <= payload && payload < cursor_ + count)
            done.payloads.emplace_back(done.items + payload - cursor_, data_tag());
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
