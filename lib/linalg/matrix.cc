#include <pilotloop/linalg/matrix.h>

#include "kernels.h"

#include <stdexcept>

namespace pilotloop {
namespace {

constexpr Index strip = 8;

std::vector<const kernels::Table*> supported_tables()
{
    std::vector<const kernels::Table*> tables;
#ifdef PILOTLOOP_X86_KERNELS
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl"))
            tables.push_back(&kernels::avx512);
        tables.push_back(&kernels::avx2);
    }
#endif
    tables.push_back(&kernels::portable);
    return tables;
}

const kernels::Table* active = supported_tables().front();

const double* parts(const Complex* data) { return reinterpret_cast<const double*>(data); }
double* parts(Complex* data) { return reinterpret_cast<double*>(data); }

kernels::Product product(In a, In b, Out out, double scale, double keep)
{
    return {out.rows, out.cols,     b.rows, scale, parts(a.data),   2 * a.stride,  parts(b.data),
            2,        2 * b.stride, false,  keep,  parts(out.data), 2 * out.stride};
}

} // namespace

const kernels::Table& kernels::chosen() { return *active; }

void Square::resize(Index order)
{
    if (order == this->order())
        return;
    const Index aligned = (order + 3) / 4 * 4;
    storage_.setZero(aligned % 32 == 0 ? aligned + 4 : aligned, order);
}

void multiply(In a, In b, Out out, double scale, double keep)
{
    active->multiply(product(a, b, out, scale, keep));
}

void multiply_by_adjoint(In a, In b, Out out, double scale, double keep)
{
    kernels::Product job = product(a, b, out, scale, keep);
    job.depth = b.cols;
    std::swap(job.b_depth_step, job.b_column_step);
    job.conjugate_b = true;
    active->multiply(job);
}

void adjoint_multiply(In a, In b, Out out, double scale, double keep)
{
    active->multiply_adjoint(product(a, b, out, scale, keep));
}

void blend(double alpha, In x, double beta, In y, Out out)
{
    const bool contiguous = x.stride == out.rows && y.stride == out.rows && out.stride == out.rows;
    const Index run = contiguous ? out.rows * out.cols : out.rows;
    for (Index col = 0; col < (contiguous ? 1 : out.cols); ++col)
        active->blend(2 * run, alpha, parts(x.data + col * x.stride), beta,
                      parts(y.data + col * y.stride), parts(out.data + col * out.stride));
}

void WeightedSum::write(Out out) const
{
    kernels::Term terms[std::tuple_size_v<decltype(terms_)>];
    for (int k = 0; k < count_; ++k) {
        const auto [data, stride, weight] = terms_[k];
        terms[k] = {parts(data), 2 * stride, weight.real(), weight.imag()};
    }
    active->mix({out.rows, out.cols, terms, count_, parts(out.data), 2 * out.stride});
}

// These two go in strips of whole cache lines.
void add_adjoint(In x, Out out)
{
    for (Index first = 0; first < x.cols; first += strip) {
        const Index last = std::min(first + strip, x.cols);
        for (Index row = 0; row < x.rows; ++row) {
            for (Index col = first; col < last; ++col)
                out(col, row) += std::conj(x(row, col));
        }
    }
}

void add_own_adjoint(Out x)
{
    for (Index first = 0; first < x.cols; first += strip) {
        for (Index row = first; row < x.rows; ++row) {
            for (Index col = first; col < std::min(first + strip, row + 1); ++col) {
                const Complex sum = x(row, col) + std::conj(x(col, row));
                x(col, row) = std::conj(sum);
                x(row, col) = sum;
            }
        }
    }
}

void replace_direction(const Vector& w, Complex weight, Out x)
{
    Vector image(w.size());
    multiply(x, w, image);
    multiply_by_adjoint(image, w, x, -1.0, 1.0);
    adjoint_multiply(x, w, image);
    image -= std::conj(weight) * w;
    multiply_by_adjoint(w, image, x, -1.0, 1.0);
}

double inner(const Matrix& x, const Matrix& y)
{
    return active->dot(2 * x.size(), parts(x.data()), parts(y.data()));
}

void make_hermitian(Out matrix)
{
    for (Index col = 0; col < matrix.cols; ++col) {
        for (Index row = 0; row < col; ++row)
            matrix(row, col) = std::conj(matrix(col, row));
        matrix(col, col).imag(0.0);
    }
}

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const kernels::Table* table : supported_tables())
        names.emplace_back(table->name);
    return names;
}

void use_instruction_set(const std::string& name)
{
    for (const kernels::Table* table : supported_tables()) {
        if (name == table->name) {
            active = table;
            return;
        }
    }
    throw std::invalid_argument("this CPU has no instruction set named " + name);
}

} // namespace pilotloop
