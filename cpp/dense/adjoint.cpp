#include "dense/adjoint.hpp"

#include <algorithm>

namespace nearpoint::dense {
namespace {

constexpr double kDependent = 1e-9;  // the angle below which a normal adds nothing

Index owner_of(const Model& model, const Solver& solver, Index i) {
  const Limits& bounds = solver.program.bounds;
  if (bounds.sides[i] == 0) return -1;
  const bool pinned = bounds.lower[i] == bounds.upper[i] && bounds.multipliers[i] != 0;
  const Side side = pinned ? (bounds.multipliers[i] > 0 ? 1 : -1) : bounds.sides[i];
  const double x = solver.point.x[i];
  if (const Index owner = model.owner(i, side, x); owner >= 0) return owner;
  for (Index index = 0; index < count_of(model.places); ++index) {
    const Block& block = model.problem->blocks[index];
    if (block.kind != Kind::kL1Ball || block.first[i] != x) continue;
    if (solver.multipliers.balls[model.places[index]] > 0) return index;
  }
  return -1;
}

}  // namespace

Index adjoint_width(const Block& block, Index size) {
  if (block.kind == Kind::kCone) return block.matrix.dense() ? block.matrix.rows : size;
  return block.kind <= Kind::kL2Ball ? size : block.multiplier_count();
}

bool Adjoint::solve(const Model& model, Solver& solver, const double* load, double* move,
                    double* normals, double* forces) {
  const Index n = model.size;
  owners_.resize(n);
  sides_.resize(n);
  for (Index i = 0; i < n; ++i) sides_[i] = (owners_[i] = owner_of(model, solver, i)) >= 0 ? 1 : 0;
  const Hessian hessian = solver.linearise();
  if (!factors_.factor(hessian, sides_,
                       count_of(solver.program.normals) + n * count_of(model.cones))) {
    return false;
  }
  hold_active(model, solver);

  // The solver's Hessian is 2W, so it gives u/2.
  unbalanced_.resize(n);
  for (Index i = 0; i < n; ++i) unbalanced_[i] = -load[i];
  packed_.assign(held_.size(), 0.0);
  factors_.solve(unbalanced_.data(), packed_.data(), move);
  const double* weights = solver.multipliers.quadratics;
  const bool flat =
      std::all_of(weights, weights + quadratics_.size(), [](double w) { return w == 0; });
  if (held_.empty() && flat && model.cones.empty() && model.problem->metric.data == nullptr) {
    // Without the factors' square roots, a point inside gets exactly its load.
    for (Index i = 0; i < n; ++i) move[i] = sides_[i] == 0 ? load[i] / 2 : 0;
  }
  for (Index j = 0; j < count_of(held_); ++j) *reactions_of_[j] = packed_[j];
  hessian.add_product(move, n, unbalanced_.data());
  add_combination(Rows(held_.data()), count_of(held_), n, packed_.data(), unbalanced_.data());
  for (Index i = 0; i < n; ++i) move[i] *= 2;

  for (Index index = 0; index < count_of(model.places); ++index) {
    const Block& block = model.problem->blocks[index];
    const Index place = model.places[index], width = adjoint_width(block, n);
    if (block.kind <= Kind::kL2Ball) {
      write_set(model, solver, index, move, normals, forces);
    } else if (block.kind == Kind::kCone) {
      write_cone(model, solver, index, move, normals, forces);
    } else {
      const bool linear = block.kind == Kind::kRows || block.kind == Kind::kHalfspace;
      const double* own = linear ? solver.multipliers.rows : solver.multipliers.quadratics;
      for (Index row = 0; row < width; ++row) {
        normals[row] = own[place + row] / 2;
        forces[row] = (linear ? rows_ : quadratics_)[place + row];
      }
    }
    normals += width;
    forces += width;
  }
  return true;
}

void Adjoint::solve_simple(const Problem& problem, const double* x, const double* load,
                           double* move, double* normals, double* forces) {
  const Index n = problem.size, count = count_of(problem.blocks);
  const double* y = problem.point;
  std::fill_n(normals, count * n, 0.0);
  std::fill_n(forces, count * n, 0.0);
  Index set = -1;
  for (Index index = 0; index < count; ++index) {
    if (!problem.blocks[index].bounds_entries()) set = index;
  }
  const Kind kind = set < 0 ? Kind::kBox : problem.blocks[set].kind;

  // A ball binds if it has moved an entry that no bound holds.
  owners_.assign(n, -1);
  for (Index index = 0; index < count; ++index) {
    const Block& block = problem.blocks[index];
    for (Index i = 0; i < n && index != set; ++i) {
      if (x[i] == block.lower(i) || x[i] == block.upper(i)) owners_[i] = index;
    }
  }
  bool binds = kind == Kind::kSimplex;
  for (Index i = 0; i < n && !binds && set >= 0; ++i) binds = owners_[i] < 0 && x[i] != y[i];

  // The set's normal is τs on the free entries, and its force φs plus any curvature.
  Vector& slopes = unbalanced_;
  slopes.assign(n, 0.0);
  double square = 0, tau = 0, phi = 0;
  for (Index i = 0; i < n && binds; ++i) {
    const double offset = x[i] - problem.blocks[set].first[i];
    const double sign = offset > 0 ? 1 : offset < 0 ? -1 : 0;
    slopes[i] = kind == Kind::kL2Ball ? offset : kind == Kind::kSimplex ? 1 : sign;
    if (owners_[i] < 0 && offset == 0 && kind != Kind::kL2Ball) owners_[i] = set;
    if (owners_[i] >= 0) continue;
    square += slopes[i] * slopes[i];
    tau += slopes[i] * (y[i] - x[i]);
    phi += slopes[i] * load[i];
  }
  tau = square > 0 ? tau / square : 0;
  phi = square > 0 ? phi / square : 0;
  const double curvature = kind == Kind::kL2Ball ? tau : 0;
  for (Index i = 0; i < n; ++i) {
    Index owner = owners_[i];
    // An entry that only touches one side of a box is free.
    if (owner >= 0 && !binds && x[i] == y[i]) {
      if (problem.blocks[owner].lower(i) < problem.blocks[owner].upper(i)) owner = -1;
    }
    move[i] = owner < 0 ? (load[i] - phi * slopes[i]) / (1 + curvature) : 0;
    if (binds) {
      normals[set * n + i] = tau * slopes[i];
      forces[set * n + i] = phi * slopes[i] + curvature * move[i];
    }
    if (owner >= 0) {
      normals[owner * n + i] += y[i] - x[i] - tau * slopes[i];
      forces[owner * n + i] += load[i] - phi * slopes[i];
    }
  }
}

void Adjoint::hold_active(const Model& model, const Solver& solver) {
  const Multipliers& multipliers = solver.multipliers;
  held_.clear();
  reactions_of_.clear();
  rows_.assign(model.normals.size(), 0.0);
  balls_.assign(model.balls.size(), 0.0);
  quadratics_.assign(model.quadratics.size(), 0.0);
  cones_.resize(model.cones.size());
  for (Index row = 0; row < count_of(rows_); ++row) {
    if (multipliers.rows[row] != 0 || model.row_lower[row] == model.row_upper[row]) {
      hold(model.normals[row], &rows_[row]);
    }
  }
  for (Index b = 0; b < count_of(balls_); ++b) {
    if (multipliers.balls[b] > 0) hold(solver.orthants.signs(b), &balls_[b]);
  }
  for (Index j = 0; j < count_of(quadratics_); ++j) {
    if (multipliers.quadratics[j] > 0) hold(solver.point.gradient_of(j), &quadratics_[j]);
  }
  for (Index c = 0; c < count_of(cones_); ++c) {
    const Cone& cone = model.cones[c];
    cones_[c].assign(cone.height, 0.0);
    for (Index row = 0; row < cone.height && solver.cones[c].at_apex; ++row) {
      hold(cone.each_row(model.size)[row], &cones_[c][row]);
    }
    if (solver.cones[c].multiplier > 0 && !solver.cones[c].at_apex) {
      hold(solver.cones[c].cut_normals.data(), cones_[c].data());
    }
  }
}

void Adjoint::hold(const double* normal, double* reaction) {
  const auto [whole, remainder] = factors_.split(normal);
  if (!(remainder > kDependent * whole)) return;
  factors_.append_row();
  held_.push_back(normal);
  reactions_of_.push_back(reaction);
}

void Adjoint::write_set(const Model& model, const Solver& solver, Index index, const double* move,
                        double* normal, double* force) {
  const Kind kind = model.problem->blocks[index].kind;
  const Index place = model.places[index];
  const Multipliers& multipliers = solver.multipliers;
  for (Index i = 0; i < model.size; ++i) {
    normal[i] = owners_[i] == index ? solver.program.bounds.multipliers[i] / 2 : 0;
    force[i] = owners_[i] == index ? -unbalanced_[i] : 0;
    if (kind == Kind::kSimplex) {
      normal[i] += multipliers.rows[place] / 2;
      force[i] += rows_[place];
    } else if (kind == Kind::kL1Ball) {
      normal[i] += multipliers.balls[place] / 2 * solver.orthants.signs(place)[i];
      force[i] += balls_[place] * solver.orthants.signs(place)[i];
    } else if (kind == Kind::kL2Ball) {
      const double weight = multipliers.quadratics[place],
                   slope = solver.point.gradient_of(place)[i];
      normal[i] = weight / 2 * slope;
      force[i] = quadratics_[place] * slope + weight * move[i];
    }
  }
}

void Adjoint::write_cone(const Model& model, const Solver& solver, Index index, const double* move,
                         double* normal, double* force) {
  const Index place = model.places[index], width = model.cones[place].height - 1;
  const Cones::Linearised& cone = solver.cones[place];
  for (Index row = 0; row <= width; ++row)
    normal[row] = (*solver.multipliers.cones)[place][row] / 2;
  std::copy_n(cones_[place].begin(), width + 1, force);
  if (!cone.at_apex) {
    // ν(e, −1), and the curvature across e.
    const double reaction = cones_[place][0];
    multiply(model.cones[place].each_row(model.size), width, model.size, move, force);
    const double along = dot(cone.direction.data(), force, width);
    for (Index row = 0; row < width; ++row) {
      const double across = force[row] - along * cone.direction[row];
      force[row] = reaction * cone.direction[row] + cone.curvature / 2 * across;
    }
    force[width] = -reaction;
  }
  const double slope = model.problem->blocks[index].number;
  normal[width] *= slope;
  force[width] *= slope;
}

}  // namespace nearpoint::dense
