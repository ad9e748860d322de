#include "dense/factors.hpp"

#include <algorithm>
#include <cmath>

namespace nearpoint::dense {

void Hessian::add_product(const double* x, Index size, double* total) const {
  if (dense) {
    add_combination(Rows(entries, size), size, size, x, total);
  } else {
    for (Index i = 0; i < size; ++i) total[i] += entries[i] * x[i];
  }
}

bool Factors::factor(Hessian hessian, const std::vector<Side>& sides, Index most_rows) {
  hessian_ = hessian;
  size_ = count_of(sides);
  rows_ = 0;
  const Index capacity = std::min(most_rows, size_) + 1;
  if (count_of(basis_) < capacity * size_) basis_.resize(capacity * size_);
  triangle_.reserve(capacity);
  inside_.resize(capacity);
  weights_.resize(capacity);
  work_.resize(size_ + 1);
  free_.resize(size_);
  Index count = 0;
  for (Index i = 0; i < size_; ++i) {
    free_[count] = i;
    count += sides[i] == 0 ? 1 : 0;
  }
  free_.resize(count);
  if (!hessian.dense) {
    scales_.resize(size_);
    double entry = 0, scale = 0;
    for (Index i = 0; i < size_; ++i) {
      if (!(hessian.entries[i] > 0)) return false;
      if (hessian.entries[i] != entry) scale = 1 / std::sqrt(entry = hessian.entries[i]);
      scales_[i] = scale;
    }
    return true;
  }
  cholesky_.reserve(size_);
  for (Index i = 0; i < count; ++i) {
    const double* from = hessian.entries + free_[i] * size_;
    double* to = cholesky_[i];
    for (Index j = i; j < count; ++j) to[j] = from[free_[j]];
  }
  return cholesky_.factor(count);
}

void Factors::transform(double* packed) const {
  const Index count = free_count();
  if (hessian_.dense) {
    cholesky_.solve_transposed(count, packed);
  } else {
    for (Index i = 0; i < count; ++i) packed[i] *= scales_[free_[i]];
  }
}

void Factors::scatter(double* packed, double* z) const {
  const Index count = free_count();
  if (hessian_.dense) {
    cholesky_.solve(count, packed);
  } else {
    transform(packed);
  }
  std::fill_n(z, size_, 0.0);
  for (Index i = 0; i < count; ++i) z[free_[i]] = packed[i];
}

Factors::Split Factors::split(const double* normal) {
  double* v = column(rows_);
  for (Index i = 0, count = free_count(); i < count; ++i) v[i] = normal[free_[i]];
  transform(v);
  return orthogonalise();
}

Factors::Split Factors::split_unit(Index variable) {
  double* v = column(rows_);
  for (Index i = 0, count = free_count(); i < count; ++i) v[i] = free_[i] == variable ? 1 : 0;
  transform(v);
  return orthogonalise();
}

Factors::Split Factors::orthogonalise() {
  // Gram–Schmidt, repeated if it cancelled most of the vector.
  constexpr double kKept = 0.1;
  const Index count = free_count();
  const Rows basis(basis_.data(), size_);
  double* v = column(rows_);
  const double whole = remainder_ = std::sqrt(dot(v, v, count));
  std::fill_n(inside_.begin(), rows_, 0.0);
  for (int sweep = 0; sweep < 2 && rows_ > 0; ++sweep) {
    multiply(basis, rows_, count, v, weights_.data());
    for (Index j = 0; j < rows_; ++j) {
      inside_[j] += weights_[j];
      weights_[j] = -weights_[j];
    }
    if (rows_ >= count) {
      std::fill_n(v, count, 0.0);
      return {whole, remainder_ = 0};
    }
    add_combination(basis, rows_, count, weights_.data(), v);
    remainder_ = std::sqrt(dot(v, v, count));
    if (remainder_ > kKept * whole) break;
  }
  return {whole, remainder_};
}

void Factors::coefficients(double* r) const {
  std::copy_n(inside_.begin(), rows_, r);
  triangle_.solve(rows_, r);
}

void Factors::direction(double* z) {
  std::copy_n(column(rows_), free_count(), work_.begin());
  scatter(work_.data(), z);
}

void Factors::append_row() {
  double* v = column(rows_);
  const double scale = 1 / remainder_;
  for (Index i = 0, count = free_count(); i < count; ++i) v[i] *= scale;
  for (Index j = 0; j < rows_; ++j) triangle_[j][rows_] = inside_[j];
  triangle_[rows_][rows_] = remainder_;
  ++rows_;
}

void Factors::fix(Index variable) {
  // The remainder extends Q to a basis that holds the variable's own direction.
  const Index last = free_count() - 1;
  double* extra = column(rows_);
  const double scale = 1 / remainder_;
  for (Index i = 0; i <= last; ++i) extra[i] *= scale;

  // Turn that direction into the last coordinate.
  const auto place = std::find(free_.begin(), free_.end(), variable);
  const Index position = place - free_.begin();
  if (hessian_.dense) {
    remove_from_cholesky(position);
    free_.erase(place);
  } else {
    for (Index j = 0; j <= rows_; ++j) std::swap(column(j)[position], column(j)[last]);
    *place = free_.back();
    free_.pop_back();
  }

  // Rotate that coordinate out of Q and into the extra column, which is then discarded.
  double* spill = weights_.data();
  std::fill_n(spill, rows_, 0.0);
  for (Index j = rows_ - 1; j >= 0; --j) {
    const Rotation rotation(extra[last], column(j)[last]);
    rotation.apply(extra, column(j), last + 1);
    rotation.apply(spill + j, triangle_[j] + j, rows_ - j);
  }
}

void Factors::remove_from_cholesky(Index position) {
  const Index last = free_count() - 1;
  for (Index i = 0; i <= last; ++i) {
    const Index first = std::max(position + 1, i);
    std::copy(cholesky_[i] + first, cholesky_[i] + last + 1, cholesky_[i] + first - 1);
  }
  for (Index i = position; i < last; ++i) {
    const Rotation rotation(cholesky_[i][i], cholesky_[i + 1][i]);
    rotation.apply(cholesky_[i] + i, cholesky_[i + 1] + i, last - i);
    for (Index j = 0; j <= rows_; ++j) rotation.apply(column(j)[i], column(j)[i + 1]);
  }
}

void Factors::drop_row(Index position) {
  const Index last = --rows_;
  for (Index i = 0; i <= last; ++i) {
    const Index first = std::max(position + 1, i);
    std::copy(triangle_[i] + first, triangle_[i] + last + 1, triangle_[i] + first - 1);
  }
  for (Index i = position; i < last; ++i) {
    const Rotation rotation(triangle_[i][i], triangle_[i + 1][i]);
    rotation.apply(triangle_[i] + i, triangle_[i + 1] + i, last - i);
    rotation.apply(column(i), column(i + 1), free_count());
  }
}

bool Factors::release(Index variable, double* entries) {
  // U gains a column, and U⁻ᵀA_Fᵀ a row.
  const Index count = free_count();
  double scale = 0;
  if (hessian_.dense) {
    const double* row = hessian_.entries + variable * size_;
    double* border = work_.data();
    for (Index i = 0; i < count; ++i) border[i] = row[free_[i]];
    transform(border);
    const double square = row[variable] - dot(border, border, count);
    if (!(square > 0)) return false;
    for (Index i = 0; i < count; ++i) cholesky_[i][count] = border[i];
    scale = 1 / (cholesky_[count][count] = std::sqrt(square));
    multiply(Rows(basis_.data(), size_), rows_, count, border, weights_.data());
    for (Index j = 0; j < rows_; ++j) {
      add_scaled(-weights_[j], triangle_[j] + j, rows_ - j, entries + j);
    }
  } else {
    scale = scales_[variable];
  }
  free_.push_back(variable);

  // Rotate that row into R.
  double* extra = column(rows_);
  std::fill_n(extra, count, 0.0);
  extra[count] = 1;
  for (Index j = 0; j < rows_; ++j) entries[j] *= scale;
  for (Index j = 0; j < rows_; ++j) {
    column(j)[count] = 0;
    const Rotation rotation(triangle_[j][j], entries[j]);
    rotation.apply(triangle_[j] + j, entries + j, rows_ - j);
    rotation.apply(column(j), extra, count + 1);
  }
  return true;
}

void Factors::solve(const double* gradient, double* residual, double* z) {
  // With s = R⁻ᵀresidual: Uz = −remainder − Qs, and Rμ = s − Qᵀv.
  const Index count = free_count();
  split(gradient);
  double* v = column(rows_);
  triangle_.solve_transposed(rows_, residual);
  add_combination(Rows(basis_.data(), size_), rows_, count, residual, v);
  for (Index i = 0; i < count; ++i) v[i] = -v[i];
  scatter(v, z);
  for (Index j = 0; j < rows_; ++j) residual[j] -= inside_[j];
  triangle_.solve(rows_, residual);
}

}  // namespace nearpoint::dense
