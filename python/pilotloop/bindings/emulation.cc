// A user's data may be anything, so samples and symbols here need not be finite.
#include "arrays.h"

#include <pilotloop/sim/emulation.h>
#include <pilotloop/sim/gauss_markov.h>
#include <pilotloop/sim/propagation.h>
#include <pilotloop/tracking/layout.h>
#include <pilotloop/tracking/shrinkage.h>

namespace pilotloop::bindings {
namespace {

using SampleBuffer = py::array_t<Sample, py::array::c_style>;
using Noise = std::variant<GaussianNoise*, Array>; // a source, or the draws themselves

std::vector<ChannelSpan> channel_spans(const std::vector<std::pair<Index, Array>>& given,
                                       Index antennas, Index count)
{
    std::vector<ChannelSpan> spans;
    for (const auto& [start, gains] : given) {
        if (start < (spans.empty() ? 0 : spans.back().start) || start > count)
            throw py::value_error("the channels must start in order, within the items sent");
        spans.push_back({start, columns(gains, "the channel", antennas).eigen().cast<Sample>()});
    }
    return spans;
}

void emulate(const SampleBuffer& sent, const std::vector<std::pair<Index, Array>>& channels,
             const Noise& noise, SampleBuffer& heard, Medium* medium)
{
    const Index count = heard.size();
    if (sent.ndim() != 2 || sent.shape(0) > count)
        throw py::value_error("each row sent needs one sample heard");
    const auto* source = std::get_if<GaussianNoise*>(&noise);
    if (source ? !*source : std::get<Array>(noise).size() != count)
        throw py::value_error("each sample heard needs one draw of noise");
    const Index rows = sent.shape(0), antennas = sent.shape(1);
    const std::vector<ChannelSpan> spans = channel_spans(channels, antennas, rows);
    if (medium && medium->antennas() != antennas)
        throw py::value_error("the medium has another count of antennas");
    SymbolMedium fresh(antennas);
    Sample* out = heard.mutable_data();
    without_gil([&] {
        if (source)
            (*source)->fill(out, count);
        else
            std::copy_n(std::get<Array>(noise).data(), count, out);
        propagate(medium ? *medium : fresh, {sent.data(), antennas, rows, antennas}, spans, out);
    });
}

In as_column(const Array& array) { return {array.data(), array.size(), 1, array.size()}; }

} // namespace

void bind_emulation(py::module_& module)
{
    py::class_<GaussianNoise>(module, "GaussianNoise").def(py::init<std::uint64_t, double>());
    py::class_<Medium>(module, "Medium");
    py::class_<SymbolMedium, Medium>(module, "SymbolMedium").def(py::init<Index>());
    py::class_<EchoMedium, Medium>(module, "EchoMedium").def(py::init<Index>());
    py::class_<GaussMarkov>(module, "GaussMarkov")
        .def(py::init([](const Basis& basis, const Array& amplitudes, const Array& past) {
            return GaussMarkov(basis, columns(amplitudes, "amplitudes", basis.rank(), 1).eigen(),
                               columns(past, "the past", basis.rank()).eigen());
        }))
        .def("step", [](GaussMarkov& self, const Fading& fading, const Array& drive) {
            if (fading.order() != self.order())
                throw py::value_error("the fading must keep its order");
            Array channel(self.basis().antennas());
            self.step(fading, columns(drive, "the drive", self.basis().rank(), 1),
                      writable(channel));
            return channel;
        });
    module.def("rows_to_antennas", [](const Basis& basis, const Array& rows) {
        if (rows.ndim() != 2 || rows.shape(1) != basis.rank())
            throw py::value_error("each row needs one coordinate for each of the basis's vectors");
        const Index count = rows.shape(0), antennas = basis.antennas();
        Array channels({count, antennas});
        const Out out(channels.mutable_data(), antennas, count, antennas);
        without_gil(
            [&] { basis.to_antennas({rows.data(), basis.rank(), count, basis.rank()}, out); });
        return channels;
    });
    module.def("product", [](const Array& left, const Array& right) {
        if (left.ndim() != 2 || right.ndim() != 2 || left.shape(1) != right.shape(0))
            throw py::value_error("a product needs two matrices whose inner sizes agree");
        const Index rows = left.shape(0), inner = left.shape(1), cols = right.shape(1);
        Array result({rows, cols});
        multiply({right.data(), cols, inner, cols}, {left.data(), inner, rows, inner},
                 {result.mutable_data(), cols, rows, cols});
        return result;
    });
    module.def("find_layout", [](const Array& covariance) {
        const Matrix matrix = to_square(covariance, "covariance");
        const Layout layout = find_layout(matrix);
        return std::tuple(layout.lines, layout.length, layout.polarisations, layout.interleaved,
                          Shrinkage(matrix).line_likeness());
    });
    module.def("propagate", &emulate, py::arg(), py::arg(), py::arg(), py::arg().noconvert(),
               py::arg() = py::none());

    module.def("against_truth", [](const Array& channel, const Array& weights,
                                   const Array& estimate, double data_snr, bool any_phase) {
        const In truth = columns(channel, "the channel");
        const TruthScore score =
            against_truth(truth, columns(weights, "weights", truth.rows, truth.cols),
                          columns(estimate, "the estimate", truth.rows, truth.cols), any_phase);
        return std::tuple(data_snr * score.beam_gain, data_snr * score.perfect_gain, score.nmse);
    });

    py::class_<BeamTrial>(module, "BeamTrial")
        .def(py::init([](const Array& references, const Array& data, double snr, bool measure) {
            return BeamTrial{Vector::Map(references.data(), references.size()),
                             columns(data, "data").eigen(), snr, measure};
        }))
        .def("run", [](const BeamTrial& self, const Array& channel, const Array& weights,
                       const Array& estimate, const Array& noise) {
            const Index width = self.data.rows(),
                        length = self.references.size() + self.data.cols();
            const In truth = columns(channel, "the channel", any, width);
            const auto [score, bias] =
                self.run(truth, columns(weights, "weights", truth.rows, width),
                         columns(estimate, "the estimate", truth.rows, width),
                         columns(noise, "the noise", width, length));
            return std::tuple(score.signal, score.distortion, score.bit_errors,
                              2 * self.data.size(), bias);
        });

    module.def("against_data", [](const Array& sent, const Array& equalised, const Array& gains) {
        if (sent.size() != equalised.size())
            throw py::value_error("there must be as many symbols equalised as sent");
        const DataScore score =
            against_data(as_column(sent), as_column(equalised), as_column(gains));
        return std::tuple(score.signal, score.distortion, score.bit_errors, 2 * sent.size());
    });
}

} // namespace pilotloop::bindings
