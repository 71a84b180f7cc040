#include "arrays.h"

#include <pilotloop/air/header_code.h>

namespace pilotloop::bindings {
namespace {

using Place = std::tuple<double, double, double>;
using Bits = py::array_t<std::uint8_t, py::array::c_style | py::array::forcecast>;
using Indices = py::array_t<Index, py::array::c_style | py::array::forcecast>;
constexpr Index longest_frame = Index{1} << 23; // samples

Alignment alignment(const Place& place)
{
    const auto [start, step, frequency] = place;
    if (!(std::abs(start) < 1e12 && step >= 1.0 && step <= 128.0 && std::abs(frequency) <= 1.0))
        throw py::value_error("the start, step or frequency is out of range");
    return {start, step, frequency};
}

Place place(const Alignment& at) { return {at.start, at.step, at.frequency}; }

Known known(const Array& symbols, const Bits& branches)
{
    Known both{columns(symbols, "symbols", branches.size(), 1).eigen().col(0),
               {branches.data(), branches.data() + branches.size()}};
    if (both.branches.size() < 2 * branch_count ||
        *std::max_element(both.branches.begin(), both.branches.end()) >= branch_count)
        throw py::value_error("there must be 8 known symbols or more, on branches 0 to 3");
    return both;
}

} // namespace

void bind_air(py::module_& module)
{
    py::class_<Pulse>(module, "Pulse")
        .def(py::init<Index>())
        .def_property_readonly("peak_gain", &Pulse::peak_gain)
        .def("shape",
             [](const Pulse& self, const Array& sent, const Array& rows, const Indices& beam_of) {
                 const In symbols = columns(sent, "symbols", beam_of.size(), 1);
                 const In beams = columns(rows, "beams");
                 const auto [least, most] =
                     std::minmax_element(beam_of.data(), beam_of.data() + symbols.rows);
                 if (*least < 0 || *most >= beams.cols)
                     throw py::value_error("a symbol's beam is out of range");
                 const Index count =
                     (symbols.rows + 2 * Pulse::half_span) * self.samples_per_symbol();
                 py::array_t<Sample> samples({count, beams.rows});
                 self.shape(symbols, beams, beam_of.data(),
                            {samples.mutable_data(), beams.rows, count, beams.rows});
                 return samples;
             })
        .def("match",
             [](const Pulse& self, const Array& samples, const Place& at, Index count) {
                 if (count < 1 || count > longest_frame)
                     throw py::value_error("count is out of range");
                 const In heard = columns(samples, "samples", any, 1);
                 return to_flat_array(self.match(heard, alignment(at), count));
             })
        .def("search",
             [](const Pulse& self, const Array& samples, const Array& symbols, const Bits& branches,
                double from, double length, double least_explained) {
                 if (!(std::abs(from) < 1e12 && length >= 1.0 && length <= longest_frame))
                     throw py::value_error("the span to search is out of range");
                 const In heard = columns(samples, "samples", any, 1);
                 const Known wanted = known(symbols, branches);
                 std::vector<Place> places;
                 without_gil([&] {
                     for (const Alignment& at :
                          search(self, heard, wanted, from, length, least_explained))
                         places.push_back(place(at));
                 });
                 return places;
             })
        .def("refine", [](const Pulse& self, const Array& samples, const Array& symbols,
                          const Bits& branches, const Place& at, int iterations) {
            const Match match = refine(self, columns(samples, "samples", any, 1),
                                       known(symbols, branches), alignment(at), iterations);
            return py::make_tuple(place(match.at), match.explained, match.noise,
                                  to_flat_array(match.gains));
        });

    py::class_<HeaderCode>(module, "HeaderCode")
        .def(py::init([](const Array& scrambler) {
            return HeaderCode(columns(scrambler, "scrambler", any, 1).eigen().col(0));
        }))
        .def("encode",
             [](const HeaderCode& self, const py::bytes& bytes, const Array& preamble) {
                 const In first = columns(preamble, "preamble", any, 1);
                 Array symbols(first.rows + self.length());
                 const Out both = writable(symbols);
                 both.eigen().topRows(first.rows) = first.eigen();
                 self.encode(bytes, both.block(first.rows, 0, self.length(), 1));
                 return symbols;
             })
        .def("decode", [](const HeaderCode& self, const Array& heard, const Array& gains) {
            return py::bytes(self.decode(columns(heard, "symbols", self.length(), 1),
                                         columns(gains, "gains", branch_count, 1)));
        });

    module.def("peak", [](const Array& symbols) {
        return std::sqrt(columns(symbols, "symbols").eigen().cwiseAbs2().maxCoeff());
    });
}

} // namespace pilotloop::bindings
