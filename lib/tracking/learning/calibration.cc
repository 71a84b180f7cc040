#include <pilotloop/tracking/learning/calibration.h>

#include <pilotloop/linalg/cholesky.h>
#include <pilotloop/tracking/learning/shrinkage.h>

#include <algorithm>
#include <stdexcept>

namespace pilotloop {
namespace {

// With fewer antennas, phases make any covariance look Toeplitz.
constexpr Index fewest_to_calibrate = 4;
// Weak covariances are mostly a learner's own guess, and cost as much as strong ones.
constexpr double share_to_calibrate = 0.95;
constexpr std::size_t most_to_calibrate = 8;
// The white share of a Toeplitz form, which stands for the errors of the covariance.
constexpr double form_floor = 0.05;
// Levenberg's damping, over the mean information on a phase.
constexpr double scoring_damping = 0.01;
// Phases fitted to a calibrated array's sampling errors also gain something, in nats an antenna.
// Phases in use need less of a lead, or they would come and go.
constexpr double lead_to_adopt = 0.12, lead_to_keep = 0.04, lucky_share = 0.3;
// Covariances count only if they show this share of the structure that the last ones did.
constexpr double least_evidence = 0.7, evidence_decay = 0.95;
constexpr int power_iterations = 6, steps_from_nothing = 2, rounds_to_settle = 12;

double power_of(In covariance) { return covariance.eigen().trace().real(); }

/// Strongest first.
Covariances strong_covariances(Covariances all)
{
    std::sort(all.begin(), all.end(), [](In a, In b) { return power_of(a) > power_of(b); });
    double wanted = 0.0;
    for (const In covariance : all)
        wanted += share_to_calibrate * power_of(covariance);
    Covariances strong;
    for (const In covariance : all) {
        if (!(wanted > 0.0) || strong.size() == most_to_calibrate)
            break;
        strong.push_back(covariance);
        wanted -= power_of(covariance);
    }
    return strong;
}

/// Needs no layout and no start. With z[i] = d[i+1] conj(d[i]), a Toeplitz form makes
/// R[i+1, j+1] conj(R[i, j]) a positive multiple of z[i] conj(z[j]), on every diagonal.
Vector phasors_from_increments(const Covariances& covariances)
{
    const Index steps = covariances.front().rows - 1;
    Matrix products = Matrix::Zero(steps, steps);
    for (const In covariance : covariances)
        products += covariance.eigen()
                        .bottomRightCorner(steps, steps)
                        .cwiseProduct(covariance.eigen().topLeftCorner(steps, steps).conjugate());
    products.diagonal().setZero();
    Vector increments = covariances.front().eigen().diagonal(-1), next(steps);
    for (int iteration = 0; iteration < power_iterations; ++iteration) {
        multiply(products, increments, next);
        increments = next.unaryExpr(&phasor_of);
    }
    Vector phasors = Vector::Ones(steps + 1);
    for (Index antenna = 0; antenna < steps; ++antenna)
        phasors(antenna + 1) = phasors(antenna) * increments(antenna);
    return phasors;
}

/// Gives `phasors` the slope and the offset of `reference`.
void align_phasors(const Vector& reference, Vector& phasors)
{
    const Index steps = phasors.size() - 1;
    const Vector ratios = reference.cwiseProduct(phasors.conjugate());
    const RealVector places = RealVector::LinSpaced(steps + 1, -0.5 * steps, 0.5 * steps);
    const auto ramp = [&](double slope) -> Vector {
        return (places * Complex(0.0, slope)).array().exp();
    };
    // Neighbours give the slope without ambiguity, and least squares then gives it precisely.
    double slope = std::arg(ratios.head(steps).dot(ratios.tail(steps)));
    Vector rest = ratios.cwiseProduct(ramp(-slope));
    rest *= std::conj(phasor_of(rest.sum()));
    slope += places.dot(rest.imag()) / places.squaredNorm();
    phasors = phasors.cwiseProduct(ramp(slope));
    phasors = (phasors * phasor_of(phasors.dot(reference))).unaryExpr(&phasor_of);
}

/// An error of phase between a panel's halves makes them look like two polarisations, and would
/// then never be corrected. The magnitudes tell the two cases apart.
Layout layout_despite_phases(const Matrix& covariance)
{
    const Layout layout = find_layout(covariance);
    if (layout.polarisations == 1 || layout.interleaved)
        return layout;
    const Layout plain = find_layout(Matrix(covariance.cwiseAbs2().cwiseSqrt()));
    return plain.polarisations == 1 && plain.length == layout.length ? plain : layout;
}

/// The Gaussian likelihood of each C = D^H R D under its own Toeplitz form T, weighted by power.
/// Unlike least squares it relies on the angles without power, which few samples already show.
class PhaseFit {
public:
    PhaseFit(const Covariances& covariances, const Vector& phasors)
        : phasors_(phasors), score_(Vector::Zero(phasors.size())),
          information_(Matrix::Zero(phasors.size(), phasors.size()))
    {
        const Index order = phasors.size();
        Matrix sum = Matrix::Zero(order, order), steady(order, order), form(order, order), inverse;
        for (const In covariance : covariances)
            sum += covariance.eigen();
        remove_phases(phasors, sum, sum);
        const Layout layout = layout_despite_phases(sum);
        Cholesky cholesky;
        for (const In covariance : covariances) {
            const double weight = power_of(covariance) / power_of(sum);
            remove_phases(phasors, covariance, steady);
            steady *= order / power_of(covariance);
            Shrinkage(steady, layout).apply(1.0, form_floor, form);
            cholesky.factor(form, 0.0);
            inverse.setIdentity(order, order);
            cholesky.solve(inverse);
            const Vector terms = steady.cwiseProduct(inverse.conjugate()).colwise().sum();
            nats_ += weight * (1.0 - (cholesky.log_determinant() + terms.sum().real()) / order);
            score_.real() += weight * terms.imag();
            information_.real() += weight * form.cwiseProduct(inverse.conjugate()).real();
        }
        information_.diagonal().array() -= 1.0;
    }

    /// The log-likelihood's lead over that of a white covariance, for each antenna.
    double nats() const { return nats_; }

    /// After one step of Fisher scoring.
    Vector improved() const
    {
        Cholesky cholesky;
        cholesky.factor(information_,
                        scoring_damping * power_of(information_) / phasors_.size() + 1e-9);
        Vector step = score_;
        cholesky.solve(step);
        return phasors_.array() * (step.real() * Complex(0.0, 1.0)).array().exp();
    }

private:
    Vector phasors_, score_;
    Matrix information_;
    double nats_ = 0.0;
};

} // namespace

Vector checked_phasors(const Vector& given, Index antennas)
{
    if (!given.size())
        return Vector::Ones(antennas);
    if (given.size() != antennas || !given.allFinite())
        throw std::invalid_argument("there must be one finite phasor for each antenna");
    return given.unaryExpr(&phasor_of);
}

void remove_phases(const Vector& phasors, In covariance, Out out)
{
    for (Index col = 0; col < covariance.cols; ++col)
        out.eigen().col(col) =
            covariance.eigen().col(col).cwiseProduct(phasors.conjugate()) * phasors(col);
}

void Calibration::refine(const Covariances& all)
{
    const Covariances covariances = strong_covariances(all);
    if (phasors_.size() < fewest_to_calibrate || covariances.empty())
        return;
    // A new start in every call keeps early, poor phases from holding on.
    PhaseFit best(covariances, phasors_from_increments(covariances));
    if (!has_phases()) {
        for (int step = 0; step < steps_from_nothing; ++step)
            best = PhaseFit(covariances, best.improved());
    } else if (PhaseFit warm(covariances, phasors_); warm.nats() >= best.nats()) {
        best = std::move(warm);
    }
    // The phases outlast a channel, so a learner that starts afresh must not spoil them.
    nats_ *= evidence_decay;
    if (has_phases() && best.nats() < std::max(least_evidence * nats_, lead_to_adopt))
        return;
    nats_ = best.nats();
    const Vector ones = Vector::Ones(phasors_.size());
    const double plain = PhaseFit(covariances, ones).nats();
    const double margin = (has_phases() ? lead_to_keep : lead_to_adopt) + lucky_share * plain;
    if (!(best.nats() > plain + margin)) {
        phasors_ = ones;
        return;
    }
    Vector found = best.improved();
    align_phasors(phasors_, found);
    phasors_ = found;
}

Vector find_phasors(const Covariances& covariances)
{
    Calibration calibration(Vector::Ones(covariances.front().rows));
    for (int round = 0; round < rounds_to_settle && (round == 0 || calibration.has_phases());
         ++round)
        calibration.refine(covariances);
    return calibration.phasors();
}

} // namespace pilotloop
