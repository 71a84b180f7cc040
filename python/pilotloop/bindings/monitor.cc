// The bytes of the blocks' private messages. A layout has a letter a field: i for an integer, f for
// a real number, and a for a complex array, which is stored as its length and then its entries.
#include "arrays.h"

#include <cstring>
#include <optional>

namespace pilotloop::bindings {
namespace {

template <class Value> void append(std::string& body, const Value* values, std::size_t count = 1)
{
    body.append(reinterpret_cast<const char*>(values), count * sizeof(Value));
}

py::bytes pack_records(std::string_view layout, const std::vector<py::tuple>& records)
{
    std::string body;
    for (const py::tuple& record : records) {
        if (record.size() != layout.size())
            throw py::value_error("a record has the wrong number of fields");
        for (std::size_t field = 0; field < layout.size(); ++field) {
            if (layout[field] == 'i') {
                const auto whole = record[field].cast<std::int64_t>();
                append(body, &whole);
            } else if (layout[field] == 'f') {
                const auto real = record[field].cast<double>();
                append(body, &real);
            } else {
                const auto array = record[field].cast<Array>();
                const std::int64_t length = array.size();
                append(body, &length);
                append(body, array.data(), array.size());
            }
        }
    }
    return body;
}

struct Reader {
    std::string_view rest;

    const char* take(std::size_t count, std::size_t size)
    {
        if (count > rest.size() / size)
            throw py::value_error("it is cut short");
        return std::exchange(rest, rest.substr(count * size)).data();
    }

    template <class Value> Value scalar()
    {
        Value value;
        std::memcpy(&value, take(1, sizeof value), sizeof value);
        if (!std::isfinite(value))
            throw py::value_error("it is not finite");
        return value;
    }

    Array array(std::optional<Index> expected)
    {
        const auto length = scalar<std::int64_t>();
        if (expected && length != *expected)
            throw py::value_error("it is for a link of another size");
        const char* entries = take(length, sizeof(Complex));
        Array values(length);
        std::memcpy(values.mutable_data(), entries, values.nbytes());
        if (expected && !is_finite(values))
            throw py::value_error("it is not finite");
        return values;
    }
};

py::list unpack_records(std::string_view layout, std::string_view body,
                        const std::vector<std::optional<Index>>& lengths)
{
    Reader reader{body};
    py::list records;
    do {
        py::tuple record(layout.size());
        for (std::size_t field = 0, arrays = 0; field < layout.size(); ++field) {
            if (layout[field] == 'i')
                record[field] = reader.scalar<std::int64_t>();
            else if (layout[field] == 'f')
                record[field] = reader.scalar<double>();
            else
                record[field] = reader.array(lengths.at(arrays++));
        }
        records.append(record);
    } while (!layout.empty() && !reader.rest.empty());
    return records;
}

} // namespace

void bind_monitor(py::module_& module)
{
    module.def("pack_records", &pack_records);
    module.def("unpack_records", &unpack_records);
}

} // namespace pilotloop::bindings
