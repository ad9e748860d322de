// The projection onto Σ xᵢ log(xᵢ/rᵢ) ≤ bound, alone or with Σx = total.
//
// nearpoint/_model/sets/entropy.py is its reference, and gives the equations.
#pragma once

#include "dense/block.hpp"

namespace nearpoint::dense {

class EntropyBall {
 public:
  // The multiplier λ for half the squared distance, or NaN for a case that is left to Python. `x`
  // comes as the projection without the limit. `total` is zero if there is no sum.
  double project(const double* y, Index size, const Block& limit, double total, double* x);
  double value() const { return value_; }

 private:
  void place(double weight, double shift);
  void balance(double weight);

  const double* y_ = nullptr;
  double* x_ = nullptr;
  Index size_ = 0;
  double total_ = 0, top_ = 0;
  Vector logs_, slopes_, ratios_;  // log r, dx/dy, and log(x/r)
  double value_ = 0, mass_ = 0, weight_ = 0, shift_ = 0, drift_ = 0;
};

}  // namespace nearpoint::dense
