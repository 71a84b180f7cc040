#include <pilotloop/sim/emulation.h>

namespace pilotloop {

TruthScore against_truth(In channel, In weights, In estimate, bool any_phase)
{
    const auto truth = channel.eigen().col(0), guess = estimate.eigen().col(0);
    const Complex turn = any_phase ? std::polar(1.0, std::arg(guess.dot(truth))) : 1.0;
    const double power = truth.squaredNorm();
    return {std::norm(weights.eigen().col(0).cwiseProduct(truth).sum()), power,
            power > 0.0 ? (truth - turn * guess).squaredNorm() / power : std::nan("")};
}

DataScore against_data(In sent, In equalised, Complex gain)
{
    const auto data = sent.eigen().array(), heard = equalised.eigen().array();
    const Index errors = ((data.real() > 0.0) != (heard.real() > 0.0)).count() +
                         ((data.imag() > 0.0) != (heard.imag() > 0.0)).count();
    if (gain == 0.0)
        return {0.0, heard.abs2().sum(), errors};
    return {std::norm(gain) * data.abs2().sum(), std::norm(gain) * (heard - data).abs2().sum(),
            errors};
}

} // namespace pilotloop
