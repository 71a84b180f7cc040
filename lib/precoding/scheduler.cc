#include <pilotloop/precoding/scheduler.h>

#include <pilotloop/linalg/columns.h>

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

namespace pilotloop {
namespace {

// Slots in the mean of the bytes. It must outlast a fade, or a user's turn could not avoid one.
constexpr double fairness_memory = 100.0;
// Slots without service that double a user's weight. It grows as their square, to bound latency.
constexpr double patience_in_slots = 50.0;
// Slots in the mean of a margin. It jumps with each lost segment, and says little of the next slot.
constexpr double margin_memory = 50.0;
// A margin starts as this, and returns to it over so many slots of other kinds.
constexpr Margin hopeful_margin{0.0, 1.2, 0.0};
constexpr double slots_to_hope = 1000.0;
// A user that is forecast nothing at all still gets a turn now and then, in case that is wrong.
constexpr double least_mean_bytes = 1e-3, least_bytes = 1e-4;
// How many candidates the search tries in its second step, its third, and so on. Later steps try
// one: a trial costs the square of its layers, and one more layer matters less among many.
constexpr std::size_t candidates_in_step[] = {3, 3, 2, 1};

/// Gives every user with data its least streams, or every user if none has data.
void serve_all(const std::vector<Demand>& demands, StreamCounts& streams)
{
    const bool any_data = std::any_of(demands.begin(), demands.end(),
                                      [](const Demand& demand) { return demand.has_data; });
    for (std::size_t user = 0; user < demands.size(); ++user)
        streams[user] = demands[user].has_data || !any_data ? demands[user].least_streams : 0;
}

bool competes(const Demand& demand) { return demand.has_data && demand.rates; }

bool leaves_a_choice(const std::vector<Demand>& demands)
{
    const auto first = std::find_if(demands.begin(), demands.end(), competes);
    return first != demands.end() && (first->least_streams < first->most_streams ||
                                      std::any_of(first + 1, demands.end(), competes));
}

Index antennas_of(const Forecasts& forecasts)
{
    return forecasts.users().front()->subspace().basis()->antennas();
}

} // namespace

/// Each sweep starts at a beam that looks random. In a fixed cycle, the bytes that a beam in a null
/// has lost could come round to that beam again, try after try.
Block sweep_step(Block block, const Frames* frames, Index antennas)
{
    if (!frames)
        return block;
    const Block slot = block / frames->blocks_a_slot, sweep = slot / antennas;
    std::uint32_t bits = static_cast<std::uint32_t>(sweep) * 0x9E3779B1u;
    bits = (bits ^ bits >> 15) * 0x85EBCA6Bu;
    return sweep * antennas + (slot + (bits >> 16)) % antennas;
}

Scheduler::Scheduler(Index users, Block delay)
    : slots_(2 * delay + 4, {-1, StreamCounts(users)}), mean_bytes_(RealVector::Zero(users)),
      waits_(RealVector::Zero(users)), margins_(users), means_(users)
{
    for (Margins& each : margins_)
        each.fill(hopeful_margin);
}

const StreamCounts& Scheduler::choose(Forecasts& forecasts, const std::vector<Demand>& demands,
                                      const Frames* frames, BeamRule rule)
{
    const Block number = frames ? forecasts.block() / frames->blocks_a_slot : -1;
    Slot& slot = slots_[std::max<Block>(number, 0) % slots_.size()];
    if (frames && slot.number == number)
        return slot.streams;
    slot.number = number;
    serve_all(demands, slot.streams);
    best_bytes_.setZero(demands.size());
    if (frames && leaves_a_choice(demands)) {
        const Block step = sweep_step(forecasts.block(), frames, antennas_of(forecasts));
        search({forecasts, demands, *frames, rule, step}, slot.streams);
    }
    note_slot(demands, slot.streams);
    return slot.streams;
}

/// A kind of slot that is never chosen gets no acknowledgements, so its own margin would stay too
/// wide for it ever to be chosen. Hence the optimism, which has it tried now and then.
void Scheduler::follow_margins(Index user, const RateForecast& rates, Index layers)
{
    for (Index kind = 0; kind < RateForecast::kinds; ++kind) {
        const bool is_used = kind == RateForecast::kind_of(layers);
        const Margin& aim = is_used ? rates.margins[kind] : hopeful_margin;
        Margin& mean = margins_[user][kind];
        for (const auto field : {&Margin::db, &Margin::spread_db, &Margin::loss})
            mean.*field += (aim.*field - mean.*field) / (is_used ? margin_memory : slots_to_hope);
        mean.db = std::max(mean.db, margins_[user][0].db); // no stream errs less beside others
    }
}

void Scheduler::note_slot(const std::vector<Demand>& demands, const StreamCounts& streams)
{
    mean_bytes_ += (best_bytes_ - mean_bytes_) / fairness_memory;
    const Index layers = std::accumulate(streams.begin(), streams.end(), Index{0});
    for (std::size_t user = 0; user < demands.size(); ++user) {
        const Demand& demand = demands[user];
        waits_(user) = demand.has_data && streams[user] == 0 ? waits_(user) + 1 : 0;
        if (competes(demand) && streams[user] > 0)
            follow_margins(user, *demand.rates, layers);
    }
}

void Scheduler::sample_forecasts(const Request& request)
{
    const Index width = request.forecasts.users().front()->band().subcarriers();
    const Index count = std::min(width, judged_subcarriers);
    for (std::size_t user = 0; user < means_.size(); ++user) {
        if (request.demands[user].has_data)
            sample_subcarriers(request.forecasts[user].mean, width, count, means_[user]);
    }
}

/// Fills `bytes_` too. It is negative for streams that no frame can carry.
double Scheduler::utility(const Request& request, const StreamCounts& streams)
{
    const Index symbols = request.frames.blocks_a_slot * request.frames.room(streams);
    if (symbols == 0)
        return -1.0;
    layers_.clear();
    for (std::size_t user = 0; user < streams.size(); ++user) {
        if (streams[user] > 0)
            layers_.add(*request.forecasts.users()[user], means_[user],
                        request.forecasts[user].error.view(), streams[user]);
    }
    layers_.form(request.rule, request.step);
    bytes_.setZero(streams.size());
    for (std::size_t user = 0, place = 0; user < streams.size(); ++user) {
        if (streams[user] == 0)
            continue;
        if (auto rates = request.demands[user].rates) {
            rates->margins = margins_[user];
            layers_.predict_sinrs(place, request.rule, sinrs_);
            const Index width = sinrs_.size() / streams[user];
            for (Index stream = 0; stream < streams[user]; ++stream) // each has its own segment
            {
                const auto own = sinrs_.segment(stream * width, width);
                bytes_(user) +=
                    std::max(least_bytes, rates->best(own, layers_.count(), symbols).bytes);
            }
        }
        ++place;
    }
    return weights_.dot(bytes_);
}

/// Greedy: each step adds the user or the stream that raises the utility most. What adds little
/// to a few layers seldom adds more to many, so the first step's order says what to try next, and
/// what has not paid is not tried again.
void Scheduler::search(const Request& request, StreamCounts& streams)
{
    sample_forecasts(request);
    weights_ = (1.0 + (waits_.array() / patience_in_slots).square()) /
               (mean_bytes_.array() + least_mean_bytes);
    candidates_.clear();
    for (std::size_t user = 0; user < streams.size(); ++user) {
        if (competes(request.demands[user])) {
            candidates_.push_back({Index(user), 0.0});
            streams[user] = 0;
        }
    }
    // Serving the user that a swept beam suits would be beamforming by another means. So users take
    // turns, in a Latin square that gives each of them every beam.
    if (request.rule == BeamRule::sweep) {
        const Index beams = antennas_of(request.forecasts);
        const Block turn = request.step % beams + request.step / beams;
        candidates_ = {candidates_[turn % candidates_.size()]};
    }
    const auto more_for = [&](Index user) {
        return std::max(streams[user] + 1, request.demands[user].least_streams);
    };
    double reached = -std::numeric_limits<double>::min(); // so that the first may be worth 0
    for (std::size_t step = 0; !candidates_.empty(); ++step) {
        const std::size_t tried =
            step == 0 ? candidates_.size()
                      : candidates_in_step[std::min(step, std::size(candidates_in_step)) - 1];
        Index winner = -1;
        double best = reached;
        for (std::size_t at = 0; at < std::min(tried, candidates_.size()); ++at) {
            const Index user = candidates_[at].user;
            const Index before = std::exchange(streams[user], more_for(user));
            const double value = utility(request, streams);
            streams[user] = before;
            candidates_[at].gain = value - reached;
            if (value > best) {
                best = value;
                winner = user;
                best_bytes_ = bytes_;
            }
        }
        if (winner >= 0)
            streams[winner] = more_for(winner);
        reached = best;
        const auto is_done = [&](const Candidate& each) {
            return !(each.gain > 0.0) ||
                   streams[each.user] == request.demands[each.user].most_streams;
        };
        candidates_.erase(std::remove_if(candidates_.begin(), candidates_.end(), is_done),
                          candidates_.end());
        std::sort(candidates_.begin(), candidates_.end(), [](const auto& a, const auto& b) {
            return std::pair(b.gain, a.user) < std::pair(a.gain, b.user);
        });
    }
    if (reached < 0.0) // not one of them fits in a frame
        serve_all(request.demands, streams);
}

} // namespace pilotloop
