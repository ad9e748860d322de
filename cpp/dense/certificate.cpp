#include "dense/certificate.hpp"

#include <algorithm>
#include <cmath>

#include "dense/settings.hpp"
#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

constexpr double kMostRounding = 1e-6, kMostAmplified = 1e3;
constexpr double kConsensusMargin = 10;
constexpr double kNegligible = 1e3 * kEps;
constexpr double kCancelled = 1e-12, kCleared = 1e6;
constexpr double kLeastLength = 1e-100;  // below it, squares of the residuals may underflow
constexpr Residuals kFailed{kInfinity, kInfinity, kInfinity, false, -kInfinity};

// One scalar constraint h(x) ≤ 0, or h(x) = 0.
struct Scalar {
  double value, weight, slope, scale;
  bool equal;
};

// How much of a residual's norm the rounding of the objective's gradient can explain, as in
// `Objective.residual_noise`. `step` is a positive multiple of W⁻¹ times the residual.
double residual_noise(const Model& model, const Point& point, const Vector& residual,
                      const Vector& step, double shift) {
  const Index n = model.size;
  const Matrix& metric = model.problem->metric;
  const double stiffness = model.objective.stiffness(n);
  const double noise = (shift + kEps * point.length) * stiffness;
  if (point.length == 0 || metric.data == nullptr) return noise;
  const Index stride = metric.dense() ? n + 1 : 1;
  const double residual_norm = norm(residual.data(), n), step_norm = norm(step.data(), n);
  double offset_form = 0, step_form = 0, cosine = 0;
  for (Index i = 0; i < n; ++i) {
    const double offset = (point.x[i] - model.objective.center[i]) / point.length;
    const double direction = step[i] / step_norm;
    offset_form += 2 * metric.data[i * stride] * offset * offset;
    step_form += 2 * metric.data[i * stride] * direction * direction;
    cosine += residual[i] / residual_norm * direction;
  }
  double scaled_error = noise / std::sqrt(stiffness);
  if (model.problem->projection) {
    scaled_error = shift * std::sqrt(stiffness) +
                   kRoundingUnits * kEps * point.length * std::sqrt(offset_form);
  }
  const double bound = scaled_error * std::sqrt(static_cast<double>(n) * step_form);
  return std::min(noise, bound / (std::abs(cosine) + kTiny));
}

// Calls visit(scalar, rounding) for each of them, where rounding() is the error in its value.
template <class Visit>
void for_each_scalar(const Model& model, const Point& point, const Multipliers& multipliers,
                     bool cancelling, const Visit& visit) {
  for (Index j = 0; j < count_of(point.values); ++j) {
    const double scale = std::abs(model.quadratics[j].bound);
    visit(Scalar{point.values[j], multipliers.quadratics[j], point.gradient_norms[j], scale, false},
          [&] { return quadratic_rounding(model, point, j, kEps, cancelling); });
  }
  for (Index row = 0; row < count_of(point.levels); ++row) {
    const double weight = multipliers.rows[row], level = point.levels[row];
    const double lower = model.row_lower[row], upper = model.row_upper[row];
    const auto side = [&](double sign, double bound, double own) {
      const double value = sign * (level - bound);
      if (own == 0 && value <= 0 && lower != upper) return;
      visit(Scalar{value, own, model.row_norms[row], std::abs(bound), lower == upper},
            [&] { return row_rounding(model, point, row, bound, kEps); });
    };
    side(1, upper, lower == upper ? weight : std::max(weight, 0.0));
    if (lower != upper) side(-1, lower, std::max(-weight, 0.0));
  }
  for (Index b = 0; b < count_of(point.lengths); ++b) {
    const L1Ball& ball = model.balls[b];
    const auto moved = [&](Index i) { return point.x[i] != ball.center[i] ? 1.0 : 0.0; };
    const double slope = std::sqrt(std::max(sum_of(model.size, moved), 1.0));
    visit(Scalar{point.lengths[b] - ball.radius, multipliers.balls[b], slope, ball.radius, false},
          [&] { return ball_rounding(model, point, b, kEps); });
  }
}

// Violation, complementarity and `holds`, with or without the allowance for rounding.
Residuals boundaries(const Model& model, const Point& point, const Multipliers& multipliers,
                     bool with_rounding, bool cancelling) {
  Residuals found;
  double gap = 0;
  const auto visit = [&](const Scalar& h, const auto& rounding) {
    if ((h.weight < 0 && !h.equal) || !std::isfinite(h.value + h.weight + h.slope)) found = kFailed;
    found.lower_bound += h.weight * h.value;
    const bool outside = h.value > 0 || h.equal;
    if (!outside && h.weight == 0) return;
    const double error = std::abs(h.value) - (with_rounding ? rounding() : 0);
    if (!(error > 0)) return;
    double separation = error / (h.slope * point.unit + error);
    if (outside) {
      const bool zero = h.scale <= kNegligible * h.slope * point.size;
      const double scale = zero ? std::max(h.slope * (point.size + point.unit), error) : h.scale;
      found.holds = found.holds && !zero;
      found.violation = std::max(found.violation, error / scale);
    } else {
      const double force = point.gradient_norm * point.shrinkage() + kTiny;
      separation = std::min(separation, h.weight * h.slope / force);
    }
    found.complementarity = std::max(found.complementarity, separation);
    gap += std::abs(h.weight) * error;
  };
  for_each_scalar(model, point, multipliers, cancelling, visit);
  gap /= point.gradient_norm * point.unit + kTiny;
  found.complementarity = std::max(found.complementarity, gap);
  return found;
}

// Σ|wᵢ|‖∇hᵢ‖, and Σ wᵢ‖∇²hᵢ‖.
double total_force(const Model& model, const Point& point, const Multipliers& weights) {
  double total = 0;
  for_each_scalar(model, point, weights, false,
                  [&](const Scalar& h, const auto&) { total += std::abs(h.weight) * h.slope; });
  for (Index c = 0; c < count_of(model.cones); ++c) {
    total += norm((*weights.cones)[c].data(), model.cones[c].height) * model.cones[c].scale;
  }
  return total;
}

double total_stiffness(const Model& model, const Multipliers& weights) {
  double total = 0;
  for (Index j = 0; j < count_of(model.quadratics); ++j) {
    const double weight = weights.quadratics[j];
    if (weight != 0) total += weight * model.quadratics[j].stiffness(model.size);
  }
  return total;
}

// The error in a cone's z.
double cone_rounding(const Model& model, const Point& point, const Cone& cone) {
  double total = cone.scale * point.unit;
  for (Index row = 0; row < cone.height; ++row) {
    total += abs_dot(cone.each_row(model.size)[row], point.x.data(), model.size);
  }
  return kRoundingUnits * kEps * total;
}

}  // namespace

double Residuals::error() const { return std::max({stationarity, violation, complementarity}); }

double row_rounding(const Model& model, const Point& point, Index row, double bound,
                    double precision) {
  const double origin = bound == 0 ? kEps * model.row_norms[row] * point.unit : 0;
  return kRoundingUnits *
         (precision * abs_dot(model.normals[row], point.x.data(), model.size) + origin);
}

double quadratic_rounding(const Model& model, const Point& point, Index j, double precision,
                          bool cancelling) {
  const Quadratic& function = model.quadratics[j];
  const double own =
      cancelling ? function.magnitude(point.x.data(), model.size) : std::abs(function.bound);
  return kRoundingUnits *
         (precision * abs_dot(point.gradient_of(j), point.x.data(), model.size) + kEps * own);
}

double ball_rounding(const Model& model, const Point& point, Index ball, double precision) {
  const double total = sum_of(model.size, [&](Index i) { return std::abs(point.x[i]); });
  return kRoundingUnits * (precision * total + kEps * model.balls[ball].radius);
}

double cone_weight(const Model& model, const Point& point, const Cone& cone) {
  const double curvature = std::max(point.gradient_norm / (point.unit + kTiny), model.modulus);
  return curvature / (cone.scale * cone.scale + kTiny);
}

Residuals Certificate::residuals(const Model& model, const Point& point,
                                 const Multipliers& multipliers, double tol, bool stalled) {
  if (point.length > 0 && point.length + point.size < kLeastLength) return kFailed;
  for (Index i = 0; i < model.size; ++i) {
    if (!(model.lower[i] <= point.x[i] && point.x[i] <= model.upper[i])) return kFailed;
  }
  Residuals found = boundaries(model, point, multipliers, false, false);
  const bool failed = !found.holds || found.error() > tol;

  combine(model, point, multipliers);
  add_scaled(1, point.gradient.data(), model.size, gradient_.data());
  Residuals cones;
  double shortfall = -add_cone_normals(model, point, multipliers, cones);
  add_ball_normals(model, point, multipliers.balls);
  const double residual = stationarity(model, point, multipliers, stalled, shortfall);

  if (failed && residual <= std::max(tol, kMostRounding)) {
    found = boundaries(model, point, multipliers, true, stalled);
  }
  found.stationarity = residual;
  found.holds = found.holds && cones.holds;
  found.violation = std::max(found.violation, cones.violation);
  found.complementarity = std::max(found.complementarity, cones.complementarity);
  found.lower_bound += point.objective - shortfall;
  const double all = residual + found.violation + found.complementarity + found.lower_bound;
  return std::isfinite(all) ? found : kFailed;
}

// Σ wᵢ∇hᵢ over the rows and the quadratic constraints.
void Certificate::combine(const Model& model, const Point& point, const Multipliers& multipliers) {
  const Index n = model.size;
  gradient_.assign(n, 0.0);
  add_combination(Rows(model.normals.data()), count_of(model.normals), n, multipliers.rows,
                  gradient_.data());
  add_combination(Rows(point.gradients.data(), n), count_of(point.values), n,
                  multipliers.quadratics, gradient_.data());
}

// Each normal is replaced by one that is exactly normal to its cone, at a point whose distance from
// z is the residual. Returns the cones' terms of the Lagrangian.
double Certificate::add_cone_normals(const Model& model, const Point& point,
                                     const Multipliers& multipliers, Residuals& residuals) {
  double terms = 0;
  for (Index c = 0; c < count_of(model.cones); ++c) {
    const Cone& cone = model.cones[c];
    const Vector& z = point.images[c];
    const double weight = cone_weight(model, point, cone);
    Vector& normal = work_ = z;
    add_scaled(1 / weight, (*multipliers.cones)[c].data(), cone.height, normal.data());
    project_onto_cone(nearest_ = normal);
    for (Index row = 0; row < cone.height; ++row) {
      normal[row] = weight * (normal[row] - nearest_[row]);
      terms += normal[row] * (z[row] - nearest_[row]);
    }
    add_combination(cone.each_row(model.size), cone.height, model.size, normal.data(),
                    gradient_.data());
    const double gap = distance(z.data(), nearest_.data(), cone.height);
    if (gap == 0) continue;
    const double force = norm(normal.data(), cone.height) * cone.scale;
    const double separation =
        std::max(gap - cone_rounding(model, point, cone), 0.0) / (cone.scale * point.unit + kTiny);
    const double margin = kConsensusMargin * std::max(1.0, force / (point.gradient_norm + kTiny));
    residuals.complementarity = std::max(residuals.complementarity, margin * separation);
    if (norm(z.data(), cone.height - 1) > z.back()) {
      residuals.violation = std::max(residuals.violation, std::min(separation, 1.0));
      residuals.holds = residuals.holds && separation == 0;
    }
  }
  return terms;
}

// At an entry of the centre, the subgradient is the one that cancels most of the gradient.
void Certificate::add_ball_normals(const Model& model, const Point& point, const double* weights) {
  for (Index i = 0; i < model.size && !model.balls.empty(); ++i) {
    double room = 0;
    for (Index b = 0; b < count_of(model.balls); ++b) {
      const double offset = point.x[i] - model.balls[b].center[i];
      (offset == 0 ? room : gradient_[i]) += offset < 0 ? -weights[b] : weights[b];
    }
    gradient_[i] -= clamped(gradient_[i], -room, room);
  }
}

double Certificate::stationarity(const Model& model, const Point& point,
                                 const Multipliers& multipliers, bool stalled, double& shortfall) {
  const Index n = model.size;
  double stiffness = model.modulus;
  if (model.bounded) {
    const double pushed = std::max(norm(gradient_.data(), n), point.gradient_norm);
    const double step = pushed > 0 && point.unit > 0 ? point.unit / pushed : 1 / model.modulus;
    for (Index i = 0; i < n; ++i) {
      const double target = point.x[i] - step * gradient_[i];
      const double nearest = clamped(target, model.lower[i], model.upper[i]);
      if (nearest == target) continue;
      const double left = (point.x[i] - nearest) / step;
      shortfall -= (left - gradient_[i]) * (point.x[i] - nearest);
      gradient_[i] = left;
    }
    stiffness = std::max(stiffness, 1 / step);
  }
  const double size = norm(gradient_.data(), n);
  if (size == 0) return 0;
  double moved = 0;
  const double dual_size = model.dual_norm(gradient_.data(), work_, &moved);
  shortfall += dual_size * dual_size / 2;
  const double whole = size / (dual_size + kTiny) * point.distance + kTiny;
  double unit = whole * point.shrinkage();
  if (moved > 0) unit = std::min(unit, size / moved * kSizeMargin * point.unit);
  const double rounding = kRoundingUnits * kEps * point.size;
  double noise = rounding * model.modulus + kRoundingUnits * kEps * point.gradient_norm;
  if (stalled) {
    stiffness += total_stiffness(model, multipliers);
    for (const Cone& cone : model.cones) {
      stiffness +=
          Settings::kMostCurvature * cone_weight(model, point, cone) * cone.scale * cone.scale;
    }
    const double shift = rounding + kEps * point.unit;
    const double amplified = shift * stiffness +
                             residual_noise(model, point, gradient_, work_, shift) +
                             kRoundingUnits * kEps * total_force(model, point, multipliers);
    noise += std::min(amplified, kMostRounding * whole + kMostAmplified * noise);
  }
  return std::max(size - noise, 0.0) / (unit + kTiny);
}

bool Certificate::proves_infeasible(const Model& model, const Point& point,
                                    const Multipliers& weights) {
  // The tangent at x of every term but the l1 balls, less its rounding.
  const Index n = model.size;
  double value = 0;
  for_each_scalar(model, point, weights, true, [&](const Scalar& h, const auto& rounding) {
    if (h.weight < 0 && !h.equal) value = -kInfinity;
    if (h.weight != 0) value += h.weight * h.value - std::abs(h.weight) * rounding();
  });
  for (Index j = 0; j < count_of(point.values); ++j) {
    value += weights.quadratics[j] * (point.cut_value(model, j) - point.values[j]);
  }
  combine(model, point, weights);
  for (Index c = 0; c < count_of(model.cones); ++c) {
    const Cone& cone = model.cones[c];
    Vector& normal = work_ = (*weights.cones)[c];
    project_onto_cone(nearest_ = normal);
    add_scaled(-1, nearest_.data(), cone.height, normal.data());
    value += dot(normal.data(), point.images[c].data(), cone.height) -
             norm(normal.data(), cone.height) * cone_rounding(model, point, cone);
    add_combination(cone.each_row(n), cone.height, n, normal.data(), gradient_.data());
  }

  // Minimise it with the balls, entry by entry: the least is at a bound or a centre. A slope that
  // falls towards an open side, or a very distant one, must be one of rounding.
  const double extent = point.size + point.unit, total = total_force(model, point, weights);
  const double ball_weight =
      sum_of(count_of(model.balls), [&](Index b) { return weights.balls[b]; });
  double uncancelled = 0, reach = extent;
  for (Index i = 0; i < n; ++i) {
    const double x = point.x[i], excess = std::abs(gradient_[i]) - ball_weight;
    const double end = gradient_[i] > 0 ? model.lower[i] : model.upper[i];
    const auto change = [&](double to) {
      double sum = gradient_[i] * (to - x);
      for (Index b = 0; b < count_of(model.balls); ++b) {
        const double center = model.balls[b].center[i];
        sum += weights.balls[b] * (std::abs(to - center) - std::abs(x - center));
      }
      return sum;
    };
    double least = change(clamped(x, model.lower[i], model.upper[i]));
    for (const L1Ball& ball : model.balls) {
      least = std::min(least, change(clamped(ball.center[i], model.lower[i], model.upper[i])));
    }
    if (excess > 0 && std::abs(end - x) <= kCleared * extent) {
      least = std::min(least, change(end));
      reach = std::max(reach, std::abs(end - x));
    } else if (excess > 0) {
      uncancelled += excess * excess;
    }
    value += least;
  }
  const double noise = kRoundingUnits * kEps * total, slope = std::sqrt(uncancelled) + noise;
  if (value > slope * (model.diameter + reach)) return true;
  const bool cancelled = slope <= kCancelled * (total + total_stiffness(model, weights) * extent);
  return cancelled && value > kCleared * extent * slope;
}

}  // namespace nearpoint::dense
