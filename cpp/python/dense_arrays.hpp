// NumPy arrays as the dense solver's views, and back. This uses NumPy's own C interface, which
// takes nanoseconds where the buffer protocol takes most of a microsecond.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "dense/batch.hpp"
#include "python/module.hpp"

namespace nearpoint::python {

struct Shape {
  static constexpr int kMostAxes = 8;
  int axes = 0;
  std::array<Index, kMostAxes + 1> lengths{};

  Index size() const;
  Shape with_first(Index length) const;
  bool operator==(const Shape& other) const {
    return axes == other.axes && lengths == other.lengths;
  }
};

// A number or an array. With `rows` ≥ 0 it has that many rows, and `shape` is that of one.
struct Argument {
  const char* data = nullptr;
  Shape shape;
  Index rows = -1, stride = 0;
  bool single = false;  // whether it was given as float32

  const double* entries() const;
  dense::PerRow per_row(dense::PerRow::Target target, Index block) const;
};

// Holds the objects that the views point into.
using Owners = std::vector<nb::object>;

void import_numpy();
Index entry_count(nb::handle value);  // zero unless it is an array
// None unless the value is a float, or a float64 or float32 array. Shared float32 data is
// converted.
std::optional<Argument> read_argument(nb::handle value, bool per_row, Owners& owners);
// A Python number or nested list of them as a float or float64 array, and a copy of an array that
// is not float64. It is null for anything else.
nb::object as_floats(nb::handle value);
nb::object new_array(const Shape& shape, bool single, void** data);
// Doubles as floats, with infinity for those out of range.
void round_to_single(const double* from, Index size, float* to);

}  // namespace nearpoint::python
