// Checked NumPy arrays. A C-ordered array of rows is a column-major matrix of columns.
#pragma once

#include <pilotloop/linalg/archive.h>
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace pilotloop::bindings {

namespace py = pybind11;
using Array = py::array_t<Complex, py::array::c_style | py::array::forcecast>;
using SampleArray = py::array_t<Sample, py::array::c_style | py::array::forcecast>;
using SampleBuffer = py::array_t<Sample, py::array::c_style>; // a stream's own items
constexpr Index any = -1;

inline bool is_finite(const Array& array)
{
    const auto* parts = reinterpret_cast<const double*>(array.data());
    return std::isfinite(RealVector::Map(parts, 2 * array.size()).squaredNorm());
}

inline void require_finite(const Array& array, const char* name)
{
    if (!is_finite(array))
        throw py::value_error(std::string(name) + " must be finite");
}

/// Each row of `array` as a column. Raises ValueError on a wrong shape or a value not finite.
inline In columns(const Array& array, const char* name, Index length = any, Index count = any)
{
    if (array.ndim() < 1 || array.ndim() > 2 || array.size() == 0)
        throw py::value_error(std::string(name) + " must have one or two axes and some entries");
    const Index rows = array.shape(array.ndim() - 1), cols = array.size() / rows;
    if ((length != any && rows != length) || (count != any && cols != count))
        throw py::value_error(std::string(name) + " has the wrong shape");
    require_finite(array, name);
    return {array.data(), rows, cols, rows};
}

inline Out writable(Array& array)
{
    const Index rows = array.shape(array.ndim() - 1);
    return {array.mutable_data(), rows, array.size() / rows, rows};
}

inline Vector to_vector(const Array& array, const char* name, Index length = any)
{
    return columns(array, name, length, 1).eigen().col(0);
}

/// All the entries, whatever the shape and the values.
inline Vector flattened(const Array& array) { return Vector::Map(array.data(), array.size()); }

/// A two-axis array with its own rows and columns.
inline Matrix to_matrix(const Array& array, const char* name, Index rows = any)
{
    if (array.ndim() != 2)
        throw py::value_error(std::string(name) + " must have two axes");
    return columns(array, name, any, rows).eigen().transpose();
}

inline Matrix to_square(const Array& array, const char* name)
{
    Matrix matrix = to_matrix(array, name);
    if (matrix.rows() != matrix.cols())
        throw py::value_error(std::string(name) + " must be square");
    return matrix;
}

/// Each column as a row.
inline Array to_rows(const Matrix& matrix)
{
    return Array({matrix.cols(), matrix.rows()}, matrix.data());
}

inline Array to_array(In matrix)
{
    Array array({matrix.rows, matrix.cols});
    writable(array).eigen() = matrix.eigen().transpose();
    return array;
}

inline Array to_flat_array(In vector) { return Array(vector.rows, vector.data); }

template <class Work> auto without_gil(Work&& work)
{
    const py::gil_scoped_release released;
    return work();
}

template <class Object> py::bytes to_bytes(Object& object)
{
    Writer writer;
    writer(object);
    return writer.bytes();
}

template <class Object> void from_bytes(Object& object, const py::bytes& bytes)
{
    Reader reader{std::string_view(bytes)};
    reader(object);
}

template <class Object> auto pickling()
{
    return py::pickle(&to_bytes<Object>, [](const py::bytes& bytes) {
        Object object;
        from_bytes(object, bytes);
        return object;
    });
}

} // namespace pilotloop::bindings
