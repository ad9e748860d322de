// Projections that need no iteration on multipliers, at any size: onto boxes and cubes, with at
// most one simplex, l1 ball or l2 ball among them.
#pragma once

#include "dense/block.hpp"

namespace nearpoint::dense {

class SimpleSets {
 public:
  static bool suits(const Problem& problem);
  // Write the answer and its record. False if the answer is not feasible to rounding.
  bool project(const Problem& problem, double tol, double* x, double* record);

 private:
  void onto_simplex(const Problem& problem, double total, double* x);
  void onto_l1_ball(const Problem& problem, const Block& ball, double* x);
  void within_bounds(const Problem& problem, const Block& set, double* x);
  void threshold(double* values, Index size, double total);

  Vector kept_, lower_, upper_, heights_, rates_, caps_;
};

}  // namespace nearpoint::dense
