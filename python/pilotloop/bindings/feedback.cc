// The public feedback message in PMT's serial form. docs/blocks.md describes it.
#include "pmt_serial.h"

#include <algorithm>

namespace pilotloop::bindings {
namespace feedback {

using pmt::Value;
using Figures = std::array<std::optional<double>, 3>;

constexpr std::int64_t newest_version = 4, acknowledgement_version = 1;
constexpr std::int64_t no_block = -1, largest_whole = std::int64_t{1} << 53;
constexpr double most_db = 300;
constexpr double loudest = 1e20; // times the noise: past all that the limits on SNR and size allow

enum Key {
    version,
    subcarriers,
    receive_antennas,
    link_id,
    bits,
    user,
    epoch,
    block,
    noise_variance,
    snr_db,
    array_gain_db,
    level_dbfs,
    lost,
    acknowledgement,
    key_count
};

/// In a message of an earlier version, a key is unknown and so ignored.
constexpr struct {
    std::string_view name;
    int first_version = 1;
} keys[key_count] = {{"version"}, {"subcarriers", 2}, {"receive_antennas", 4},
                     {"link_id"}, {"bits", 3},        {"user", 4},
                     {"epoch"},   {"block"},          {"noise_variance"},
                     {"snr_db"},  {"array_gain_db"},  {"level_dbfs"},
                     {"lost"},    {"acknowledgement"}};

template <class... Values> std::string words(const char* format, const Values&... values)
{
    return py::str(format).format(values...);
}

/// A PDU's entries by their keys, and its vector.
struct Pdu {
    std::array<Value, key_count> entries;
    Value vector;

    explicit Pdu(std::string_view serial)
    {
        pmt::Parser in(serial, "it is not a PDU of a dictionary and a vector");
        in.require(in.number() == pmt::pair);
        in.dictionary([this](std::string_view name, const Value& value) {
            for (int key = 0; key < key_count; ++key)
                if (!has(Key(key)) && name == keys[key].name)
                    entries[key] = value;
        });
        vector = in.value();

        const auto given = has(version) ? whole(version) : newest_version;
        if (given < 1 || given > newest_version)
            throw py::value_error(
                words("it has version {}, and this release reads up to {}", given, newest_version));
        for (int key = 0; key < key_count; ++key)
            if (keys[key].first_version > given)
                entries[key] = {};
    }

    bool has(Key key) const { return entries[key].kind != Value::absent; }

    std::int64_t whole(Key key) const
    {
        const Value& value = entries[key];
        if (value.kind != Value::integer || value.whole < 0 || value.whole > largest_whole)
            throw py::value_error(
                words("its {} is missing or not a whole number from 0", keys[key].name));
        return value.whole;
    }

    /// Nothing for a value of another kind.
    std::optional<double> real(Key key, std::optional<double> if_absent = {}) const
    {
        if (!has(key))
            return if_absent;
        return entries[key].is_real() ? std::optional(entries[key].number.real()) : std::nullopt;
    }
};

/// Writes and reads one link's messages. feedback.pyi says what each function takes and gives.
struct Format {
    Index users, pilots, subcarrier_count, antenna_count;
    std::optional<std::int64_t> own_link_id; ///< only with a waveform
    std::optional<Index> bit_count;
    Index byte_count;

    py::bytes write_report(std::int64_t of_epoch, std::int64_t of_block, const py::object& samples,
                           std::optional<double> noise, const Figures& figures, Index of_user) const
    {
        pmt::Serialiser out = start(of_user, of_epoch, of_block);
        if (samples.is_none()) {
            out.key(keys[lost].name).put(pmt::yes);
            out.put(pmt::nil);
            out.put_vector<float>(nullptr, 0);
            return out.bytes();
        }
        if (noise)
            out.key(keys[noise_variance].name).put_real(*noise);
        for (std::size_t at = 0; at < figures.size(); ++at)
            if (figures[at])
                out.key(keys[snr_db + at].name).put_real(*figures[at]);
        out.put(pmt::nil);
        if (py::isinstance<py::bytes>(samples)) {
            out.put_vector(samples.cast<std::string_view>());
        } else if (SampleBuffer::check_(samples)) {
            const auto single = py::reinterpret_borrow<SampleBuffer>(samples);
            out.put_vector(single.data(), single.size());
        } else {
            const Array converted(samples);
            out.put_vector(converted.data(), converted.size());
        }
        return out.bytes();
    }

    py::bytes write_acknowledgement(std::int64_t of_epoch, std::int64_t of_block,
                                    std::string_view body, Index of_user) const
    {
        pmt::Serialiser out = start(of_user, of_epoch, of_block);
        out.key(keys[acknowledgement].name).put_integer(acknowledgement_version);
        out.put(pmt::nil);
        out.put_vector(body);
        return out.bytes();
    }

    py::tuple read(std::string_view serial) const
    {
        const Pdu pdu(serial);
        const Index of_user = checked_user(pdu);
        if (pdu.has(acknowledgement))
            return read_acknowledgement(pdu, of_user);
        const auto of_epoch = pdu.whole(epoch);
        const Value& flag = pdu.entries[lost];
        const bool is_flag = !pdu.has(lost) || flag.kind == Value::boolean ||
                             (flag.kind == Value::integer && (flag.whole == 0 || flag.whole == 1));
        const bool is_lost = is_flag && flag.whole;
        const auto of_block = is_lost && !pdu.has(block) ? no_block : pdu.whole(block);
        if (is_lost)
            return py::make_tuple(of_epoch, of_block, py::none(), py::none(),
                                  py::make_tuple(py::none(), py::none(), py::none()), of_user);

        py::object samples;
        std::string fault = is_flag ? fault_of_sizes(pdu) : "its lost is not true, false, 1 or 0";
        if (fault.empty())
            fault = bit_count ? take_bytes(pdu, samples) : take_samples(pdu, samples);
        if (!fault.empty())
            throw_damaged(fault, of_epoch, of_block, of_user);
        // The filter does not need the figures, so a bad one is only left out.
        const auto figure = [&](Key key) {
            const auto value = pdu.real(key);
            return value && std::abs(*value) <= most_db ? value : std::nullopt;
        };
        return py::make_tuple(
            of_epoch, of_block, samples, bit_count ? std::nullopt : pdu.real(noise_variance),
            py::make_tuple(figure(snr_db), figure(array_gain_db), figure(level_dbfs)), of_user);
    }

private:
    pmt::Serialiser start(Index of_user, std::int64_t of_epoch, std::int64_t of_block) const
    {
        pmt::Serialiser out;
        const auto put = [&](Key key, std::optional<std::int64_t> value) {
            if (value)
                out.key(keys[key].name).put_integer(*value);
        };
        out.put(pmt::pair);
        put(version, newest_version);
        put(subcarriers, subcarrier_count);
        put(receive_antennas, antenna_count);
        put(link_id, own_link_id);
        put(bits, bit_count);
        put(user, of_user);
        put(epoch, of_epoch);
        if (of_block != no_block)
            put(block, of_block);
        return out;
    }

    /// Of a message that is for this link.
    Index checked_user(const Pdu& pdu) const
    {
        if (const auto ours = own_link_id.value_or(0);
            pdu.has(link_id) && pdu.whole(link_id) != ours)
            throw py::value_error(words("it is for link_id {}, and this link has link_id {}",
                                        pdu.whole(link_id), ours));
        const Index given = pdu.has(user) ? pdu.whole(user) : 0;
        if (given >= users)
            throw py::value_error(
                words("it is from user {}, and the link's users is {}", given, users));
        return given;
    }

    static py::tuple read_acknowledgement(const Pdu& pdu, Index of_user)
    {
        if (const auto given = pdu.whole(acknowledgement); given != acknowledgement_version)
            throw py::value_error(
                words("its acknowledgement has version {}, and this release reads {}", given,
                      acknowledgement_version));
        if (pdu.vector.kind != Value::bytes)
            throw py::value_error("its acknowledgement is not a u8vector");
        const auto of_epoch = pdu.whole(epoch), of_block = pdu.whole(block);
        return py::make_tuple(of_epoch, of_block, py::bytes(pdu.vector.contents), of_user);
    }

    [[noreturn]] static void throw_damaged(const std::string& fault, std::int64_t of_epoch,
                                           std::int64_t of_block, Index of_user)
    {
        PyErr_SetObject(PyExc_ValueError, py::make_tuple(fault, of_epoch, of_block, of_user).ptr());
        throw py::error_already_set();
    }

    // These three return what is wrong with a report, or no words.

    std::string fault_of_sizes(const Pdu& pdu) const
    {
        if (const auto given = pdu.real(bits); given != bit_count)
            return (given ? words("it has {:g} bits", *given) : "it gives no count of bits") +
                   ", and the link's feedback_bits is " +
                   (bit_count ? std::to_string(*bit_count) : "not set");
        for (const auto& [key, what, ours] :
             {std::tuple(subcarriers, "subcarriers", subcarrier_count),
              std::tuple(receive_antennas, "receive antennas", antenna_count)})
            if (const auto given = pdu.real(key, 1.0); given != ours)
                return words("its count of {} is {}, and the link has {}", what,
                             given ? words("{:g}", *given) : "not a number", ours);
        return {};
    }

    std::string take_bytes(const Pdu& pdu, py::object& out) const
    {
        if (pdu.vector.kind != Value::bytes || pdu.vector.size() != byte_count)
            return words("its bits are not a u8vector of {} bytes", byte_count);
        out = py::bytes(pdu.vector.contents);
        return {};
    }

    std::string take_samples(const Pdu& pdu, py::object& out) const
    {
        if (pdu.vector.kind != Value::samples)
            return "its samples are not a c32vector or a c64vector";
        if (pdu.vector.size() != antenna_count * pilots * subcarrier_count)
            return words("it has {} samples, and the link has {} pilots on {} subcarriers at {} "
                         "receive antennas",
                         pdu.vector.size(), pilots, subcarrier_count, antenna_count);
        const double noise = pdu.real(noise_variance, 1.0).value_or(0.0);
        if (!(1e-60 < noise && noise < 1e60))
            return "its noise_variance is not a real number between 1e-60 and 1e60";
        const Array samples = pdu.vector.to_array();
        if (!(Vector::Map(samples.data(), samples.size()).squaredNorm() <
              loudest * loudest * noise))
            return "its samples are not finite, or impossibly far above the noise";
        out = samples;
        return {};
    }
};

} // namespace feedback

void bind_feedback(py::module_& module)
{
    using feedback::Format;
    py::class_<Format>(module, "FeedbackFormat")
        .def(py::init<Index, Index, Index, Index, std::optional<std::int64_t>, std::optional<Index>,
                      Index>())
        .def("write_report", &Format::write_report)
        .def("write_acknowledgement", &Format::write_acknowledgement)
        .def("read", &Format::read);
}

} // namespace pilotloop::bindings
