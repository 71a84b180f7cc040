#pragma once

#include <pilotloop/air/demodulator.h>
#include <pilotloop/air/spurs/tone_canceller.h>

namespace pilotloop {

/// The samples that a waveform's receiver still needs. Positions count from the first of them.
/// Its antennas share a clock, and each has DC and tones of its own.
class ReceivedSamples {
public:
    explicit ReceivedSamples(Index antennas) : samples_(antennas), cancellers_(antennas) {}

    Index antennas() const { return samples_.size(); }
    ToneCanceller& canceller(Index antenna) { return cancellers_[antenna]; }

    /// A sample that is not finite, or too large to add up, becomes 0.
    void append(const Received& received);
    /// The first `count`, once they have all come. Among several, an antenna whose samples are all
    /// the same is dead, and gives none.
    std::optional<Streams> first(Index count) const;
    /// Lets go of those before `position`, and returns how many that was.
    Index drop_before(Index position);

    /// The samples less the tones, until the next call.
    Streams clean(Streams raw);
    /// The result of `attempt` on the cleaned samples. If that is empty, and raw[from...] seems to
    /// hold other tones, the result with those taken out instead.
    template <class Attempt> auto find(const Streams& raw, Index from, Attempt attempt)
    {
        auto found = attempt(clean(raw));
        for (Index antenna = 0; antenna < antennas() && !found; ++antenna)
            cancellers_[antenna].guess(raw[antenna], from);
        while (!found && start_trials()) {
            found = attempt(clean(raw));
            for (ToneCanceller& canceller : cancellers_)
                canceller.end_trial(found.has_value());
        }
        return found;
    }
    /// Adds what is cancelled at the antenna with the most.
    void report(Demodulator::Status& status, double sample_rate) const;

private:
    bool start_trials();

    std::vector<Fifo<Sample>> samples_;
    std::vector<ToneCanceller> cancellers_;
};

} // namespace pilotloop
