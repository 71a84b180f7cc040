#include "habits.h"

#include <locale>
#include <sstream>
#include <stdexcept>

namespace virtual_radio {
namespace {

/// The words of an argument, which has colons between them.
template <typename T> std::vector<T> all(const SoapySDR::Kwargs& args, const std::string& key)
{
    if (!args.count(key))
        throw std::invalid_argument("the virtual radio lacks " + key + ": use scripts/rehearse");
    std::vector<T> values;
    std::istringstream words(args.at(key));
    for (std::string word; std::getline(words, word, ':');) {
        std::istringstream text(word);
        text.imbue(std::locale::classic()); // Qt sets the user's, which may have a decimal comma
        text >> values.emplace_back();
    }
    return values;
}

SoapySDR::RangeList ranges(const std::vector<double>& ends)
{
    SoapySDR::RangeList found;
    for (std::size_t at = 0; at + 1 < ends.size(); at += 2)
        found.emplace_back(ends[at], ends[at + 1]);
    return found;
}

} // namespace

Habits::Habits(const SoapySDR::Kwargs& args)
{
    const auto text = [&](const char* key) { return all<std::string>(args, key).at(0); };
    const auto number = [&](const char* key) { return all<double>(args, key).at(0); };
    name = text("name");
    air = text("air");
    counts = text("counts");
    slot = number("slot");
    channels = number("channels");
    bits = number("bits");
    ppm = number("ppm");
    master_clock = number("master_clock");
    time_speed = number("time_speed");
    time_ask = number("time_ask");
    transfer = number("transfer");
    depth = number("depth");
    tail = number("tail");
    whole_transfers = number("whole_transfers");
    is_usrp = number("is_usrp");
    has_corrections = number("has_corrections");
    calibrates_first = number("calibrates_first");
    zero_is_narrowest = number("zero_is_narrowest");
    takes_ppm = number("takes_ppm");
    first_bandwidth = number("first_bandwidth");
    rates = ranges(all<double>(args, "rates"));
    frequencies = ranges(all<double>(args, "frequencies"));
    gains = ranges(all<double>(args, "gains"));
    bandwidths = ranges(all<double>(args, "bandwidths"));
    antennas = all<std::string>(args, "antennas");
    stream_keys = all<std::string>(args, "stream_keys");
    epoch = number("epoch");
    slowdown = number("slowdown");
    snr_db = number("snr_db");
    doppler_hz = number("doppler_hz");
    echoes = number("echoes");
}

} // namespace virtual_radio
