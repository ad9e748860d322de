// A problem in the form that the solver and the certificate share: an objective, bounds, linear
// rows, quadratic constraints, l1 balls and second-order cones.
#pragma once

#include <vector>

#include "dense/block.hpp"
#include "dense/factors.hpp"

namespace nearpoint::dense {

// (x − center)ᵀA(x − center) + linearᵀx − bound, or ‖Mx − center‖² − bound if it has a factor M.
struct Quadratic {
  Matrix matrix;  // A
  Matrix factor;
  Values center, linear;
  double bound = 0;
  bool has_radius = false;  // whether the value plus `bound` is a sum of squares
  Vector gram;              // MᵀM

  double evaluate(const double* x, Index size, double* gradient, Vector& work) const;
  void add_hessian(double weight, Index size, bool dense, double* total) const;
  double stiffness(Index size) const;                   // an estimate of the Hessian's norm
  double magnitude(const double* x, Index size) const;  // of the terms that cancel in the value
};

struct L1Ball {
  Values center;
  double radius = 0;
};

// ‖z[:-1]‖ ≤ z[-1] for z = Mx + offset. The slope is part of the last row.
struct Cone {
  Index height = 0;
  Vector matrix, offset;
  Vector gram;       // of all rows but the last
  double scale = 0;  // a typical norm of those rows
  Rows each_row(Index size) const { return {matrix.data(), size}; }
};

class Model {
 public:
  Index size = 0;
  const Problem* problem = nullptr;
  Quadratic objective;  // twice the user's, if it is not a projection
  bool dense = false;   // whether the Lagrangian's Hessian is
  Vector lower, upper;
  bool bounded = false;
  std::vector<const double*> normals;
  Vector row_lower, row_upper, row_norms;
  std::vector<Quadratic> quadratics;
  std::vector<L1Ball> balls;
  std::vector<Cone> cones;
  std::vector<Index> places;  // of each block in its list above; a simplex has a row
  double diameter = 0;        // the least among the sets
  double modulus = 0;         // an estimate of the least eigenvalue of the objective's Hessian

  // Whether the dense solver is the fastest for a problem of this shape.
  static bool suits(const Problem& problem, bool any_diagonal_order);
  // False if the data is not as the constructors left it, or if presolve has a message for it.
  bool load(const Problem& problem);
  void move_point();  // after only the problem's point has changed

  bool euclidean() const { return problem->projection && problem->metric.data == nullptr; }
  // With W the objective's Hessian: √(gᵀW⁻¹g), and ‖W⁻¹g‖ if `step_length` is given.
  double dual_norm(const double* gradient, Vector& work, double* step_length = nullptr) const;
  // The typical distance from the origin of the rows and bounds.
  double offset(Vector& work) const;
  // The block whose bound on this side holds entry i at `value`, or −1.
  Index owner(Index i, Side side, double value) const;

 private:
  bool load_metric();
  void add_bounds(const Block& block);
  void add_row(const double* normal, double below, double above);
  void open_zero_rows(const Block& block, Index first);
  bool add_quadratic(const Block& block, Quadratic& function) const;
  void add_cone(const Block& block, Cone& cone) const;

  Vector ones_, doubled_, work_;
  Vector metric_;  // the entries that were last factorised
  bool metric_checked_ = false;
  Triangle metric_factor_;
};

}  // namespace nearpoint::dense
