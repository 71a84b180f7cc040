#include "arrays.h"

#include <pilotloop/precoding/precoder.h>
#include <pilotloop/tracking/learning/calibration.h>
#include <pilotloop/tracking/learning/layout.h>
#include <pilotloop/tracking/learning/shrinkage.h>

namespace pilotloop::bindings {
namespace {

/// Of rows that each hold `channels` vectors over the antennas, whose phases are taken out.
py::list learn_correlations(const Array& rows, Index channels, Index antennas, bool any_phase)
{
    if (channels < 1 || antennas < 1)
        throw std::invalid_argument("there must be channels and antennas");
    const In blocks = columns(rows, "rows", channels * antennas);
    const Vector phasors = Vector::Ones(antennas);
    DopplerSpectra spectra(antennas, 0);
    without_gil([&] {
        for (Index channel = 0; channel < channels; ++channel)
            spectra.start(channel);
        for (Index block = 0; block < blocks.cols; ++block)
            spectra.add({&blocks(0, block), antennas, channels, antennas}, phasors, any_phase);
    });
    py::list all;
    for (Index channel = 0; channel < channels; ++channel)
        all.append(to_rows(spectra.correlations(channel)));
    return all;
}

} // namespace

void bind_tracking(py::module_& module)
{
    py::class_<Fading>(module, "Fading")
        .def_static(
            "from_reflections",
            [](const Array& k) { return Fading::from_reflections(to_vector(k, "reflections")); })
        .def_static(
            "from_coefficients",
            [](const Array& a) { return Fading::from_coefficients(to_vector(a, "coefficients")); })
        .def_static("smooth", &smooth_fading)
        .def_property_readonly(
            "coefficients", [](const Fading& self) { return to_flat_array(self.coefficients()); })
        .def_property_readonly("order", &Fading::order)
        .def_property_readonly("innovation", &Fading::innovation)
        .def("correlations",
             [](const Fading& self, std::uint32_t length) {
                 return to_flat_array(self.correlations(length));
             })
        .def(pickling<Fading>());

    py::class_<Basis>(module, "Basis")
        .def(py::init<Index>())
        .def(py::init([](const Array& vectors) { return Basis(to_matrix(vectors, "basis")); }))
        .def("to_antennas", [](const Basis& self, const Array& coordinates) {
            const In rows = columns(coordinates, "coordinates", self.rank());
            Array channels = coordinates.ndim() == 1 ? Array(self.antennas())
                                                     : Array({rows.cols, self.antennas()});
            const Out out = writable(channels);
            without_gil([&] { self.to_antennas(rows, out); });
            return channels;
        });

    py::enum_<BeamRule>(module, "BeamRule")
        .value("snr", BeamRule::snr)
        .value("gain", BeamRule::gain)
        .value("sweep", BeamRule::sweep)
        .value("off", BeamRule::sweep);

    py::class_<Estimator>(module, "Estimator")
        .def(py::init([](const Basis& basis, const Array& taps, Index combs,
                         const std::vector<Array>& covariances, const Fading& fading,
                         const Array& first_beam, bool learn, bool track_phase,
                         double noise_variance, bool unknown_gain,
                         std::optional<double> outside_power, Index receive_antennas, Index user,
                         Index most_taps, Block delay, const Array& antenna_phasors,
                         const std::vector<Array>& doppler_correlations) {
            std::vector<Dynamics> dynamics;
            for (const Array& covariance : covariances)
                dynamics.emplace_back(to_matrix(covariance, "covariance"), fading);
            std::vector<Matrix> correlations;
            for (const Array& each : doppler_correlations)
                correlations.push_back(
                    columns(each, "correlations", 2 * basis.antennas(), DopplerSpectrum::model_lags)
                        .eigen());
            if (!correlations.empty() && correlations.size() != covariances.size())
                throw std::invalid_argument("give correlations for every tap, or for none");
            return Estimator(basis, Band(to_matrix(taps, "taps"), combs), std::move(dynamics),
                             to_vector(first_beam, "the first beam"),
                             {learn, track_phase, noise_variance, unknown_gain, outside_power,
                              receive_antennas, user, most_taps,
                              to_vector(antenna_phasors, "the phasors"), delay, correlations});
        }));

    module.def("find_layout", [](const Array& covariance) {
        const Matrix matrix = to_square(covariance, "covariance");
        const Layout layout = find_layout(matrix);
        return std::tuple(layout.lines, layout.length, layout.polarisations, layout.interleaved,
                          Shrinkage(matrix).line_likeness());
    });
    module.def("find_phasors", [](const std::vector<Array>& covariances) {
        std::vector<Matrix> matrices;
        for (const Array& covariance : covariances)
            matrices.push_back(to_square(covariance, "covariance"));
        const auto differs = [&](const Matrix& each) { return each.rows() != matrices[0].rows(); };
        if (matrices.empty() || std::any_of(matrices.begin(), matrices.end(), differs))
            throw std::invalid_argument("give one covariance or more, all of one size");
        return to_flat_array(find_phasors({matrices.begin(), matrices.end()}));
    });
    module.attr("MODEL_LAGS") = DopplerSpectrum::model_lags;
    module.def("learn_correlations", &learn_correlations);
    module.def("shrink", [](const Array& covariance, double line_share, double floor) {
        const Matrix matrix = to_square(covariance, "covariance");
        Matrix shrunk(matrix.rows(), matrix.cols());
        Shrinkage(matrix).apply(line_share, floor, shrunk);
        return to_array(shrunk);
    });
}

} // namespace pilotloop::bindings
