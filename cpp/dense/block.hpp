// One constraint as the user gave it: its kind, and views of its arguments.
#pragma once

#include <cstdint>
#include <vector>

#include "dense/linalg.hpp"

namespace nearpoint::dense {

// nearpoint/_native/blocks.py lists the same kinds in the same order.
enum class Kind : std::uint8_t {
  kBox,           // first ≤ x ≤ second
  kCube,          // ‖x − first‖∞ ≤ number
  kSimplex,       // x ≥ 0 and Σx = number
  kL1Ball,        // ‖x − first‖₁ ≤ number
  kL2Ball,        // ‖x − first‖₂ ≤ number
  kRows,          // first ≤ matrix·x ≤ second
  kHalfspace,     // firstᵀx ≤ number
  kEllipsoid,     // (x − first)ᵀmatrix(x − first) ≤ number²
  kQuadratic,     // xᵀmatrix·x + firstᵀx ≤ number
  kLeastSquares,  // ‖matrix·x − first‖ ≤ number
  kCone,          // ‖z[:-1]‖ ≤ number·z[-1] for z = matrix·x + first, or z = x + first
  kEntropy,       // Σ xᵢ log(xᵢ/firstᵢ) ≤ number
  kCount
};

// A vector, or one number for every entry.
struct Values {
  const double* data = nullptr;
  Index step = 0;
  double operator[](Index i) const { return data[i * step]; }
};

// Calls `loop` with a function that reads the entries, so that each case is compiled on its own.
template <class Loop>
auto with_entries(Values values, const Loop& loop) {
  if (values.step != 0) return loop([data = values.data](Index i) { return data[i]; });
  return loop([number = *values.data](Index) { return number; });
}

struct Matrix {
  const double* data = nullptr;  // null for the identity
  Index rows = 0, columns = 0;
  bool diagonal = false;
  double precision = kEps;  // of the entries as they were given
  bool dense() const { return data != nullptr && !diagonal; }
  Rows each_row() const { return {data, columns}; }
};

struct Block {
  Kind kind = Kind::kBox;
  Matrix matrix;
  Values first, second;
  double number = 0;

  bool bounds_entries() const { return kind == Kind::kBox || kind == Kind::kCube; }
  double lower(Index i) const { return kind == Kind::kBox ? first[i] : first[i] - number; }
  double upper(Index i) const { return kind == Kind::kBox ? second[i] : first[i] + number; }
  Index multiplier_count() const { return kind == Kind::kRows ? matrix.rows : 1; }
};

// Minimise (x − point)ᵀH(x − point), or ½xᵀHx + pointᵀx if it is not a projection.
struct Problem {
  Index size = 0;
  const double* point = nullptr;
  Matrix metric;  // H
  bool projection = true;
  bool metric_checked = false;  // whether H is known to be symmetric and positive definite
  std::vector<Block> blocks;
};

}  // namespace nearpoint::dense
