// One solve from a problem to its answer and record. It keeps its memory for the next.
#pragma once

#include "dense/adjoint.hpp"
#include "dense/record.hpp"
#include "dense/simple_sets.hpp"

namespace nearpoint::dense {

class Workspace {
 public:
  Problem problem;
  Model model;
  Solver solver;
  Vector earlier;    // room for an earlier answer that was float32
  Vector unrounded;  // room for an answer that is returned as float32

  static bool suits(const Problem& problem, const Options& options);
  // Call this after changing the problem's constraints.
  void invalidate() { loaded_ = false; }
  // With `single`, the answer is about to be rounded to float32.
  Status solve(const Options& options, bool single, const Guess* guess, double* x, double* record);
  // Solve again and differentiate. `answer` and `record` are those of an earlier solve, or null.
  bool differentiate(const Options& options, const double* answer, const double* record,
                     const double* load, double* x, double* move, double* normals, double* forces);
  bool used_solver() const { return used_solver_; }

 private:
  bool load();
  Status solve_dense(const Options& options, const Guess* guess);
  bool restore(const Options& options, double precision, double* x);
  void tighten(double growth, double precision);
  bool strictly_feasible(double precision) const;

  SimpleSets simple_sets_;
  Adjoint adjoint_;
  bool loaded_ = false, used_solver_ = false;
  Guess answer_;
  Point trial_;
  Vector record_;
};

}  // namespace nearpoint::dense
