// Loops over a stream's samples, on the vector kernels.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

using Samples = Eigen::VectorXcf;

// The next four round a column the same way however many are asked for at once.

/// Column n of `out` becomes signal[n] beam.
void outer(const Sample* signal, const Sample* beam, Window<Sample> out);
/// Column n of `out` gains signal[n] beam.
void add_outer(const Sample* signal, const Sample* beam, Window<Sample> out);
/// out[n] gains the sum over k of columns(k, n) gains[k].
void add_combined(Window<const Sample> columns, const Sample* gains, Sample* out);

/// Column n of `out` becomes phasors[n] times column n of `in`, for each column of `in`.
void rotate_columns(Window<const Sample> in, const Sample* phasors, Window<Sample> out);
/// out[n] = a[n] b[n]. `out` may be `a`.
void multiply_samples(const Sample* a, const Sample* b, Index count, Sample* out);
/// out[n] = keep out[n] + the sum over k of a(n, k) conj(b(n, k)), for a multiple of 16 rows.
void add_products(Window<const Sample> a, Window<const Sample> b, Sample* out, float keep = 1.0f);
/// The largest squared modulus, or NaN if there is one.
float largest_power(const Sample* samples, Index count);

/// out[n] = the sum over k of in[n + k] taps[k]
void filter(const Sample* in, const float* taps, Index length, Samples& out);
/// out[n] = in[n] exp(2 pi j (phase + n frequency))
void mix(const Sample* in, Index count, double phase, double frequency, Sample* out);

/// A real filter that gives its output at any fraction of a sample.
class Resampler {
public:
    Resampler() = default;
    /// Column p of `taps` is the filter at p / (columns - 1) of a sample.
    explicit Resampler(const Eigen::MatrixXd& taps);

    /// How many samples each output reads.
    Index length() const { return taps_.rows() / 2; }
    /// out[n] is the filter's output with its first tap at position first + n step of `in`.
    void apply(const Sample* in, double first, double step, Index count, Sample* out) const;

private:
    Eigen::MatrixXf taps_;
};

/// Says how much samples resemble known symbols, whatever their frequency and each group's gain.
/// With the symbols taken out, it adds up the products of a group's samples at each lag. The score
/// is the energy of those sums over the square of the samples' energy.
class Coherence {
public:
    Coherence(const Vector& symbols, const std::vector<int>& groups, Index spacing);

    /// A score for each of the first `count` samples, were the first symbol there.
    Eigen::VectorXf scores(const Samples& samples, Index count) const;

private:
    Samples symbols_;
    Index spacing_;
    std::vector<int> pairs_, earlier_;
};

} // namespace pilotloop
