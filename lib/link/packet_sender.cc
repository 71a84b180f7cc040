#include <pilotloop/link/packet_sender.h>

#include <utility>

namespace pilotloop {
namespace {

// How long lock-step waits for an acknowledgement, before and after it has once waited in vain.
constexpr Seconds first_patience{0.5}, later_patience{0.03};
constexpr Index slack_blocks = 4;       // by which an answer may come after the delay
constexpr Index silent_round_trips = 4; // after which it stops sending data, and only polls
constexpr Index appended_blocks = 64;   // that the appended packets should last for
// Bytes that have failed twice hold up all that follow, so their next try should be the last.
constexpr double overdue_margin_db = 1.5;
constexpr std::size_t most_held = 4096;
constexpr Scheme fastest_scheme{Scheme::modulations - 1, Scheme::code_rates - 1};

} // namespace

PacketSender::PacketSender(const Settings& settings)
    : blocks_a_slot_(SegmentCode::blocks_a_slot(settings.data_symbols)),
      // With several users, a frame that serves few of them has more room.
      slot_bytes_(2 * settings.most_streams *
                  SegmentCode::capacity(fastest_scheme, blocks_a_slot_ * settings.data_symbols)),
      queue_(settings.queue_bytes, settings.queue_blocks), code_(settings.user),
      window_(blocks_a_slot_, code_)
{
}

void PacketSender::fix(std::optional<unsigned> modulation, std::optional<unsigned> code_rate)
{
    const std::lock_guard lock(mutex_);
    for (unsigned number = 0; number < Scheme::count; ++number) {
        const Scheme each = Scheme::numbered(number);
        rates_.allowed[number] = modulation.value_or(each.modulation) == each.modulation &&
                                 code_rate.value_or(each.code_rate) == each.code_rate;
    }
    rates_.sends_parity = !code_rate;
}

Index PacketSender::offer(std::string packet)
{
    const std::lock_guard lock(mutex_);
    queue_.offer(std::move(packet));
    changed_.notify_all();
    return queue_.dropped();
}

void PacketSender::append(std::string packet)
{
    const std::lock_guard lock(mutex_);
    queue_.append(std::move(packet));
    has_requested_ = false;
    if (supply_ == Supply::paused) // the transmitter has stopped waiting for a slow source
        supply_ = Supply::flowing;
    changed_.notify_all();
}

Index PacketSender::wanted_bytes() const
{
    const std::lock_guard lock(mutex_);
    return std::max<Index>(supply_target() - queue_.appended_bytes(), 0);
}

Index PacketSender::take_request()
{
    const std::lock_guard lock(mutex_);
    if (supply_ != Supply::flowing || 2 * queue_.appended_bytes() > supply_target() ||
        std::exchange(has_requested_, true))
        return 0;
    return supply_target() - queue_.appended_bytes();
}

Index PacketSender::supply_target() const
{
    return slot_bytes_ * std::max<Index>(appended_blocks / blocks_a_slot_, 4);
}

void PacketSender::pass_time(Index blocks)
{
    const std::lock_guard lock(mutex_);
    queue_.pass_time(blocks, true);
}

std::optional<std::string> PacketSender::pop()
{
    const std::lock_guard lock(mutex_);
    auto packet = queue_.pop();
    return packet ? std::optional(std::move(packet->bytes)) : std::nullopt;
}

PacketSender::Counts PacketSender::counts() const
{
    const std::lock_guard lock(mutex_);
    return {window_.counts(), queue_.size() + window_.packets(), queue_.dropped(), schemes_};
}

Traffic PacketSender::traffic() const
{
    const std::lock_guard lock(mutex_);
    const SendWindow::Counts& counts = window_.counts();
    return {last_scheme_, counts.delivered_bytes, counts.delivered, counts.lost + queue_.dropped()};
}

void PacketSender::acknowledge(Index block, Acknowledgement acknowledgement)
{
    const std::lock_guard lock(mutex_);
    if (block <= run_.newest_used || run_.held.size() >= most_held)
        return;
    run_.held.emplace(block, std::move(acknowledgement));
    run_.newest_held = std::max(run_.newest_held, block);
    changed_.notify_all();
}

void PacketSender::start()
{
    const std::lock_guard lock(mutex_);
    run_ = {};
    window_.restart();
    stalled_blocks_ = 0;
    has_requested_ = false;
}

/// A later one shows that it will not come. After a wait in vain it does not wait again until one
/// has come in time, so a path that is slow or dead costs only the repeatability.
bool PacketSender::await_acknowledgement(std::unique_lock<std::mutex>& lock, Index block,
                                         Seconds patience)
{
    const auto has_come = [&] { return run_.newest_held >= block; };
    run_.waits = run_.waits || has_come();
    if (run_.waits && !has_come()) {
        if (patience == Seconds::zero())
            return false; // the caller still holds samples, which the answer may depend on
        const auto since = run_.waiting_since.value_or(std::chrono::steady_clock::now());
        run_.waiting_since = since;
        if (!changed_.wait_for(lock, patience, has_come)) {
            if (std::chrono::steady_clock::now() - since <
                (run_.has_timed_out ? later_patience : first_patience))
                return false;
            run_.waits = false;
            run_.has_timed_out = true;
        }
    }
    run_.waiting_since.reset();
    return true;
}

void PacketSender::use_acknowledgements(Index newest)
{
    const auto observe = [this](const SendWindow::Place& place, bool is_decoded) {
        trackers_[RateForecast::kind_of(place.layers)].observe(place.spare_db, is_decoded);
    };
    for (auto next = run_.held.begin(); next != run_.held.end() && next->first <= newest;
         next = run_.held.erase(next))
        window_.acknowledge(run_.newest_used = next->first, next->second, observe);
}

void PacketSender::note_stall(const LinkState& link)
{
    const Index progress = window_.acknowledged();
    const bool has_moved = std::exchange(run_.acknowledged, progress) != progress;
    stalled_blocks_ = has_moved || is_empty() || !link.is_warm ? 0 : stalled_blocks_ + 1;
    if (!link.has_beam())
        obstacle_ = Obstacle::no_lock;
    else if (run_.newest_used < std::max<Index>(link.block - stalled_blocks_ / 2, 0))
        obstacle_ = Obstacle::no_acknowledgements;
    else
        obstacle_ = Obstacle::no_decoding;
}

bool PacketSender::prepare(const LinkState& link, Seconds patience, Demand& demand)
{
    std::unique_lock lock(mutex_);
    if (!link.is_lock_step) {
        use_acknowledgements(link.block);
    } else if (link.answered) {
        // The same draw loses a block's report and its acknowledgement, so this one will come.
        while (!run_.unanswered.empty() && run_.unanswered.front() < *link.answered)
            run_.unanswered.pop_front();
        if (!run_.unanswered.empty() && run_.unanswered.front() == *link.answered) {
            if (!await_acknowledgement(lock, *link.answered, patience))
                return false;
            use_acknowledgements(*link.answered);
        }
    }
    const bool is_open = link.has_beam() && link.is_warm;
    if (std::exchange(run_.prepared, link.block) < link.block) { // another user may have been slow
        note_stall(link);
        queue_.pass_time(1, is_open);
        if (link.block % blocks_a_slot_ == 0)
            for (Index kind = 0; kind < RateForecast::kinds; ++kind)
                rates_.margins[kind] = trackers_[kind].advance();
    }

    const Index round_trip = link.delay + blocks_a_slot_ + slack_blocks;
    const bool is_answered = link.block - window_.oldest_in_flight().value_or(link.block) <
                             silent_round_trips * round_trip;
    run_.may_send = is_open && is_answered && window_.backlog(queue_) > 0;
    // A poll gets an answer where the last segments or their acknowledgements were lost.
    const bool polls =
        (window_.is_resetting() || window_.packets() > 0) &&
        link.block - run_.newest_sent > (window_.is_resetting() ? slack_blocks : round_trip);
    run_.sends = run_.may_send || (link.has_beam() && polls);
    demand.has_data = run_.sends || (!link.has_beam() && !is_empty()); // or it might never lock
    demand.rates = rates_;
    if (!run_.may_send)
        demand.most_streams = demand.least_streams;
    return true;
}

void PacketSender::code_slot(const Grant& grant)
{
    const Index symbols = grant.room * blocks_a_slot_, last = grant.block + blocks_a_slot_ - 1;
    const Index subcarriers = grant.sinrs.size() / grant.streams;
    slot_.resize(symbols, grant.streams);
    for (Index stream = 0; stream < grant.streams; ++stream) {
        SendWindow::Place place{
            last, stream, symbols, Scheme::numbered(0), 0.0, grant.layers, rates_.sends_parity};
        const Index backlog = run_.may_send && subcarriers ? window_.backlog(queue_) : 0;
        if (backlog > 0) {
            RateForecast rates = rates_;
            if (window_.is_overdue())
                rates.margins[RateForecast::kind_of(grant.layers)].db += overdue_margin_db;
            const Rate rate = rates.best(grant.sinrs.segment(stream * subcarriers, subcarriers),
                                         grant.layers, symbols, backlog);
            place.scheme = rate.scheme;
            place.spare_db = rate.spare_db;
            ++schemes_[rate.scheme.number()];
            if (stream == 0)
                last_scheme_ = rate.scheme.number();
        }
        code_.encode(place.scheme, window_.fill(place, backlog > 0 ? &queue_ : nullptr), symbols,
                     slot_.col(stream).data());
    }
    run_.newest_sent = last;
    run_.unanswered.push_back(last);
    if (run_.unanswered.size() > most_held)
        run_.unanswered.pop_front();
}

void PacketSender::take(const Grant& grant, std::vector<Sample>& out)
{
    const std::lock_guard lock(mutex_);
    taken_at_ = std::chrono::steady_clock::now();
    const Index place = grant.block % blocks_a_slot_;
    if (place == 0) {
        run_.has_slot = (run_.sends || grant.is_whole) && grant.streams > 0 &&
                        grant.room * blocks_a_slot_ >= SegmentCode::least_symbols;
        if (run_.has_slot)
            code_slot(grant);
    }
    if (!run_.has_slot || slot_.cols() != grant.streams ||
        slot_.rows() != grant.room * blocks_a_slot_)
        return out.assign(grant.is_whole ? grant.streams * grant.room : 0, Sample());
    const auto block = slot_.middleRows(place * grant.room, grant.room);
    if (grant.streams == 1)
        return out.assign(block.data(), block.data() + grant.room);
    out.resize(block.size());
    Eigen::MatrixXcf::Map(out.data(), grant.streams, grant.room) = block.transpose(); // in turns
}

} // namespace pilotloop
