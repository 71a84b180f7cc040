// A user's data may be anything, so samples and symbols here need not be finite.
#include "arrays.h"

#include <pilotloop/sim/emulation.h>

namespace pilotloop::bindings {
namespace {

using Samples = py::array_t<Sample, py::array::c_style>;

In as_column(const Array& array) { return {array.data(), array.size(), 1, array.size()}; }

} // namespace

void bind_emulation(py::module_& module)
{
    module.def(
        "propagate",
        [](const Samples& sent, const Array& channel, const Array& noise, double amplitude,
           Samples& heard) {
            if (sent.ndim() != 2 || heard.size() != sent.shape(0) || noise.size() != heard.size())
                throw py::value_error("each sample heard needs one row sent and one draw of noise");
            const Index count = sent.shape(0), antennas = sent.shape(1);
            propagate({sent.data(), antennas, count, antennas},
                      columns(channel, "the channel", antennas, 1), as_column(noise), amplitude,
                      heard.mutable_data());
        },
        py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert());

    module.def("against_truth", [](const Array& channel, const Array& weights,
                                   const Array& estimate, double data_snr, bool any_phase) {
        const In truth = columns(channel, "the channel", any, 1);
        const TruthScore score =
            against_truth(truth, columns(weights, "weights", truth.rows, 1),
                          columns(estimate, "the estimate", truth.rows, 1), any_phase);
        return std::tuple(data_snr * score.beam_gain, data_snr * score.perfect_gain, score.nmse);
    });

    module.def("against_data", [](const Array& sent, const Array& equalised, Complex gain) {
        if (sent.size() != equalised.size())
            throw py::value_error("there must be as many symbols equalised as sent");
        const DataScore score = against_data(as_column(sent), as_column(equalised), gain);
        return std::tuple(score.signal, score.distortion, score.bit_errors, 2 * sent.size());
    });
}

} // namespace pilotloop::bindings
