// The tests of optimality and of infeasibility, from the original data.
//
// They are those of nearpoint/_kkt/residuals.py and infeasibility.py, which give the reasons for
// each term. Python knows a simplex or l1 ball by its projection; here each has a multiplier.
#pragma once

#include "dense/point.hpp"

namespace nearpoint::dense {

struct Residuals {
  double stationarity = 0, violation = 0, complementarity = 0;
  bool holds = true;  // whether the constraints with a bound of zero hold to rounding
  double lower_bound = 0;
  double error() const;
};

class Certificate {
 public:
  // With `stalled`, the rounding of large terms that cancel counts in the point's favour.
  Residuals residuals(const Model& model, const Point& point, const Multipliers& multipliers,
                      double tol, bool stalled);
  // Whether Σ wᵢhᵢ is positive everywhere within the bounds. `gradient` is then its slope.
  bool proves_infeasible(const Model& model, const Point& point, const Multipliers& weights);
  const Vector& gradient() const { return gradient_; }

 private:
  void combine(const Model& model, const Point& point, const Multipliers& multipliers);
  double add_cone_normals(const Model& model, const Point& point, const Multipliers& multipliers,
                          Residuals& residuals);
  void add_ball_normals(const Model& model, const Point& point, const double* weights);
  double stationarity(const Model& model, const Point& point, const Multipliers& multipliers,
                      bool stalled, double& shortfall);

  Vector gradient_, work_, nearest_;
};

// The error in a constraint's value from rounding x to `precision`.
double row_rounding(const Model& model, const Point& point, Index row, double bound,
                    double precision);
double quadratic_rounding(const Model& model, const Point& point, Index j, double precision,
                          bool cancelling);
double ball_rounding(const Model& model, const Point& point, Index ball, double precision);

// The ratio of a cone's normal to a displacement of z at which the two are comparable.
double cone_weight(const Model& model, const Point& point, const Cone& cone);

}  // namespace nearpoint::dense
