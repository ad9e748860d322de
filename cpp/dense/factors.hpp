// The factors of an equality-constrained quadratic program, and their updates.
//
// Variables at a bound are removed, so a bound costs no matrix row. With F the free variables and A
// the rows held as equalities,
//
//     W_FF = UᵀU,    U⁻ᵀA_Fᵀ = QR,
//
// where Q has orthonormal columns. Each update is a sequence of Givens rotations.
#pragma once

#include <cstdint>
#include <vector>

#include "dense/linalg.hpp"

namespace nearpoint::dense {

// W, written out or as its diagonal.
struct Hessian {
  const double* entries = nullptr;
  bool dense = false;
  void add_product(const double* x, Index size, double* total) const;
};

// Which bound of a variable or row holds as an equality: −1 for the lower, +1 for the upper, or 0.
using Side = std::int8_t;

class Factors {
 public:
  // The lengths of v = U⁻ᵀa_F for a normal a, and of the part of v outside the range of Q.
  struct Split {
    double whole, remainder;
  };

  // Start afresh with no rows. False unless W_FF is positive definite.
  bool factor(Hessian hessian, const std::vector<Side>& sides, Index most_rows);
  Index free_count() const { return count_of(free_); }
  Index row_count() const { return rows_; }

  // Split a normal, which the next four functions then refer to.
  Split split(const double* normal);
  Split split_unit(Index variable);
  // r and z with a_F = A_Fᵀr + W_FF z and A_F z = 0. z is zero at the other variables.
  void coefficients(double* r) const;
  void direction(double* z);
  void append_row();
  void fix(Index variable);

  void drop_row(Index position);
  // `column` holds the variable's entry in each row, and is overwritten.
  bool release(Index variable, double* column);

  // z and μ with W z + Aᵀμ = −gradient on F, and A z = −residual. μ replaces `residual`.
  void solve(const double* gradient, double* residual, double* z);

 private:
  double* column(Index j) { return basis_.data() + j * size_; }
  void transform(double* packed) const;           // U⁻ᵀ
  void scatter(double* packed, double* z) const;  // U⁻¹, and back to all the variables
  Split orthogonalise();
  void remove_from_cholesky(Index position);

  Hessian hessian_;
  Index size_ = 0, rows_ = 0;
  std::vector<Index> free_;
  Triangle cholesky_;  // U, if W is dense
  Vector scales_;      // the diagonal of U⁻¹, if it is not
  Vector basis_;       // the columns of Q, and then the remainder of the last split
  Triangle triangle_;  // R
  Vector inside_;      // Qᵀv for the last split
  double remainder_ = 0;
  Vector work_, weights_;
};

}  // namespace nearpoint::dense
