#pragma once

#include <pilotloop/tracking/doppler/spectrum.h>

namespace pilotloop {

/// Mixes forecasts by how well they foretold samples that none of them had seen, as in stacked
/// regression. The same samples show the error of the mix, and whether it beats the filter.
class Stack {
public:
    /// The filter's forecast, and then those of the spectra.
    static constexpr int size = 1 + DopplerSpectrum::forecasts;
    using Weights = Eigen::Matrix<double, size, 1>;

    /// One report against the forecasts that were made for it, in units of its noise.
    struct Trial {
        Eigen::Matrix<double, size, size> gram = Eigen::Matrix<double, size, size>::Zero();
        Weights cross = Weights::Zero();
        double samples = 0.0, energy = 0.0, filter_error = 0.0, mixed_error = 0.0;

        /// `foretold` is what each forecast expected of the sample, and `by_filter` and `by_mix`
        /// what the filter's alone and the mix did.
        void add(Complex sample, const Eigen::Matrix<Complex, size, 1>& foretold, Complex by_filter,
                 Complex by_mix);
    };

    void add(const Trial& trial);
    /// Takes the error that some covariance expected in the last trial, without noise.
    void expect(double error);

    const Weights& weights() const { return weights_; }
    /// How far the mix is to replace the filter's forecast. It is 0 unless that is clearly worse.
    double share() const;
    /// The mix's error over that. It is known where share() is positive.
    double error_ratio() const;

    template <class Archive> void visit(Archive& archive)
    {
        archive(gram_, cross_, weights_, level_, filter_error_, mixed_error_, expected_error_,
                lead_variance_, trials_, expectations_);
    }

private:
    // Running means, of trials that are each divided by the level of their time.
    Eigen::Matrix<double, size, size> gram_ = Eigen::Matrix<double, size, size>::Zero();
    Weights cross_ = Weights::Zero(), weights_ = Weights::Unit(0);
    double level_ = 0.0, filter_error_ = 0.0, mixed_error_ = 0.0, expected_error_ = 0.0;
    double lead_variance_ = 0.0; // of the difference of the first two errors
    Block trials_ = 0, expectations_ = 0;
};

} // namespace pilotloop
