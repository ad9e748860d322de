// NumPy arrays as the kernels take them. Every shape is checked here, so no call can overrun one.
#pragma once

#include <nanobind/ndarray.h>

#include <stdexcept>

#include "kernels/rows.hpp"
#include "python/module.hpp"

namespace nearpoint::python {

template <class T>
using AnyArray = nb::ndarray<T, nb::device::cpu>;
using Input = AnyArray<const double>;
using Output = AnyArray<double>;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// A matrix, or a vector as its one row.
template <class T>
kernels::RowMajor<T> rows_of(const AnyArray<T>& array) {
  require(array.ndim() == 1 || array.ndim() == 2, "expected a vector or a matrix");
  const std::size_t last = array.ndim() - 1;
  const auto columns = static_cast<Index>(array.shape(last));
  require(columns <= 1 || array.size() == 0 || array.stride(last) == 1, "rows must be contiguous");
  if (last == 0) return {array.data(), 1, columns, columns};
  return {array.data(), static_cast<Index>(array.shape(0)), columns,
          static_cast<Index>(array.stride(0))};
}

template <class T>
kernels::RowMajor<T> rows_of(const AnyArray<T>& array, Index rows, Index columns) {
  const auto matrix = rows_of(array);
  require(matrix.rows == rows && matrix.columns == columns, "the shapes do not match");
  return matrix;
}

template <class T>
T* vector_of(const AnyArray<T>& array, Index size) {
  return rows_of(array, 1, size).data;
}

// Binds a function that takes its arguments only as they are.
// A converted copy of a matrix would defeat the purpose, and one of an output would be lost.
template <class... Arguments>
void define(nb::module_& module, const char* name, void (*function)(Arguments...)) {
  module.def(name, function, (static_cast<void>(sizeof(Arguments)), nb::arg().noconvert())...);
}

}  // namespace nearpoint::python
