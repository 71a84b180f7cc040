// A user's data may be anything, so samples and symbols here need not be finite.
#include "arrays.h"

#include <pilotloop/linalg/small.h>
#include <pilotloop/sim/beam_trial.h>
#include <pilotloop/sim/echo_filters.h>
#include <pilotloop/sim/front_end.h>
#include <pilotloop/sim/gauss_markov.h>
#include <pilotloop/sim/gaussian_noise.h>
#include <pilotloop/sim/medium.h>
#include <pilotloop/sim/user_rates.h>

namespace pilotloop::bindings {
namespace {

using Noise = std::variant<GaussianNoise*, Array>; // a source, or the draws themselves
using FrameChannels = std::pair<Index, std::vector<SampleArray>>; // the first item, and each port's

Medium::Channels checked_channels(const Medium& medium, const std::vector<SampleArray>& ports)
{
    if (Index(ports.size()) != medium.ports())
        throw py::value_error("each port needs a channel");
    const Index antennas = medium.antennas();
    Medium::Channels channels;
    for (const SampleArray& gains : ports) {
        if (gains.ndim() < 1 || gains.ndim() > 2 || gains.size() == 0 ||
            gains.shape(gains.ndim() - 1) != antennas)
            throw py::value_error("the channel has the wrong shape");
        if (!std::isfinite(largest_power(gains.data(), gains.size())))
            throw py::value_error("the channel must be finite");
        channels.emplace_back(gains.data(), antennas, gains.size() / antennas, antennas);
    }
    return channels;
}

/// The ports' outputs, as one call fills them with a medium's samples and their noise.
class PortOutputs {
public:
    PortOutputs(Medium& medium, const std::vector<Noise>& noises,
                std::vector<SampleBuffer>& outputs)
        : medium_(medium), noises_(noises), outputs_(outputs)
    {
        if (Index(noises.size()) != medium.ports() || outputs.size() != noises.size())
            throw py::value_error("each port needs its noise and its output");
        for (const SampleBuffer& output : outputs)
            room_ = std::min<Index>(room_, output.size());
    }

    Index filled() const { return filled_; }

    void take_ready()
    {
        const Index count = std::min(medium_.ready(), room_ - filled_);
        for (Index port = 0; port < medium_.ports(); ++port)
            add_noise(noises_[port], medium_.received(port), count,
                      outputs_[port].mutable_data() + filled_);
        medium_.take(count);
        filled_ += count;
    }

private:
    void add_noise(const Noise& noise, const Sample* clean, Index count, Sample* out) const
    {
        if (const auto* source = std::get_if<GaussianNoise*>(&noise); source && *source)
            (*source)->add(clean, count, out);
        else if (const auto* draws = std::get_if<Array>(&noise);
                 draws && draws->size() >= filled_ + count)
            Samples::Map(out, count) = Samples::Map(clean, count) +
                                       Vector::Map(draws->data() + filled_, count).cast<Sample>();
        else
            throw py::value_error("each received sample needs one draw of noise");
    }

    Medium& medium_;
    const std::vector<Noise>& noises_;
    std::vector<SampleBuffer>& outputs_;
    Index room_ = std::numeric_limits<Index>::max(), filled_ = 0;
};

Index propagate(Medium& medium, const SampleBuffer& sent, const std::vector<FrameChannels>& frames,
                const std::vector<Noise>& noises, std::vector<SampleBuffer> buffers)
{
    const Index antennas = medium.antennas();
    if (sent.ndim() != 2 || sent.shape(1) != antennas)
        throw py::value_error("each row sent needs all the antennas");
    const Window<const Sample> items(sent.data(), antennas, sent.shape(0), antennas);
    PortOutputs outputs(medium, noises, buffers);
    const py::gil_scoped_release released;
    Index done = 0;
    const auto send_until = [&](Index end) {
        for (outputs.take_ready(); done < end; outputs.take_ready())
            done += medium.send(items.columns(done, end - done));
    };
    for (const auto& [start, channels] : frames) {
        if (start < done || start > items.cols)
            throw py::value_error("the channels must start in order, within the items sent");
        send_until(start);
        medium.start_frame(checked_channels(medium, channels));
    }
    send_until(items.cols);
    return outputs.filled();
}

SampleArray apply_front_end(TransmitFrontEnd& self, const SampleArray& sent)
{
    if (sent.ndim() != 2 || sent.shape(1) != self.antennas())
        throw py::value_error("each row sent needs all the antennas");
    SampleArray radiated({sent.shape(0), sent.shape(1)});
    Sample* const out = radiated.mutable_data();
    {
        const py::gil_scoped_release released;
        self.apply(sent.data(), sent.shape(0), out);
    }
    return radiated;
}

py::tuple convert_parts(EchoFilters& self, const Array& parts)
{
    SampleArray response({self.subcarriers(), self.antennas()});
    SampleArray filters({self.lags(), self.antennas()});
    self.convert(columns(parts, "the channel", self.antennas(), self.parts()),
                 filters.mutable_data(), response.mutable_data());
    return py::make_tuple(response, filters);
}

/// Each innermost row of `array` as a column, whatever its other axes.
In all_rows(const Array& array, const char* name, Index length, Index count)
{
    if (array.size() == 0 || array.size() != length * count)
        throw py::value_error(std::string(name) + " has the wrong shape");
    require_finite(array, name);
    return {array.data(), length, count, length};
}

/// A row for each user, as emulation.pyi lists it.
py::array_t<double> try_beams(const BeamTrial& trial, const Array& channel, const Array& weights,
                              const Array& estimate, const Array& noise, bool any_phase)
{
    const Index users = trial.users, layers = users * trial.streams;
    const Index width = trial.sent.rows(), length = trial.sent.cols() / layers;
    if (channel.ndim() != 4)
        throw py::value_error("the channel must have four axes");
    const Index antennas = channel.shape(3), receivers = channel.shape(1), own = receivers * width;
    if (receivers < trial.streams || receivers > SmallMatrix::MaxRowsAtCompileTime)
        throw py::value_error("the channel has too few or too many receive antennas");
    const In truth = all_rows(channel, "the channel", antennas, users * own);
    const In beams = all_rows(weights, "weights", antennas, layers * width);
    const In guess = all_rows(estimate, "the estimate", antennas, users * own);
    const In draws = all_rows(noise, "the noise", width, users * receivers * length);
    const auto scores =
        UserRates(users, width, any_phase)
            .score(truth, beams, guess, StreamCounts(users, trial.streams), trial.data_snr);
    constexpr Index fields = 10;
    py::array_t<double> rows({users, fields});
    for (Index user = 0; user < users; ++user) {
        const auto [data, bias] =
            trial.run(user, truth.columns(user * own, own), beams, guess.columns(user * own, own),
                      draws.columns(user * receivers * length, receivers * length));
        const UserScore& score = scores[user];
        const double bits = 2.0 * trial.streams * width * (length - trial.references);
        const std::array<double, fields> row{
            score.beam_snr,  score.perfect_snr,       score.nmse, data.signal,
            data.distortion, double(data.bit_errors), bits,       bias,
            score.rate,      score.perfect_rate};
        std::copy(row.begin(), row.end(), rows.mutable_data(user));
    }
    return rows;
}

} // namespace

void bind_emulation(py::module_& module)
{
    py::class_<GaussianNoise>(module, "GaussianNoise")
        .def(py::init<std::uint64_t, double, double>(), py::arg(), py::arg(),
             py::arg("gain") = 1.0);
    py::class_<TransmitFrontEnd>(module, "TransmitFrontEnd")
        .def(py::init([](const Array& image, const Array& leakage,
                         const std::vector<double>& saturation,
                         const std::vector<double>& smoothness) {
            return TransmitFrontEnd(flattened(image), flattened(leakage),
                                    RealVector::Map(saturation.data(), saturation.size()),
                                    RealVector::Map(smoothness.data(), smoothness.size()));
        }))
        .def("apply", &apply_front_end);
    py::class_<Medium>(module, "Medium")
        .def_property_readonly("ready", &Medium::ready)
        .def("propagate", &propagate, py::arg(), py::arg(), py::arg(), py::arg().noconvert());
    py::class_<SymbolMedium, Medium>(module, "SymbolMedium").def(py::init<Index, Index>());
    py::class_<EchoMedium, Medium>(module, "EchoMedium")
        .def(py::init<Index, Index, Index, Index>());
    py::class_<EchoFilters>(module, "EchoFilters")
        .def(py::init([](const Array& shapes, const Array& skews, Index first_lag,
                         Index subcarriers, Index fft_size) {
            return EchoFilters(to_matrix(shapes, "shapes"), columns(skews, "skews").eigen(),
                               first_lag, subcarriers, fft_size);
        }))
        .def_property_readonly("lags", &EchoFilters::lags)
        .def("convert", &convert_parts);
    py::class_<GaussMarkov>(module, "GaussMarkov")
        .def(py::init([](const Basis& basis, const Array& amplitudes, const Array& past) {
            return GaussMarkov(basis, columns(amplitudes, "amplitudes", basis.rank()).eigen(),
                               columns(past, "the past", amplitudes.size()).eigen());
        }))
        .def("step", [](GaussMarkov& self, const Fading& fading, const Array& drive) {
            if (fading.order() != self.order())
                throw py::value_error("the fading must keep its order");
            const Index echoes = self.echoes(), antennas = self.basis().antennas();
            Array channel({echoes, antennas});
            self.step(fading, columns(drive, "the drive", echoes * self.basis().rank(), 1),
                      writable(channel));
            return channel;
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

    py::class_<BeamTrial>(module, "BeamTrial")
        .def(py::init([](const Array& sent, Index references, double snr, bool measure,
                         Index streams) {
                 if (sent.ndim() != 3 || references < Index(measure) || references >= sent.shape(1))
                     throw py::value_error(
                         "what is sent needs three axes, its references and data");
                 const Index layers = sent.shape(0);
                 if (streams < 1 || layers % streams)
                     throw py::value_error("each user must have the same count of streams");
                 const In symbols =
                     all_rows(sent, "what is sent", sent.shape(2), layers * sent.shape(1));
                 return BeamTrial{layers / streams, streams, symbols.eigen(),
                                  references,       snr,     measure};
             }),
             py::arg(), py::arg(), py::arg(), py::arg(), py::arg("streams") = 1)
        .def("run", &try_beams);
}

} // namespace pilotloop::bindings
