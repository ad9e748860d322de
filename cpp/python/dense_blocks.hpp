// Reading the blocks of nearpoint/_native/blocks.py. Shapes are checked at every call, so an array
// that has changed since its constructor saw it can be refused but never overrun.
#pragma once

#include "python/dense_arrays.hpp"

namespace nearpoint::python {

enum BlockField : std::uint8_t {
  kKind,
  kHead,
  kPerRow,
  kMatrix,
  kFirst,
  kSecond,
  kNumber,
  kBlockSize
};

// The block of a constructor's arguments, or None if Python must check or convert them. `keys`
// names the matrix, two vectors and number among `arguments`, whose lists and integers become
// floats.
nb::object make_block(int kind, nb::handle head, nb::handle arguments, nb::handle keys,
                      int per_row);

// A problem as Python gave it. `batch.rows` is −1 unless the points are rows of an array.
struct Input {
  dense::Batch batch;
  Argument point;
  Owners owners;
  std::vector<nb::handle> blocks;

  // `objective` is None, a metric that has not been checked, or a block. False if anything does not
  // fit, or is not for the compiled solver.
  bool read(nb::handle points, bool rows, nb::handle constraints, nb::handle objective);
  nb::object heads() const;
  void clear();

 private:
  bool read_objective(nb::handle objective);
  bool read_constraint(nb::handle constraint);
};

}  // namespace nearpoint::python
