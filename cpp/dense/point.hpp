// What one pass over the original data finds out about x, as `Point` in
// nearpoint/_model/problem.py.
#pragma once

#include "dense/model.hpp"

namespace nearpoint::dense {

// "About tol times the size of the set" allows this factor.
constexpr double kSizeMargin = 10;

struct Point {
  Vector x;
  double objective = 0;
  Vector gradient;
  Vector values, gradients, gradient_norms;  // of the quadratic constraints
  Vector levels;                             // of the rows
  Vector lengths;                            // the l1 distance from each ball's centre
  std::vector<Vector> images;                // z for each cone

  double size = 0;           // ‖x‖
  double distance = 0;       // moved, in the norm of the objective's Hessian
  double length = 0;         // the same in the Euclidean norm
  double gradient_norm = 0;  // of the objective
  double unit = 0;           // what `tol` is relative to: `length`, or the set's size if less
  mutable Vector work;

  void evaluate(const Model& model, const double* at);
  double shrinkage() const { return unit < length ? unit / length : 1; }
  const double* gradient_of(Index j) const { return gradients.data() + j * count_of(x); }
  // √(h + r²)/r for a constraint with a radius r, and 1 for any other.
  double radius_ratio(const Model& model, Index j) const;
  // The value at x of the deepest valid cut with the gradient of h there: the tangent of √(h + r²).
  double cut_value(const Model& model, Index j) const;

 private:
  void measure_objective(const Model& model);
  double set_size(const Model& model) const;
};

// They belong to objective + Σ λᵢhᵢ. A row's is negative at its lower bound.
struct Multipliers {
  const double* rows = nullptr;
  const double* balls = nullptr;
  const double* quadratics = nullptr;
  const std::vector<Vector>* cones = nullptr;  // a normal to each
};

// Project z onto the cone ‖z[:-1]‖ ≤ z[-1].
void project_onto_cone(Vector& z);

}  // namespace nearpoint::dense
