// Dense kernels on row-major matrices. They use no BLAS, so they start no threads, and every sum is
// taken in an order that depends on its length alone.
#pragma once

#include <cstddef>
#include <limits>
#include <vector>

#include "support/simd.hpp"

namespace nearpoint::dense {

constexpr double kEps = std::numeric_limits<double>::epsilon();
constexpr double kSingleEps = std::numeric_limits<float>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kTiny = 1e-300;      // added to a denominator that may be exactly zero
constexpr double kRoundingUnits = 8;  // of the precision, in a sum

using Vector = std::vector<double>;

template <class Container>
Index count_of(const Container& container) {
  return static_cast<Index>(container.size());
}

// The rows of a matrix, which are either evenly spaced or listed.
class Rows {
 public:
  Rows(const double* first, Index stride) : first_(first), stride_(stride) {}
  explicit Rows(const double* const* listed) : listed_(listed) {}
  const double* operator[](Index i) const { return listed_ ? listed_[i] : first_ + i * stride_; }

 private:
  const double* first_ = nullptr;
  Index stride_ = 0;
  const double* const* listed_ = nullptr;
};

double dot(const double* a, const double* b, Index size);
double abs_dot(const double* a, const double* b, Index size);  // Σ|aᵢbᵢ|
double norm(const double* a, Index size);                      // even if its square is out of range
double distance(const double* a, const double* b, Index size);
void add_scaled(double weight, const double* from, Index size, double* to);

// image = Ax, and total += Aᵀweights, for `count` rows of length `size`.
void multiply(Rows rows, Index count, Index size, const double* x, double* image);
void add_combination(Rows rows, Index count, Index size, const double* weights, double* total);

// AᵀA, of order `size`.
void gram(Rows rows, Index count, Index size, Vector& product);

// A Givens rotation, which takes (a, b) to (length, 0).
struct Rotation {
  Rotation(double a, double b);
  void apply(double& a, double& b) const {
    const double first = cosine * a + sine * b;
    b = cosine * b - sine * a;
    a = first;
  }
  void apply(double* a, double* b, Index size) const;
  double cosine = 1, sine = 0;
};

// An upper triangular matrix U whose order can change, up to a fixed capacity.
class Triangle {
 public:
  void reserve(Index capacity);
  double* operator[](Index row) { return entries_.data() + row * stride_; }
  const double* operator[](Index row) const { return entries_.data() + row * stride_; }

  // Replace the upper half of a symmetric W by U with UᵀU = W. False unless W is positive definite.
  bool factor(Index order);
  void solve(Index order, double* x) const;             // x ← U⁻¹x
  void solve_transposed(Index order, double* x) const;  // x ← U⁻ᵀx

 private:
  Vector entries_;
  Index stride_ = 0;
};

// The median magnitude of the entries that are neither zero nor unbounded. It reorders them.
double typical_size(Vector& values);

}  // namespace nearpoint::dense
