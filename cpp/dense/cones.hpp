// Second-order cones ‖u‖ ≤ t in a quadratic program, by sequential quadratic programming.
//
// About a unit vector e, a cone becomes the cuts ±eᵀu ≤ t and the term ½κ‖u − eeᵀu‖². On the
// boundary κ = μ/t makes that a Newton step. At the apex both cuts hold and κ is large, which makes
// it a step of the method of multipliers. A few earlier cuts are kept, so that it does not cycle.
#pragma once

#include "dense/active_set.hpp"
#include "dense/point.hpp"

namespace nearpoint::dense {

class Cones {
 public:
  struct Linearised {
    Vector direction;  // e
    Vector gradient;   // Mᵀe, over the rows of u
    double curvature = 0;
    double multiplier = 0;  // μ
    bool at_apex = false;
    Vector cut_directions, cut_normals;
    Index updates = 0;
  };

  // The cuts become the rows of `program` from `first_row`.
  void reset(const Model& model, ActiveSet& program, Index first_row);
  void add_hessian(double* total) const;
  // Add the gradient of the curvature terms, and return their value.
  double add_gradient(const Point& point, double* total);
  // The normals that the program's multipliers give. A proof of infeasibility uses the cuts alone.
  const std::vector<Vector>& normals(const Point& point, bool with_curvature);
  // The greatest distance of the point from a cone, relative to its unit.
  double violation(const Point& point) const;
  // Linearise again, about the point and its last `normals`.
  void update(const Point& point);
  const Linearised& operator[](Index cone) const { return cones_[cone]; }

 private:
  const Vector& across(const Point& point, Index cone);  // u − eeᵀu
  void set_cut(Index cone, Index cut, double sign);

  const Model* model_ = nullptr;
  ActiveSet* program_ = nullptr;
  Index first_row_ = 0;
  std::vector<Linearised> cones_;
  std::vector<Vector> normals_;
  Vector work_;
};

}  // namespace nearpoint::dense
