// PMT's serial form (GNU Radio's pmt_serialize.cc).
//
// Calls from Python into PMT are slow, and through this form a whole message takes only one. Each
// value is a tag byte and then its contents, in big-endian order.
#pragma once

#include "arrays.h"

#include <climits>
#include <cstring>

namespace pilotloop::bindings::pmt {

// As in pmt_serial_tags.h.
enum Tag {
    yes,
    no,
    symbol,
    int32,
    real,
    complex,
    nil,
    pair,
    list,
    dict,
    uniform,
    u64,
    tuple,
    int64
};
enum Items { u8 = 0, c32 = 10, c64 = 11 };
constexpr std::size_t item_sizes[] = {1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16};

template <class To, class From> To bit_cast(From from)
{
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

template <int Size> void store(std::uint64_t number, char* to)
{
    for (int at = 0; at < Size; ++at)
        to[at] = char(number >> 8 * (Size - 1 - at));
}

template <int Size> std::uint64_t load(const char* from)
{
    std::uint64_t number = 0;
    for (int at = 0; at < Size; ++at)
        number |= std::uint64_t(std::uint8_t(from[at])) << 8 * (Size - 1 - at);
    return number;
}

class Serialiser {
public:
    Serialiser() { bytes_.reserve(1024); }
    py::bytes bytes() const { return bytes_; }

    template <int Size = 1> void put(std::uint64_t number)
    {
        char bytes[Size];
        store<Size>(number, bytes);
        bytes_.append(bytes, Size);
    }

    void put_integer(std::int64_t whole)
    {
        if (whole == std::int32_t(whole)) {
            put(int32);
            put<4>(whole);
        } else {
            put(whole <= LONG_MAX ? int64 : u64); // PMT's integer has only 32 bits on some systems
            put<8>(whole);
        }
    }

    void put_real(double number)
    {
        put(real);
        put<8>(bit_cast<std::uint64_t>(number));
    }

    void put_complex(Complex number)
    {
        put(complex);
        put<8>(bit_cast<std::uint64_t>(number.real()));
        put<8>(bit_cast<std::uint64_t>(number.imag()));
    }

    /// Starts a dictionary's next entry, whose value must follow. A `nil` ends the dictionary.
    Serialiser& key(std::string_view name)
    {
        put<5>(std::uint64_t{dict} << 32 | pair << 24 | symbol << 16 | name.size());
        bytes_ += name;
        return *this;
    }

    void put_vector(std::string_view bytes)
    {
        start_vector(u8, bytes.size());
        bytes_ += bytes;
    }

    template <class Real> void put_vector(const std::complex<Real>* samples, Index count)
    {
        start_vector(c32, count);
        bytes_.resize(bytes_.size() + 8 * count);
        char* const to = bytes_.data() + bytes_.size() - 8 * count;
        const auto* parts = reinterpret_cast<const Real*>(samples);
        for (Index at = 0; at < 2 * count; ++at)
            store<4>(bit_cast<std::uint32_t>(float(parts[at])), to + 4 * at);
    }

private:
    void start_vector(Items items, Index count)
    {
        put<2>(uniform << 8 | items);
        put<4>(count);
        put(0); // bytes of padding
    }

    std::string bytes_;
};

/// One value that was read. It points into the serial form.
struct Value {
    enum Kind { absent, other, boolean, integer, floating, imaginary, text, bytes, samples };

    Kind kind = absent;
    std::int64_t whole = 0;         ///< of a boolean or an integer, capped at the largest
    Complex number = 0.0;           ///< of an integer, or of either kind that follows it
    std::string_view contents = {}; ///< of the rest
    std::size_t item_size = 1;

    bool is_real() const { return kind == integer || kind == floating; }
    Index size() const { return contents.size() / item_size; }

    /// Of samples.
    void copy_to(Complex* out) const
    {
        auto* parts = reinterpret_cast<double*>(out);
        const char* const from = contents.data();
        for (Index at = 0, count = 2 * size(); at < count; ++at)
            parts[at] = item_size == sizeof(Sample)
                            ? bit_cast<float>(std::uint32_t(load<4>(from + 4 * at)))
                            : bit_cast<double>(load<8>(from + 8 * at));
    }

    Array to_array() const
    {
        Array array(size());
        copy_to(array.mutable_data());
        return array;
    }
};

/// It takes any bytes, and raises ValueError with its `complaint` if they are of another kind.
class Parser {
public:
    Parser(std::string_view serial, const char* complaint) : rest_(serial), complaint_(complaint) {}

    void require(bool holds) const
    {
        if (!holds)
            throw py::value_error(complaint_);
    }

    template <int Size = 1> std::uint64_t number() { return load<Size>(take(Size).data()); }

    /// A container is skipped, with all that it holds.
    Value value()
    {
        std::uint64_t nested = 0;
        const Value result = item(nested);
        while (nested > 0)
            item(--nested);
        return result;
    }

    /// Calls on_entry(name, value) for each entry whose key is a symbol. A dictionary is a list of
    /// pairs, and before GNU Radio 3.9 it had no tag of its own.
    template <class OnEntry> void dictionary(OnEntry&& on_entry)
    {
        for (auto tag = number(); tag != nil; tag = number()) {
            require((tag == dict || tag == pair) && number() == pair);
            const Value key = value(), entry = value();
            if (key.kind == Value::text)
                on_entry(key.contents, entry);
        }
    }

private:
    std::string_view take(std::uint64_t size)
    {
        require(size <= rest_.size());
        const std::string_view taken = rest_.substr(0, size);
        rest_.remove_prefix(size);
        return taken;
    }

    double floating() { return bit_cast<double>(number<8>()); }
    static Value integer(std::int64_t whole) { return {Value::integer, whole, double(whole)}; }

    Value uniform_vector()
    {
        const auto items = number(), count = number<4>();
        require(items < std::size(item_sizes));
        take(number()); // the padding
        const auto kind = items == u8                    ? Value::bytes
                          : items == c32 || items == c64 ? Value::samples
                                                         : Value::other;
        return {kind, 0, 0.0, take(count * item_sizes[items]), item_sizes[items]};
    }

    /// Reads one tag and its contents. A container adds its count of values to `nested`.
    Value item(std::uint64_t& nested)
    {
        switch (const auto tag = number()) {
        case yes:
        case no:
            return {Value::boolean, tag == yes};
        case int32:
            return integer(std::int32_t(number<4>()));
        case int64:
            return integer(number<8>());
        case u64:
            return integer(std::min<std::uint64_t>(number<8>(), INT64_MAX));
        case real:
            return {Value::floating, 0, floating()};
        case complex:
            return {Value::imaginary, 0, Complex{floating(), floating()}};
        case uniform:
            return uniform_vector();
        case symbol:
            return {Value::text, 0, 0.0, take(number<2>())};
        case pair:
        case dict:
            nested += 2;
            break;
        case list:
        case tuple:
            nested += number<4>();
            break;
        default:
            require(tag == nil);
        }
        return {Value::other};
    }

    std::string_view rest_;
    const char* complaint_;
};

} // namespace pilotloop::bindings::pmt
