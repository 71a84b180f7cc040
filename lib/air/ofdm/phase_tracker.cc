#include <pilotloop/air/ofdm/phase_tracker.h>

#include <pilotloop/air/sample_loops.h>

namespace pilotloop {
namespace {

constexpr double worst_rotation = 0.2; // radians a symbol
constexpr double tilt_limit = 10.0;    // times the tilt of the worst clock

Complex phasor_at(double phase) { return Complex(std::polar(1.0f, static_cast<float>(phase))); }

/// Sums over a symbol's known elements, each times the conjugate of its gain.
struct ElementSums {
    Complex plain, by_place; // the second is weighted by the distance from the centre
    double power = 1e-12, moment = 0.0, second_moment = 0.0; // of the gains' power

    void add(Complex product, double gain_power, double place)
    {
        plain += product;
        by_place += product * place;
        power += gain_power;
        moment += gain_power * place;
        second_moment += gain_power * place * place;
    }
    double spread() const { return std::max(second_moment - moment * moment / power, 1e-12); }
    /// The phase's slope across the band, times spread().
    double slope() const
    {
        const Complex centred = by_place - plain * (moment / power);
        return (centred * std::conj(plain)).imag() / (std::sqrt(std::norm(plain)) + 1e-100);
    }
};

} // namespace

RoughGains rough_gains(const KnownElements& known, const ResourceGrid& grid, Index symbols)
{
    RoughGains rough{Vector::Zero(grid.rows()), 0.0, 0.0, 0.0};
    Eigen::ArrayXd counts = Eigen::ArrayXd::Zero(grid.rows());
    const auto for_each_element = [&](auto use) {
        for (auto each = known.begin(); each != known.end() && each->symbol < symbols; ++each) {
            for (const Index k : each->subcarriers)
                use(k, Complex(grid(k, each->symbol)));
        }
    };
    for_each_element([&](Index k, Complex element) { rough.gains(k) += element, ++counts(k); });
    rough.gains.array() *= counts.max(1.0).inverse();
    double residual = 0.0;
    for_each_element(
        [&](Index k, Complex element) { residual += std::norm(element - rough.gains(k)); });
    rough.residual = residual;
    rough.averaged = 1.0 / counts.inverse().mean();
    rough.degrees_of_freedom = counts.sum() - grid.rows();
    return rough;
}

PhaseTracker::Drift PhaseTracker::measure(const ResourceGrid& grid, const KnownElements& known,
                                          double noise)
{
    // The reference and the header give the gains that the others are measured against.
    origin_ = known.front().symbol;
    const double scale = 1.0 / std::sqrt(noise);
    Vector gains = grid.col(origin_).cast<Complex>() * scale;
    double averaged = 1.0;
    ElementSums whole;
    for (Index k = 0; k < gains.size(); ++k)
        whole.add(0.0, std::norm(gains(k)), layout_.from_centre(k));
    phases_.assign(1, {0.0, {0.0, 0.5 / whole.power}});
    // A Kalman filter for the phase and its steady rotation unwraps the measured phases.
    Eigen::Vector2d state = Eigen::Vector2d::Zero();
    RampCovariance covariance(0.5 / whole.power, worst_rotation * worst_rotation);

    const double worst_tilt =
        2.0 * M_PI * worst_clock * layout_.symbol_samples() / layout_.fft_size;
    double tilt = 0.0, information = 1.0 / (worst_tilt * worst_tilt);
    for (const auto& [symbol, part, subcarriers] : known) {
        if (symbol == origin_ || symbol >= grid.cols())
            continue;
        const double time = symbol - origin_, step = time - phases_.back().time;
        const double expected = state(0) += step * state(1);
        covariance.predict(step, {step * std::max(walk_, 0.0), 0.0});
        const bool in_header = part == SymbolElements::Part::header;
        ElementSums sums;
        if (in_header) { // which is too early to show a tilt
            sums.plain = scale * gains.dot(grid.col(symbol).cast<Complex>());
            sums.power += gains.squaredNorm();
        } else {
            for (const Index k : subcarriers) {
                const double place = layout_.from_centre(k);
                const Complex product = Complex(grid(k, symbol)) * std::conj(gains(k));
                sums.add(product * (scale * phasor_at(-tilt * time * place)), std::norm(gains(k)),
                         place);
            }
        }
        const double variance = 0.5 * (1.0 + 1.0 / averaged); // of an element's phase, at unit gain
        const Measured error{std::arg(sums.plain * phasor_at(-expected)), variance / sums.power};
        state += covariance.update(0, error.variance) * error.value;
        phases_.push_back({time, {expected + error.value, error.variance}});
        if (in_header) {
            const Complex back = scale * phasor_at(-phases_.back().measured.value);
            gains += (grid.col(symbol).cast<Complex>() * back - gains) * (1.0 / ++averaged);
        } else {
            information += sums.spread() * time * time / variance;
            tilt += sums.slope() * time / (variance * information);
            // The slope grows with the elements' size, so one loud burst could make it anything.
            tilt = std::clamp(tilt, -tilt_limit * worst_tilt, tilt_limit * worst_tilt);
        }
    }
    // The gains' own slope is uncertain too, however many symbols are measured against it.
    const double span = std::max(phases_.back().time, 1.0);
    const double slope_variance = 2.0 / (averaged * whole.spread() * span * span);
    return {{state(1), covariance.matrix(1, 1)}, {tilt, 1.0 / information + slope_variance}};
}

void PhaseTracker::learn_walk(double rotation)
{
    // Steps over two symbols, in excess of their noise. Noisy ones count for little.
    double excess = 0.0, weight = 0.0;
    for (std::size_t n = 2; n < phases_.size(); ++n) {
        const Phase &from = phases_[n - 2], &to = phases_[n];
        const double time = to.time - from.time;
        const double noise = from.measured.variance + to.measured.variance;
        const double step = to.measured.value - from.measured.value - rotation * time;
        const double spread = noise / time + std::max(walk_, 0.0) + 1e-6;
        excess += (step * step - noise) / (time * spread * spread);
        weight += 1.0 / (spread * spread);
    }
    walk_weight_ = walk_weight_ * (1.0 - 1.0 / oscillator_memory) + weight;
    if (weight > 0.0)
        walk_ += (excess - weight * walk_) / walk_weight_;
}

double PhaseTracker::smooth(double rotation)
{
    const double walk = std::max(walk_, 1e-12);
    std::vector<Measured> filtered;
    filtered.reserve(phases_.size());
    Measured state{0.0, 1e6};
    double time = 0.0;
    for (const Phase& phase : phases_) {
        state.variance += walk * (phase.time - time);
        const double gain = state.variance / (state.variance + phase.measured.variance);
        state = {state.value + gain * (phase.measured.value - rotation * phase.time - state.value),
                 gain * phase.measured.variance};
        filtered.push_back(state);
        time = phase.time;
    }
    double fitted = 0.0;
    for (std::size_t n = phases_.size(); n-- > 0;) {
        const double ahead = filtered[n].variance + walk * (time - phases_[n].time);
        const double gain = filtered[n].variance / ahead;
        state = {filtered[n].value + gain * (state.value - filtered[n].value),
                 filtered[n].variance + gain * gain * (state.variance - ahead)};
        time = phases_[n].time;
        fitted += state.variance / phases_[n].measured.variance;
        phases_[n].measured = {state.value + rotation * time, state.variance};
    }
    return fitted;
}

void PhaseTracker::track(const ResourceGrid& grid, const KnownElements& known, double noise,
                         FrameTiming& timing)
{
    const Drift drift = measure(grid, known, noise);
    const double rotation_of_carrier = 2.0 * M_PI * layout_.symbol_samples();
    const double tilt_of_clock = -rotation_of_carrier / layout_.fft_size;
    const auto in_units = [](Measured figure, double unit) {
        return Measured{figure.value / unit, figure.variance / (unit * unit)};
    };
    rotation_ =
        rotation_of_carrier * timing.correct_carrier(in_units(drift.rotation, rotation_of_carrier));
    tilt_ = tilt_of_clock * timing.correct_clock(in_units(drift.tilt, tilt_of_clock));
    learn_walk(rotation_);
    fitted_elements_ = 0.5 * (smooth(rotation_) - 1.0); // a phase is half of a complex number
}

void PhaseTracker::correct(ResourceGrid& grid) const
{
    std::size_t next = 0;
    for (Index symbol = origin_; symbol < grid.cols(); ++symbol) {
        const double time = symbol - origin_;
        if (layout_.is_pilot(symbol)) {
            grid.col(symbol) *= Sample(phasor_at(-rotation_ * time));
            continue;
        }
        while (next < phases_.size() && phases_[next].time <= time)
            ++next;
        const Phase& last = phases_[next - 1];
        const double rate = next < phases_.size()
                                ? (phases_[next].measured.value - last.measured.value) /
                                      (phases_[next].time - last.time)
                                : rotation_;
        const double phase = last.measured.value + rate * (time - last.time);
        add_phase_ramp(&grid(0, symbol), grid.rows(),
                       -phase - tilt_ * time * layout_.from_centre(0), -tilt_ * time,
                       &grid(0, symbol));
    }
}

} // namespace pilotloop
