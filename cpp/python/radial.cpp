// Bindings of the tiles of kernel learning. They release the GIL, and callers run them on threads.
#include "kernels/radial.hpp"

#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "python/kernel_arrays.hpp"

namespace nearpoint::python {
namespace {

using Products = std::tuple<Input, Output, Input, Output>;  // in the order of `TileProducts`
using Request = std::tuple<double, bool, Products>;

kernels::Distance distance_of(bool manhattan) {
  return manhattan ? kernels::Distance::kManhattan : kernels::Distance::kSquaredEuclidean;
}

kernels::TileProducts products_of(const Products& arrays, Index height, Index width) {
  const auto& [right_vectors, left_images, left_vectors, right_images] = arrays;
  const Index count = rows_of(right_vectors).rows;
  const Index mirrored = rows_of(left_vectors).rows > 0 ? count : 0;
  return {rows_of(right_vectors, count, width), rows_of(left_images, count, height),
          rows_of(left_vectors, mirrored, height), rows_of(right_images, mirrored, width)};
}

void distances(bool manhattan, const Input& left, const Input& right, const Output& out) {
  const auto first = rows_of(left), second = rows_of(right, rows_of(right).rows, first.columns);
  const auto result = rows_of(out, first.rows, second.rows);
  const nb::gil_scoped_release unlocked;
  kernels::distances(distance_of(manhattan), first, second, result);
}

void radial_values(double rate, bool minus_one, const Input& values, const Output& out) {
  const auto matrix = rows_of(values);
  const auto result = rows_of(out, matrix.rows, matrix.columns);
  const nb::gil_scoped_release unlocked;
  kernels::radial_values({rate, minus_one}, matrix, result);
}

void tile_products(const Input& tile, const Products& arrays) {
  const auto matrix = rows_of(tile);
  const auto products = products_of(arrays, matrix.rows, matrix.columns);
  const nb::gil_scoped_release unlocked;
  kernels::tile_products(matrix, products);
}

void radial_products(bool manhattan, const Input& left, const Input& right,
                     const std::vector<Request>& given) {
  const auto first = rows_of(left), second = rows_of(right, rows_of(right).rows, first.columns);
  std::vector<kernels::RadialRequest> requests;
  requests.reserve(given.size());
  for (const auto& [rate, minus_one, arrays] : given) {
    requests.push_back({{rate, minus_one}, products_of(arrays, first.rows, second.rows)});
  }
  const nb::gil_scoped_release unlocked;
  kernels::radial_products(distance_of(manhattan), first, second, requests);
}

}  // namespace

void bind_radial(nb::module_& module) {
  define(module, "distances", distances);
  define(module, "radial_values", radial_values);
  define(module, "tile_products", tile_products);
  define(module, "radial_products", radial_products);
}

}  // namespace nearpoint::python
