// The derivative of a projection, from its optimality conditions linearised at the answer.
//
// With W half the Lagrangian's Hessian, J the active normals and g the gradient of a loss at x,
//
//     Wu + Jᵀν = g,    Ju = 0.
//
// Each block gets two arrays. For rows and functions they are half the multipliers, and ν. For a
// set they are half its normal, and its own part of g. nearpoint/_model/constraints/adjoint.py
// turns them into gradients for the arguments.
#pragma once

#include "dense/solver.hpp"

namespace nearpoint::dense {

// The length of a block's two arrays.
Index adjoint_width(const Block& block, Index size);

class Adjoint {
 public:
  // `solver` has just solved `model`.
  bool solve(const Model& model, Solver& solver, const double* load, double* move, double* normals,
             double* forces);
  // The same in closed form, where `SimpleSets` has found the answer x.
  void solve_simple(const Problem& problem, const double* x, const double* load, double* move,
                    double* normals, double* forces);

 private:
  void hold_active(const Model& model, const Solver& solver);
  void hold(const double* normal, double* reaction);
  void write_set(const Model& model, const Solver& solver, Index index, const double* move,
                 double* normal, double* force);
  void write_cone(const Model& model, const Solver& solver, Index index, const double* move,
                  double* normal, double* force);

  Factors factors_;
  std::vector<Side> sides_;
  std::vector<Index> owners_;  // the block that holds each fixed entry
  std::vector<const double*> held_;
  std::vector<double*> reactions_of_;
  Vector rows_, balls_, quadratics_;  // ν
  std::vector<Vector> cones_;
  Vector unbalanced_, packed_;
};

}  // namespace nearpoint::dense
