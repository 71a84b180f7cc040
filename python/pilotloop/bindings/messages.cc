// Messages and tags between Python's values and PMT.
#include "pmt_serial.h"

namespace pilotloop::bindings {
namespace {

py::bytes serialise_pmt(const py::dict& numbers, const std::optional<py::bytes>& items)
{
    pmt::Serialiser out;
    if (items)
        out.put(pmt::pair);
    for (const auto& [name, value] : numbers) {
        out.key(name.cast<std::string_view>());
        if (py::isinstance<py::bool_>(value))
            out.put(value.cast<bool>() ? pmt::yes : pmt::no);
        else if (PyIndex_Check(value.ptr()))
            out.put_integer(value.cast<std::int64_t>());
        else
            out.put_real(value.cast<double>());
    }
    out.put(pmt::nil);
    if (items)
        out.put_vector(std::string_view(*items));
    return out.bytes();
}

py::dict parse_dictionary(std::string_view serial)
{
    py::dict numbers;
    pmt::Parser in(serial, "the PMT is not a dictionary");
    in.dictionary([&](std::string_view name, const pmt::Value& value) {
        const auto key = py::reinterpret_steal<py::object>(
            PyUnicode_DecodeLatin1(name.data(), name.size(), nullptr));
        if (numbers.contains(key))
            return;
        if (value.kind == pmt::Value::floating)
            numbers[key] = value.number.real();
        else if (value.kind == pmt::Value::integer || value.kind == pmt::Value::boolean)
            numbers[key] = value.whole;
        else
            numbers[key] = py::none();
    });
    return numbers;
}

/// Several gains follow their RMS, so that the tag of a flat link is the start of every tag.
py::bytes serialise_block_tag(std::int64_t epoch, std::int64_t block, const py::object& gain)
{
    const bool has_several = py::isinstance<py::array>(gain);
    pmt::Serialiser out;
    out.put(pmt::tuple);
    out.put<4>(has_several ? 4 : 3);
    out.put_integer(epoch);
    out.put_integer(block);
    if (has_several) {
        const Array gains = Array::check_(gain) ? py::reinterpret_borrow<Array>(gain) : Array(gain);
        const double power = Vector::Map(gains.data(), gains.size()).squaredNorm();
        out.put_complex(std::sqrt(power / gains.size()));
        out.put_vector(gains.data(), gains.size());
    } else {
        out.put_complex(gain.cast<Complex>());
    }
    return out.bytes();
}

py::tuple parse_block_tag(Index position, std::string_view serial)
{
    pmt::Parser in(serial, "a pilotloop_block tag must be a tuple of epoch, block and gain");
    in.require(in.number() == pmt::tuple);
    const bool has_several = in.number<4>() > 3;
    const pmt::Value epoch = in.value(), block = in.value(), gain = in.value();
    in.require(epoch.kind == pmt::Value::integer && block.kind == pmt::Value::integer);
    if (!has_several) {
        in.require(gain.is_real() || gain.kind == pmt::Value::imaginary);
        return py::make_tuple(position, epoch.whole, block.whole, gain.number);
    }
    const pmt::Value gains = in.value();
    in.require(gains.kind == pmt::Value::samples);
    return py::make_tuple(position, epoch.whole, block.whole, gains.to_array());
}

/// Python's PMT takes and gives a blob's memory as a capsule.
py::object with_capsule(const py::function& make_blob, const py::buffer& bytes)
{
    const py::buffer_info memory = bytes.request();
    if (memory.ndim != 1 || memory.strides[0] != 1)
        throw py::value_error("a blob is made of bytes in a row");
    return make_blob(py::capsule(memory.ptr), memory.size);
}

py::array blob_view(const py::object& blob, const py::capsule& data, Index size)
{
    return py::array_t<std::uint8_t>(size, data.get_pointer<std::uint8_t>(), blob);
}

} // namespace

void bind_messages(py::module_& module)
{
    module.def("serialise_pmt", &serialise_pmt);
    module.def("parse_dictionary", &parse_dictionary);
    module.def("serialise_block_tag", &serialise_block_tag);
    module.def("parse_block_tag", &parse_block_tag);
    module.def("with_capsule", &with_capsule);
    module.def("blob_view", &blob_view);
}

} // namespace pilotloop::bindings
