// The virtual radio as SoapySDR sees it. It touches two mapped files, and nothing else.

#include "receiving.h"
#include "sending.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <sys/types.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace virtual_radio {
namespace {

using SoapySDR::Kwargs;
using SoapySDR::RangeList;
using std::size_t;
using std::string;
using Names = std::vector<string>;
using Microseconds = suseconds_t;
using Nanoseconds = long long;

/// Each has one stream. Its channels share their rate and carrier.
class Device : public SoapySDR::Device {
public:
    explicit Device(const Kwargs& args)
        : habits_(args), crystal_(habits_), air_(mapped<Air>(habits_.air)),
          counts_(mapped<Counts>(habits_.counts)),
          bandwidths_(habits_.channels, habits_.first_bandwidth), gains_(habits_.channels),
          antennas_(habits_.channels, habits_.antennas.at(0))
    {
        if (habits_.slot >= Air::most_emitters || habits_.channels > Emitter::most_antennas)
            throw std::invalid_argument("a rehearsal takes up to 16 radios of 16 channels");
    }

    string getDriverKey() const override { return "pilotloop_virtual"; }
    string getHardwareKey() const override { return "virtual " + habits_.name; }
    size_t getNumChannels(int) const override { return habits_.channels; }

    // The front end

    Names listAntennas(int, size_t) const override { return habits_.antennas; }
    string getAntenna(int, size_t channel) const override { return antennas_.at(channel); }
    void setAntenna(int, size_t channel, const string& name) override
    {
        if (!std::count(habits_.antennas.begin(), habits_.antennas.end(), name))
            throw std::invalid_argument("a " + habits_.name + " has no antenna " + name);
        antennas_.at(channel) = name;
    }

    bool hasGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }
    Names listGains(int, size_t) const override { return {"TUNER"}; }
    SoapySDR::Range getGainRange(int, size_t) const override { return habits_.gains.at(0); }
    double getGain(int, size_t channel) const override { return gains_.at(channel); }
    void setGain(int, size_t channel, double db) override { gains_.at(channel) = db; }
    SoapySDR::Range getGainRange(int, size_t, const string&) const override
    {
        return habits_.gains.at(0);
    }
    double getGain(int, size_t channel, const string&) const override { return gains_.at(channel); }
    void setGain(int, size_t channel, const string&, double db) override
    {
        gains_.at(channel) = db;
    }

    RangeList getBandwidthRange(int, size_t) const override { return habits_.bandwidths; }
    double getBandwidth(int, size_t channel) const override { return bandwidths_.at(channel); }
    void setBandwidth(int, size_t channel, double hertz) override
    {
        if (hertz > 0.0 || habits_.zero_is_narrowest)
            bandwidths_.at(channel) = hertz;
    }

    bool hasDCOffsetMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }
    bool hasDCOffset(int, size_t) const override { return habits_.has_corrections; }
    bool hasIQBalance(int, size_t) const override { return habits_.has_corrections; }
    void setDCOffset(int, size_t, const std::complex<double>&) override { lose_calibration(); }
    void setIQBalance(int, size_t, const std::complex<double>&) override { lose_calibration(); }

    /// It is meant for a real crystal, so it is taken and has no effect.
    bool hasFrequencyCorrection(int, size_t) const override { return habits_.takes_ppm; }

    // Tuning. Only a USRP has a digital shift, BB, which UHD subtracts when it receives.

    Names listFrequencies(int, size_t) const override
    {
        return habits_.is_usrp ? Names{"RF", "BB"} : Names{"RF"};
    }
    RangeList getFrequencyRange(int, size_t, const string& name) const override
    {
        const double reach = getMasterClockRate() / 2;
        return name == "RF" ? habits_.frequencies : RangeList{{-reach, reach}};
    }
    double getFrequency(int, size_t, const string& name) const override
    {
        return name == "RF" ? lo_ : shift_;
    }
    void setFrequency(int direction, size_t, const string& name, double hertz,
                      const Kwargs&) override
    {
        const RangeList reach = getFrequencyRange(direction, 0, name);
        (name == "RF" ? lo_ : shift_) = std::clamp(hertz, reach[0].minimum(), reach[0].maximum());
        retune();
    }

    // Rates. A USRP's divides its master clock, which a B210 chooses to suit.

    RangeList getSampleRateRange(int, size_t) const override { return habits_.rates; }
    double getSampleRate(int, size_t) const override { return crystal_.rate; }
    void setSampleRate(int, size_t channel, double rate) override
    {
        if (sending_ || receiving_) {
            if (rate == crystal_.rate)
                return;
            throw std::invalid_argument("a virtual radio's rate cannot change once it has started");
        }
        rate = std::clamp(rate, habits_.rates.front().minimum(), habits_.rates.back().maximum());
        const double clock = habits_.master_clock;
        crystal_.rate = clock > 0.0 ? clock / std::round(clock / rate) : rate;
        if (bandwidths_.at(channel) < 0.0)
            bandwidths_.at(channel) = rate;
    }
    double getMasterClockRate() const override
    {
        const double own =
            crystal_.rate * std::exp2(std::floor(std::log2(30.72e6 / crystal_.rate)));
        return habits_.master_clock > 0.0 ? habits_.master_clock : std::max(own, crystal_.rate);
    }

    // Time

    Names listClockSources() const override { return {"internal", "external", "gpsdo"}; }
    Names listTimeSources() const override { return listClockSources(); }
    bool hasHardwareTime(const string&) const override { return habits_.time_speed > 0.0; }
    Nanoseconds getHardwareTime(const string& what) const override
    {
        crystal_.sleep(habits_.time_ask / 2);
        const double seconds = what == "PPS" ? crystal_.pulse() : crystal_.seconds();
        crystal_.sleep(habits_.time_ask / 2);
        return std::llround(1e9 * (seconds + (seconds < set_at_ ? old_offset_ : offset_)));
    }
    void setHardwareTime(Nanoseconds time, const string& what) override
    {
        if (what == "CMD")
            return; // timed commands act at once
        set_at_ = what == "PPS" ? crystal_.pulse(1) : crystal_.seconds();
        old_offset_ = std::exchange(offset_, 1e-9 * time - set_at_);
    }

    // Streams

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override
    {
        SoapySDR::ArgInfoList known;
        for (const string& key : habits_.stream_keys)
            known.emplace_back().key = key;
        return known;
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return habits_.transfer; }

    SoapySDR::Stream* setupStream(int direction, const string& format, const std::vector<size_t>&,
                                  const Kwargs&) override
    {
        if (format != SOAPY_SDR_CF32)
            throw std::invalid_argument("a virtual radio takes only complex floats, not " + format);
        const double narrowest = *std::min_element(bandwidths_.begin(), bandwidths_.end());
        counts_->narrow_filter += narrowest < 0.75 * crystal_.rate;
        if (direction == SOAPY_SDR_TX) {
            counts_->lo_in_band += habits_.is_usrp && std::abs(shift_) < crystal_.rate / 2;
            sending_.emplace(habits_, crystal_, air_->emitters[habits_.slot], *counts_);
        } else {
            receiving_.emplace(habits_, crystal_, *air_, *counts_);
        }
        retune();
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }

    /// What a transmitter has queued plays on, since UHD's bridge deactivates after every burst.
    int deactivateStream(SoapySDR::Stream*, int, Nanoseconds) override
    {
        if (receiving_)
            receiving_->stop();
        return 0;
    }

    int activateStream(SoapySDR::Stream*, int flags, Nanoseconds time, size_t) override
    {
        if (receiving_)
            receiving_->start(std::max(tick_of(flags, time).value_or(0), crystal_.now()));
        return 0;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t most, int& flags,
                   Nanoseconds& time, Microseconds timeout) override
    {
        Tick first = 0;
        const int result = receiving_->read(reinterpret_cast<Sample* const*>(buffers), most,
                                            crystal_.after(timeout), first);
        flags = hasHardwareTime("") ? SOAPY_SDR_HAS_TIME : 0;
        time = time_of(first);
        return result;
    }

    /// A late burst is only reported as a status, since UHD's bridge throws at any error here.
    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int& flags,
                    Nanoseconds time, Microseconds timeout) override
    {
        const Tick taken = sending_->write(reinterpret_cast<const Sample* const*>(buffers), count,
                                           tick_of(flags, time), flags & SOAPY_SDR_END_BURST,
                                           crystal_.after(timeout));
        return taken ? taken : SOAPY_SDR_TIMEOUT;
    }

    int readStreamStatus(SoapySDR::Stream*, size_t& channels, int& flags, Nanoseconds& time,
                         Microseconds timeout) override
    {
        const auto event = sending_->next_event(std::chrono::microseconds(timeout));
        if (!event)
            return SOAPY_SDR_TIMEOUT;
        channels = 1;
        flags = event->flags | SOAPY_SDR_HAS_TIME;
        time = time_of(event->tick);
        return event->code;
    }

private:
    void lose_calibration() { counts_->lost_calibration += habits_.calibrates_first; }

    void retune()
    {
        if (sending_)
            sending_->tune(lo_ + shift_);
        if (receiving_)
            receiving_->tune(lo_ - shift_);
        counts_->carrier_hz = std::llround(sending_ ? lo_ + shift_ : lo_ - shift_);
        counts_->sample_rate = std::llround(crystal_.rate);
    }

    std::optional<Tick> tick_of(int flags, Nanoseconds time) const
    {
        if (!(flags & SOAPY_SDR_HAS_TIME))
            return std::nullopt;
        return std::llround((1e-9 * time - offset_) * crystal_.rate);
    }

    Nanoseconds time_of(Tick tick) const
    {
        // In two parts, since the offset may be the seconds since 1970.
        return std::llround(1e9 * offset_) +
               std::llround(1e9 * habits_.time_speed * tick / crystal_.rate);
    }

    const Habits habits_;
    Crystal crystal_;
    std::shared_ptr<Air> air_;
    std::shared_ptr<Counts> counts_;
    std::vector<double> bandwidths_, gains_;
    Names antennas_;
    double lo_ = 0.0, shift_ = 0.0;
    double offset_ = 0.0, old_offset_ = 0.0, set_at_ = 0.0; // the radio's time, less the crystal's
    std::optional<Sending> sending_;
    std::optional<Receiving> receiving_;
};

/// It finds only what it is told of. The serial number tells the radios of one process apart.
SoapySDR::KwargsList find(const Kwargs& args)
{
    if (!args.count("serial") || !args.count("air"))
        return {};
    return {{{"serial", args.at("serial")}}};
}

SoapySDR::Device* make(const Kwargs& args) { return new Device(args); }

const SoapySDR::Registry registry("pilotloop_virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace virtual_radio
