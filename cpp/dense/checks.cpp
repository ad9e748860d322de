#include "dense/checks.hpp"

#include <algorithm>
#include <cmath>

#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

// What counts as rounding, as in nearpoint/_linalg/definiteness.py.
constexpr double kTextRounding = 1e-9, kMatrixRoundingUnits = 500;
constexpr double kLeastPivot = 1e-10;  // squared, relative to its diagonal entry
constexpr double kLeastRadius = 1e-150, kMostRadius = 1e150;

bool all_finite(const double* values, Index size) {
  return simd::run([=] { return sum_of(size, [=](Index i) { return values[i] * 0; }); }) == 0;
}

bool all_finite(Values values, Index length) {
  return all_finite(values.data, values.step != 0 ? length : 1);
}

bool all_finite(const Matrix& matrix) {
  return matrix.data == nullptr ||
         (!matrix.diagonal && all_finite(matrix.data, matrix.rows * matrix.columns));
}

bool ordered(Values lower, Values upper, Index length) {
  constexpr double kLargest = std::numeric_limits<double>::max();
  const Index count = lower.step != 0 || upper.step != 0 ? length : 1;
  const double faults = with_entries(lower, [&](auto below) {
    return with_entries(upper, [&](auto above) {
      const auto fault = [=](Index i) {
        return larger(-kLargest, below(i)) <= smaller(kLargest, above(i)) ? 0.0 : 1.0;
      };
      return simd::run([=] { return sum_of(count, fault); });
    });
  });
  return faults == 0;
}

double slack(const Matrix& matrix) {
  return std::max(kTextRounding, kMatrixRoundingUnits * matrix.precision);
}

double largest_diagonal(const Matrix& matrix) {
  return max_of(matrix.rows, [&](Index i) { return matrix.data[i * (matrix.columns + 1)]; });
}

bool is_symmetric(const Matrix& matrix) {
  const Index n = matrix.rows;
  const double allowed = slack(matrix) * largest_diagonal(matrix);
  const double* entries = matrix.data;
  for (Index i = 0; i < n; ++i) {
    bool near = true;
    for (Index j = 0; j <= i; ++j)
      near &= std::abs(entries[i * n + j] - entries[j * n + i]) <= allowed;
    if (!near) return false;
  }
  return true;
}

void copy_upper(const Matrix& matrix, Triangle& to) {
  const Index n = matrix.rows;
  to.reserve(n);
  for (Index i = 0; i < n; ++i) std::copy_n(matrix.data + i * n + i, n - i, to[i] + i);
}

bool is_semidefinite(const Matrix& matrix, Triangle& work) {
  const Index n = matrix.rows;
  if (matrix.diagonal) {
    return all_finite(matrix.data, n) && max_of(n, [&](Index i) { return -matrix.data[i]; }) <= 0;
  }
  if (matrix.data == nullptr || n != matrix.columns || !is_symmetric(matrix)) return false;
  // A Cholesky factor exists exactly when the matrix, shifted by its rounding error, is definite.
  const double shift = kMatrixRoundingUnits * kEps * largest_diagonal(matrix);
  copy_upper(matrix, work);
  for (Index i = 0; i < n; ++i) work[i][i] += slack(matrix) * work[i][i] + shift;
  return work.factor(n);
}

}  // namespace

bool is_valid(const Block& block, Index length, Triangle& work) {
  const double number = block.number;
  const bool squarable = number > kLeastRadius && number < kMostRadius;
  if (block.kind == Kind::kBox) return ordered(block.first, block.second, length);
  if (block.kind == Kind::kRows) {
    return all_finite(block.matrix) && ordered(block.first, block.second, length);
  }
  if (!std::isfinite(number) || !all_finite(block.first, length)) return false;
  switch (block.kind) {
    case Kind::kHalfspace:
      return true;
    case Kind::kEllipsoid:
      return squarable && is_semidefinite(block.matrix, work);
    case Kind::kQuadratic: {
      const bool linear = max_of(length, [&](Index i) { return std::abs(block.first[i]); }) > 0;
      return (linear || number != 0) && is_semidefinite(block.matrix, work);
    }
    case Kind::kLeastSquares:
      return squarable && all_finite(block.matrix);
    case Kind::kEntropy:
      return max_of(length, [&](Index i) { return -block.first[i]; }) <= 0;
    case Kind::kCone:
      return number > 0 && all_finite(block.matrix);
    default:
      return number >= 0 && all_finite(block.matrix);
  }
}

bool is_definite(const Matrix& matrix, bool checked, Triangle& factor) {
  const Index n = matrix.rows;
  if (matrix.diagonal) {
    return all_finite(matrix.data, n) && max_of(n, [&](Index i) { return -matrix.data[i]; }) < 0;
  }
  if (matrix.data == nullptr || n != matrix.columns) return false;
  if (!checked && !is_symmetric(matrix)) return false;
  copy_upper(matrix, factor);
  if (!factor.factor(n)) return false;
  for (Index i = 0; i < n && !checked; ++i) {
    if (!(factor[i][i] * factor[i][i] > kLeastPivot * matrix.data[i * (n + 1)])) return false;
  }
  return true;
}

}  // namespace nearpoint::dense
