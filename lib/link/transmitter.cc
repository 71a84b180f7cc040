#include <pilotloop/link/transmitter.h>

#include <pilotloop/packet/segment_code.h>

#include <algorithm>

namespace pilotloop {
namespace {
// For so long, lock-step holds the other users' data back for an input that has gone quiet.
constexpr Seconds longest_starvation{1.0};
using Supply = DataSource::Supply;

/// Whether a frame with data can be whole. Only acknowledged users can fill any room.
bool may_be_whole(const Modulator& frames, const std::vector<bool>& is_acknowledged,
                  const StreamCounts& streams)
{
    for (std::size_t user = 0; user < streams.size(); ++user)
        if (streams[user] > 0 && !is_acknowledged[user])
            return false;
    return frames.room(streams, true) > 0;
}

} // namespace

Transmitter::Transmitter(const TransmitterSettings& settings, std::shared_ptr<Pacing> pacing,
                         std::shared_ptr<Modulator> modulator, Sources data)
    : settings_(settings), pacing_(std::move(pacing)), modulator_(std::move(modulator)),
      users_(data.size()), blocks_a_slot_(SegmentCode::blocks_a_slot(modulator_->data_symbols())),
      streams_(data.size())
{
    for (std::size_t index = 0; index < users_.size(); ++index) {
        User& user = users_[index];
        user.data = std::move(data[index]);
        user.report.epoch = settings.epoch;
        user.report.user = index;
        user.report.users = users_.size();
        user.data->start();
        is_acknowledged_.push_back(user.data->is_acknowledged());
    }
    require_room();
    if (std::count(is_acknowledged_.begin(), is_acknowledged_.end(), true) == 0)
        return;
    const auto room = [frames = modulator_, acknowledged = is_acknowledged_,
                       blocks = blocks_a_slot_](const StreamCounts& streams) {
        const Index each = frames->room(streams, may_be_whole(*frames, acknowledged, streams));
        return each * blocks < SegmentCode::least_symbols ? 0 : each;
    };
    pacing_->controller().set_frames(blocks_a_slot_, room);
}

/// For all the users together, as when none has data, and for a segment of each one alone.
void Transmitter::require_room() const
{
    const Index streams = pacing_->controller().settings().streams;
    const auto room = [this](const StreamCounts& counts) {
        return modulator_->room(counts, may_be_whole(*modulator_, is_acknowledged_, counts));
    };
    const std::string named = "streams " + std::to_string(streams);
    if (room(StreamCounts(users_.size(), streams)) == 0)
        throw std::invalid_argument(named + " do not fit in a frame of this block_length: it has "
                                            "no room beside their references, or too many symbols");
    for (std::size_t user = 0; user < users_.size(); ++user) {
        StreamCounts alone(users_.size());
        alone[user] = streams;
        if (is_acknowledged_[user] && room(alone) * blocks_a_slot_ < SegmentCode::least_symbols)
            throw std::invalid_argument(named + " leave too little room for packets: set fewer, "
                                                "or a longer block_length");
    }
}

/// An idle user sets the pace only if all are idle.
bool Transmitter::has_data(Seconds patience)
{
    const Index count = modulator_->data_symbols() * pacing_->controller().settings().streams;
    DataSource* paused = nullptr;
    bool all_idle = true;
    for (const User& user : users_) {
        DataSource& data = *user.data;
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
void Transmitter::stop_waiting_for(DataSource& starved)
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
        starved.set_supply(Supply::paused);
}

bool Transmitter::is_spent(const User& user) const
{
    const auto now = user.data->status();
    const bool would_never_end = pacing_->waits_for_data() && settings_.blocks < 0;
    return (now.is_empty && now.supply == Supply::finished) ||
           (would_never_end && now.stalled_blocks >= blocks_to_end);
}

bool Transmitter::open_frame(Seconds patience, Production& done)
{
    const bool may_start =
        block_ == settings_.blocks || !pacing_->waits_for_data() || has_data(patience);
    const auto has_ended = [this](const User& user) { return is_spent(user); };
    if (block_ == settings_.blocks || std::all_of(users_.begin(), users_.end(), has_ended)) {
        stage_ = Stage::flushing;
        cursor_ = 0;
        limit_ = modulator_->flush_items();
        return true;
    }
    if (!may_start || !pacing_->pilots(block_, patience, departure_))
        return false;
    for (User& user : users_)
        user.report.block = block_;
    Matrix& pilots = sent_pilots_ = departure_.pilots;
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

/// Tells each user's source how its link stands, and the controller what they ask for.
bool Transmitter::ask_users(Seconds patience)
{
    if (locks_noted_ < block_) {
        if (!pacing_->await_reports(block_, patience))
            return false;
        locks_noted_ = block_;
        for (User& user : users_) {
            pacing_->describe_feedback(user.report);
            user.locked_blocks = user.report.locked ? user.locked_blocks + 1 : 0;
        }
    }
    Controller& controller = pacing_->controller();
    const Block delay = controller.settings().delay, answered = block_ - std::max<Block>(delay, 1);
    for (User& user : users_) {
        const LinkState link{
            block_,
            delay,
            user.locked_blocks,
            block_ >= settings_.warmup,
            settings_.learns,
            std::fmin(user.known_snr, std::pow(10.0, user.report.reported.snr_db / 10)),
            controller.has_report(answered, user.report.user) ? std::optional(answered)
                                                              : std::nullopt,
            pacing_->waits_for_data()};
        user.demand = {true, controller.settings().streams, settings_.most_streams};
        if (!user.data->prepare(link, patience, user.demand))
            return false;
        controller.set_demand(user.report.user, user.demand);
    }
    return true;
}

/// Returns whether there is any data.
bool Transmitter::fill_payloads(Production& done)
{
    Index layers = 0;
    bool any_sends = false;
    for (const User& user : users_) {
        const Index streams = streams_[user.report.user] = beams_[user.report.user].streams;
        layers += streams;
        any_sends = any_sends || (streams > 0 && user.demand.has_data &&
                                  user.locked_blocks >= LinkState::reports_for_a_beam);
    }
    if (block_ % blocks_a_slot_ == 0)
        slot_has_data_ = any_sends;
    // Streams that were chosen for a whole frame need one, even if their data has gone meanwhile.
    const bool is_whole = may_be_whole(*modulator_, is_acknowledged_, streams_) &&
                          (slot_has_data_ || modulator_->room(streams_, false) == 0);
    const Index room = modulator_->room(streams_, is_whole);

    payloads_.clear();
    bool any_data = false;
    for (User& user : users_) {
        const Steering& steering = beams_[user.report.user];
        std::vector<Sample>& symbols = user.symbols;
        user.data->take({block_, steering.streams, layers, room, is_whole, steering.sinrs},
                        symbols);
        const Index count = steering.streams > 0 ? symbols.size() : 0;
        any_data = any_data || count > 0;
        if (const auto now = user.data->status(); now.stalled_blocks == blocks_to_stall)
            done.stalls.emplace_back(user.report.user, now.obstacle);
        // Only the estimate's part of the SNR is sure: a beam formed without one may sit in a fade.
        user.known_snr =
            std::min(steering.predicted_snr, steering.data_snr * steering.gain * steering.gain);
        const In beams(steering.weights.data(), antennas(), steering.weights.size() / antennas(),
                       antennas());
        payloads_.push_back({beams, steering.data_snr, user.known_snr, symbols.data(), count,
                             steering.streams, is_whole});
    }
    return any_data;
}

bool Transmitter::close_frame(Seconds patience, Production& done)
{
    if (!ask_users(patience))
        return false;
    const bool late_beam = pacing_->beam(block_, beams_);
    const bool idle = !fill_payloads(done);
    const double kept = modulator_->close(payloads_);
    const bool late = late_beam || !departure_.as_designed || departure_.behind_clock;
    const Block shed = pacing_->shed_blocks();
    done.shed_blocks += shed - users_.front().report.shed;
    const Matrix no_pilots;
    for (User& user : users_) {
        FrameReport& report = user.report;
        const Steering& steering = beams_[report.user];
        report.behind_clock = departure_.behind_clock;
        report.late = late;
        report.shed = shed;
        report.lost_feedback += !steering.has_feedback;
        report.rejected_feedback = std::max(report.rejected_feedback, steering.rejected_reports);
        if (!settings_.reports_frames)
            continue;
        report.feedback_age = std::max(block_ - steering.presence.newest_report,
                                       pacing_->controller().settings().delay);
        report.sent_at = steady_seconds();
        report.predicted_snr = kept * steering.predicted_snr;
        report.data_snr = kept * steering.data_snr;
        report.innovation = steering.innovation;
        report.traffic = user.data->traffic();
        reports_.add(report, steering.weights, steering.estimate,
                     report.user == 0 ? sent_pilots_ : no_pilots, user.symbols);
    }
    if (settings_.channel_every > 0 && block_ % settings_.channel_every == 0)
        done.channels.emplace_back(block_, beams_, kept,
                                   pacing_->controller().band().subcarriers() * antennas(),
                                   settings_.most_streams);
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
        numbers.push_back(user.symbols.size());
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
    reports_.clear();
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
    for (const User& user : users_)
        if (const Index bytes = user.data->take_request())
            done.requests.emplace_back(user.report.user, bytes);
    done.reports = reports_.bytes();
    return done;
}

} // namespace pilotloop
