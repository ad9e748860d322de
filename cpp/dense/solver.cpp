#include "dense/solver.hpp"

#include <algorithm>
#include <cmath>

#include "dense/settings.hpp"
#include "dense/sweeps.hpp"

namespace nearpoint::dense {

Status Solver::solve(const Model& model, const Options& options, const Guess* guess) {
  model_ = &model;
  options_ = options;
  if (options.seconds < kInfinity) began_ = std::chrono::steady_clock::now();
  set_up(guess);
  const bool curved = !weights_.empty();
  // The error after a Newton step is about the square of that step.
  const double near = std::sqrt(std::min(options.tol, 1e-6) / 10);
  double least_error = kInfinity, length = 1;
  int stalls = 0;

  Status status = minimise_lagrangian();
  for (int count = 0; count < Settings::kNewtonSteps && status == Status::kSolved; ++count) {
    if (diverging() && prove(weights_.data()) == Status::kInfeasible) return Status::kInfeasible;

    // Newton direction. Deep cuts need not give one of ascent, so plain ones follow a short step.
    const bool deep = length > Settings::kArmijo;
    double step = 0;
    if (curved) {
      if ((status = solve_cuts(deep)) != Status::kSolved) break;
      step = distance(program.x.data(), point.x.data(), model.size) / (point.unit + kTiny);
    }
    double violation = 0;
    for (Index j = 0; j < count_of(weights_); ++j) {
      const double scale = std::abs(model.quadratics[j].bound);
      if (scale > 0) violation = std::max(violation, point.values[j] / scale);
    }
    if (step > near) {
      history.insert(history.end(), {static_cast<double>(passes), violation, std::min(step, 1.0)});
      status = line_search(deep, length);
      continue;
    }

    // Test the end of the step.
    if (!model.cones.empty()) snap_to_origin();
    if (program.x != point.x && !evaluate()) return Status::kUnfinished;
    view_multipliers(program.rows.multipliers.data() + first_cut_, true);
    if (const double outside = cones.violation(point); outside > near) {
      residuals = {0, std::min(outside, 1.0), 0, false, 0};
    } else if (certified()) {
      return Status::kSolved;
    }
    history.insert(history.end(), {static_cast<double>(passes), residuals.violation,
                                   std::min(residuals.error(), 1.0)});
    stalls = residuals.error() < least_error / 2 ? 0 : stalls + 1;
    least_error = std::min(least_error, residuals.error());
    if (stalls >= Settings::kStalls && (model.cones.empty() || least_error < near)) break;

    // Go on from there, with the cones linearised again.
    std::copy_n(multipliers.quadratics, weights_.size(), weights_.begin());
    cones.update(point);
    status = minimise_lagrangian();
  }
  return status == Status::kInfeasible ? prove(program.rows.multipliers.data() + first_cut_)
                                       : Status::kUnfinished;
}

void Solver::set_up(const Guess* guess) {
  const Model& model = *model_;
  const Index n = model.size, rows = count_of(model.normals), count = count_of(model.quadratics);
  first_cut_ = rows + count_of(model.balls);
  program.reset(n, first_cut_ + count + Settings::kCuts * count_of(model.cones));
  program.bounds.lower = model.lower;
  program.bounds.upper = model.upper;
  std::copy_n(model.normals.begin(), rows, program.normals.begin());
  std::copy_n(model.row_norms.begin(), rows, program.norms.begin());
  std::copy_n(model.row_lower.begin(), rows, program.rows.lower.begin());
  std::copy_n(model.row_upper.begin(), rows, program.rows.upper.begin());
  orthants.reset(model, program, rows);
  cones.reset(model, program, first_cut_ + count);
  cut_normals_.assign(count * n, 0.0);
  for (Index j = 0; j < count; ++j) {
    program.normals[first_cut_ + j] = &cut_normals_[j * n];
    program.norms[first_cut_ + j] = 0;
  }
  weights_.assign(count, 0.0);
  extrapolation_ = 1;
  passes = 0;
  history.clear();

  // Without a guess, start where the objective's gradient is known without a pass.
  const Problem& problem = *model.problem;
  for (Index i = 0; i < n; ++i) {
    program.x[i] = program.anchor[i] = problem.projection ? problem.point[i] : 0;
    program.slope[i] = problem.projection ? 0 : 2 * problem.point[i];
  }
  const bool guessed = guess != nullptr && count_of(guess->x) == n &&
                       count_of(guess->multipliers) == first_cut_ + count;
  if (guessed) {
    for (Index i = 0; i < n; ++i)
      program.x[i] = clamped(guess->x[i], model.lower[i], model.upper[i]);
    const double* known = guess->multipliers.data();
    orthants.enter_if_reached();
    for (Index row = 0; row < rows; ++row) {
      if (known[row] > 0 && program.rows.upper[row] < kInfinity) program.rows.sides[row] = 1;
      if (known[row] < 0 && program.rows.lower[row] > -kInfinity) program.rows.sides[row] = -1;
    }
    for (Index j = 0; j < count; ++j) weights_[j] = larger(known[first_cut_ + j], 0);
    if (count > 0) evaluate();
  }
  // Fixing the entries that are out of bounds saves a large factorisation.
  const bool clip = problem.projection && (model.dense || rows == 0);
  Limits& bounds = program.bounds;
  for (Index i = 0; i < n && (guessed || model.bounded); ++i) {
    const bool held = guessed || bounds.lower[i] == bounds.upper[i];
    if (program.x[i] < bounds.lower[i] || (held && program.x[i] == bounds.lower[i])) {
      bounds.sides[i] = clip || held ? -1 : 0;
    } else if (program.x[i] > bounds.upper[i] || (held && program.x[i] == bounds.upper[i])) {
      bounds.sides[i] = clip || held ? 1 : 0;
    }
  }
}

void Solver::remember(Guess& guess) const {
  guess.x = point.x;
  guess.multipliers.assign(multipliers.rows, multipliers.rows + first_cut_ + count_of(weights_));
}

Hessian Solver::linearise() {
  for (int sweep = 0; sweep < 2; ++sweep) cones.update(point);  // the first may only add a cut
  return lagrangian_hessian(multipliers.quadratics);
}

// One pass at the program's x. False if a limit forbids it.
bool Solver::evaluate() {
  if (static_cast<double>(passes) + 1 > options_.max_passes) return false;
  if (passes > 0 && options_.seconds < kInfinity) {
    const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - began_;
    if (spent.count() > options_.seconds) return false;
  }
  ++passes;
  point.evaluate(*model_, program.x.data());
  return true;
}

Hessian Solver::lagrangian_hessian(const double* weights) {
  const Model& model = *model_;
  hessian_.assign(model.dense ? model.size * model.size : model.size, 0.0);
  model.objective.add_hessian(1, model.size, model.dense, hessian_.data());
  for (Index j = 0; j < count_of(model.quadratics); ++j) {
    if (weights[j] > 0) {
      model.quadratics[j].add_hessian(weights[j], model.size, model.dense, hessian_.data());
    }
  }
  cones.add_hessian(hessian_.data());
  return {hessian_.data(), model.dense};
}

// x(λ) and d(λ).
Status Solver::minimise_lagrangian() {
  const Index n = model_->size, count = count_of(weights_);
  program.hessian = lagrangian_hessian(weights_.data());
  program.invalidate();
  if (passes > 0) {
    program.anchor = point.x;
    program.slope = point.gradient;
    add_combination(Rows(point.gradients.data(), n), count, n, weights_.data(),
                    program.slope.data());
    cones.add_gradient(point, program.slope.data());
  }
  for (Index row = first_cut_; row < first_cut_ + count; ++row) {
    program.rows.upper[row] = kInfinity;
    program.rows.sides[row] = 0;
  }
  const Status status = orthants.solve();
  if (status == Status::kUnfinished || !evaluate()) return Status::kUnfinished;
  if (count == 0) return status;

  // The cuts' program starts from the objective's own gradient.
  program.anchor = point.x;
  program.slope = point.gradient;
  dual_value_ = point.objective + cones.add_gradient(point, program.slope.data());
  double terms = std::abs(dual_value_) + point.gradient_norm * point.size;
  for (Index j = 0; j < count; ++j) {
    dual_value_ += weights_[j] * point.values[j];
    terms += weights_[j] *
             (std::abs(point.values[j]) + model_->quadratics[j].magnitude(point.x.data(), n));
  }
  dual_noise_ = kRoundingUnits * kEps * terms;
  return std::isfinite(dual_value_) ? status : Status::kUnfinished;
}

Status Solver::solve_cuts(bool deep) {
  const Index n = model_->size;
  cut_normals_.assign(point.gradients.begin(), point.gradients.end());
  for (Index j = 0; j < count_of(weights_); ++j) {
    const Index row = first_cut_ + j;
    const double value = deep ? point.cut_value(*model_, j) : point.values[j];
    program.rows.upper[row] = dot(point.gradient_of(j), point.x.data(), n) - value;
    program.norms[row] = point.gradient_norms[j];
    program.rows.multipliers[row] = weights_[j];
    if (weights_[j] > 0) program.activate(row, 1);
  }
  return orthants.solve();
}

// Move λ towards the cuts' multipliers, to where d has risen. `length` is the step that was taken.
Status Solver::line_search(bool deep, double& length) {
  const Index count = count_of(weights_);
  const double* target = &program.rows.multipliers[first_cut_];
  origin_ = weights_;
  direction_.resize(count);
  const auto slope = [&] { return dot(direction_.data(), point.values.data(), count); };
  // Scaled by √(h + r²)/r, the step is Newton's for the secular equation, nearly linear in λ.
  for (const bool secular : {deep, false}) {
    for (Index j = 0; j < count; ++j) {
      const double scale =
          secular && target[j] > 0 ? extrapolation_ * point.radius_ratio(*model_, j) : 1;
      direction_[j] = std::max(scale * (target[j] - origin_[j]), -origin_[j]);
    }
    if (slope() > 0) break;
  }
  const double gain = slope(), value = dual_value_, noise = dual_noise_;
  if (deep && gain < -noise) {
    length = 0;
    return minimise_lagrangian();
  }

  length = 1;
  for (int trial = 0; trial < Settings::kLineSearchTrials; ++trial) {
    for (Index j = 0; j < count; ++j)
      weights_[j] = std::max(origin_[j] + length * direction_[j], 0.0);
    const Index before = passes;
    const Status status = minimise_lagrangian();
    if (status == Status::kInfeasible) return status;
    double fraction = 0.1;
    if (status == Status::kSolved) {
      const double rise = dual_value_ - value, left = slope(), unsure = noise + dual_noise_;
      if (left >= 0 || rise > Settings::kArmijo * length * gain + unsure ||
          (rise > -unsure && (left > -gain || gain <= 0))) {
        // Far from the answer d is like −1/λ, on which a Newton step adds only half of λ.
        const bool steep = trial == 0 && left > Settings::kSteepSlope * gain;
        extrapolation_ = steep ? 2 * extrapolation_ : 1;
        return status;
      }
      // The tangents at both ends meet half way on a parabola, and otherwise near a kink.
      const double drop = length * (gain - left);
      fraction = drop > 10 * unsure ? (rise - length * left) / drop : length * gain / drop;
    } else if (passes > before || trial > 2) {
      break;
    }
    length *= fraction > 0 ? std::clamp(fraction, 1e-4, 0.9) : 0.1;
  }
  return Status::kUnfinished;
}

// Rounding would leave an answer at the apex of a cone outside it, by as much as its own size.
void Solver::snap_to_origin() {
  const Index n = model_->size;
  if (norm(program.x.data(), n) > Settings::kOrigin * point.unit) return;
  for (Index i = 0; i < n; ++i) program.x[i] = clamped(0.0, model_->lower[i], model_->upper[i]);
}

bool Solver::diverging() const {
  const double total = dot(weights_.data(), point.gradient_norms.data(), count_of(weights_));
  const double violation = dot(weights_.data(), point.values.data(), count_of(weights_));
  return total + violation / (point.length + kTiny) > Settings::kDiverging * point.gradient_norm;
}

Status Solver::prove(const double* weights) {
  view_multipliers(weights, false);
  if (!certificate.proves_infeasible(*model_, point, multipliers)) return Status::kUnfinished;
  return Status::kInfeasible;
}

void Solver::view_multipliers(const double* weights, bool with_curvature) {
  const double* all = program.rows.multipliers.data();
  multipliers = {all, all + model_->normals.size(), weights, &cones.normals(point, with_curvature)};
}

bool Solver::certified() {
  const double tol = options_.tol, near = Settings::kOnBoundary * tol;
  for (const bool stalled : {false, true}) {
    residuals = certificate.residuals(*model_, point, multipliers, near, stalled);
    if (residuals.holds && residuals.error() <= tol && residuals.complementarity <= near)
      return true;
    if (residuals.error() > std::sqrt(tol) && residuals.complementarity > tol) break;
  }
  return false;
}

}  // namespace nearpoint::dense
