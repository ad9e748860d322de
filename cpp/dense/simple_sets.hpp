// Projections that need no iteration on multipliers, at any size: onto boxes and cubes, with at
// most one simplex, l1 ball or l2 ball among them, and onto a limit on the relative entropy.
#pragma once

#include "dense/entropy.hpp"

namespace nearpoint::dense {

class SimpleSets {
 public:
  static bool suits(const Problem& problem);
  static bool is_differentiable(const Problem& problem);  // by `Adjoint::solve_simple`
  // Write the answer and its record. False if the answer is not feasible to rounding.
  bool project(const Problem& problem, double tol, double* x, double* record);

 private:
  void onto_simplex(const Problem& problem, double total, double* x);
  void onto_l1_ball(const Problem& problem, const Block& ball, double* x);
  void within_bounds(const Problem& problem, const Block& set, double* x);
  bool within_entropy(const Problem& problem, const Block& limit, double tol, double* x,
                      double* record);
  void threshold(double* values, Index size, double total);

  EntropyBall entropy_;
  Vector kept_, lower_, upper_, heights_, rates_, caps_;
};

}  // namespace nearpoint::dense
