#include <pilotloop/air/ofdm/header_combiner.h>

namespace pilotloop {
namespace {

/// Multiplies the real parts and the imaginary parts, each of which is a coded bit.
Complex bitwise_product(Complex one, Complex other)
{
    return {one.real() * other.real(), one.imag() * other.imag()};
}

/// Which side of their mean the columns lie on, along their principal component. The mean is
/// projected out, not subtracted, since each column has a gain of its own.
Eigen::ArrayXd principal_sides(const Matrix& columns)
{
    constexpr int power_iterations = 8;
    const Vector mean = columns.rowwise().sum().normalized();
    const Matrix rest = columns - mean * mean.adjoint().lazyProduct(columns).real();
    const Eigen::MatrixXd gram = rest.adjoint().lazyProduct(rest).real();
    RealVector sides = gram.rightCols(1);
    for (int step = 0; step < power_iterations; ++step)
        sides = gram.lazyProduct(sides.normalized()).eval();
    return sides;
}

} // namespace

HeaderCombiner::HeaderCombiner(const OfdmFormat& format)
    : users_(format.layout.users), signalling_(format)
{
    const auto code = [&](Index block) {
        return encode_header(format.identity.header(0, block, 0, 1));
    };
    const Vector last = code(group - 1);
    flips_.resize(last.size(), group);
    for (Index block = 0; block < group; ++block)
        flips_.col(block) = code(block).binaryExpr(last, &bitwise_product);
}

bool HeaderCombiner::ends_group(const std::optional<Header>& header) const
{
    return header && header->block % group == group - 1;
}

bool HeaderCombiner::is_ours(const std::optional<Header>& header) const
{
    // A common header of several users counts no data.
    return ends_group(header) && signalling_.owns(*header) &&
           (header->fill != Fill::counted || users_ > 1);
}

std::optional<Header> HeaderCombiner::add(const std::array<Vector, 2>& routes)
{
    recent_[added_++ % group] = routes;
    for (std::size_t route = 0; route < routes.size() && added_ >= group; ++route) {
        Matrix alike(flips_.rows(), group);
        for (Index block = 0; block < group; ++block)
            alike.col(block) = recent_[(added_ + block) % group][route].binaryExpr(
                flips_.col(block), &bitwise_product);
        const auto header = decode_header(alike.rowwise().sum(), OfdmFormat::header_version);
        if (is_ours(header))
            return header;
        // The fields before the grant are right whatever it is.
        if (users_ == 1 || !ends_group(header))
            continue;
        const Eigen::ArrayXd sides = principal_sides(alike);
        for (const double side : {1.0, -1.0}) {
            const RealVector weights = (side * sides).max(0.0);
            const auto part = decode_header(alike.lazyProduct(weights), OfdmFormat::header_version);
            if (is_ours(part) && part->epoch == header->epoch && part->block == header->block)
                return part;
        }
    }
    return std::nullopt;
}

} // namespace pilotloop
