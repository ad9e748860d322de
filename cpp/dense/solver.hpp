// The dense solver: Newton's method on the multipliers λ of the quadratic constraints, around an
// exact solve that holds the bounds, rows, l1 balls and linearised cones.
//
// That solve minimises the Lagrangian, which gives x(λ) and the dual function d(λ). The same
// factors then solve the program with each quadratic constraint replaced by a cut at x(λ). Its
// multipliers are the end of the Newton step, with any change of the active set on the way allowed
// for.
#pragma once

#include <chrono>

#include "dense/certificate.hpp"
#include "dense/cones.hpp"
#include "dense/orthants.hpp"

namespace nearpoint::dense {

struct Options {
  double tol = 0;
  double max_passes = kInfinity, seconds = kInfinity;
  bool strict = false;
};

// An earlier answer. Nothing in it is trusted.
struct Guess {
  Vector x, multipliers;  // the rows', the balls' and then the quadratic constraints'
};

class Solver {
 public:
  Point point;  // the answer, or the point of a proof of infeasibility
  Multipliers multipliers;
  Residuals residuals;
  Index passes = 0;
  Vector history;  // for each Newton step: the passes, the violation, and the relative step in x
  ActiveSet program;
  Orthants orthants;
  Cones cones;
  Certificate certificate;

  Status solve(const Model& model, const Options& options, const Guess* guess);
  void remember(Guess& guess) const;
  // After a solve: linearise the cones at the answer, and return the Lagrangian's Hessian there.
  Hessian linearise();

 private:
  Hessian lagrangian_hessian(const double* weights);
  void set_up(const Guess* guess);
  bool evaluate();
  Status minimise_lagrangian();
  Status solve_cuts(bool deep);
  Status line_search(bool deep, double& length);
  void snap_to_origin();
  bool diverging() const;
  Status prove(const double* weights);
  void view_multipliers(const double* weights, bool with_curvature);
  bool certified();

  const Model* model_ = nullptr;
  Options options_;
  std::chrono::steady_clock::time_point began_;
  Index first_cut_ = 0;
  Vector weights_;  // λ
  double dual_value_ = 0, dual_noise_ = 0, extrapolation_ = 1;
  Vector hessian_, cut_normals_, origin_, direction_;
};

}  // namespace nearpoint::dense
