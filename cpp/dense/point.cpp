#include "dense/point.hpp"

#include <algorithm>
#include <cmath>

#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

// The scale of x under `minimize`, as in nearpoint/_model/functions/objective.py.
double length_scale(double free, double moved, double size) {
  constexpr double kMinFraction = 1e-3, kOriginMoved = 1e-11, kOriginFree = 1e-14;
  if (size <= kOriginFree * free) {
    size = free * kOriginFree / kOriginMoved;
  } else if (std::max(size, free) <= kOriginMoved * moved) {
    size = moved;
  }
  return std::max(std::min(free, moved), kMinFraction * std::min(std::max(free, moved), size));
}

}  // namespace

void Point::evaluate(const Model& model, const double* at) {
  const Index n = model.size, count = count_of(model.quadratics);
  x.assign(at, at + n);
  gradient.resize(n);
  objective = model.objective.evaluate(at, n, gradient.data(), work);
  values.resize(count);
  gradient_norms.resize(count);
  gradients.resize(count * n);
  for (Index j = 0; j < count; ++j) {
    values[j] = model.quadratics[j].evaluate(at, n, &gradients[j * n], work);
    gradient_norms[j] = norm(gradient_of(j), n);
  }
  levels.resize(model.normals.size());
  multiply(Rows(model.normals.data()), count_of(levels), n, at, levels.data());
  lengths.clear();
  for (const L1Ball& ball : model.balls) {
    lengths.push_back(sum_of(n, [&](Index i) { return std::abs(at[i] - ball.center[i]); }));
  }
  images.resize(model.cones.size());
  for (Index c = 0; c < count_of(images); ++c) {
    const Cone& cone = model.cones[c];
    images[c].resize(cone.height);
    multiply(cone.each_row(n), cone.height, n, at, images[c].data());
    for (Index row = 0; row < cone.height; ++row) images[c][row] += cone.offset[row];
  }
  size = norm(at, n);
  measure_objective(model);
  unit = std::min(length, kSizeMargin * set_size(model));
}

void Point::measure_objective(const Model& model) {
  const Index n = model.size;
  gradient_norm = norm(gradient.data(), n);
  if (model.problem->projection) {
    length =
        model.euclidean() ? gradient_norm / 2 : dense::distance(x.data(), model.problem->point, n);
    distance = std::sqrt(2 * std::abs(objective));
    return;
  }
  const double stiffness = std::max(model.objective.stiffness(n), model.modulus);
  const double moved = std::sqrt(std::abs(2 * (dot(x.data(), gradient.data(), n) - objective)));
  distance = length_scale(model.dual_norm(gradient.data(), work), moved, moved);
  length = length_scale(gradient_norm / stiffness, size, size);
}

double Point::set_size(const Model& model) const {
  double least = model.diameter;
  for (Index j = 0; j < count_of(values); ++j) {
    const Quadratic& function = model.quadratics[j];
    if (!function.has_radius || !(gradient_norms[j] > 0)) continue;
    const double across = 2 * function.bound * radius_ratio(model, j) / gradient_norms[j];
    if (across > 0) least = std::min(least, across);
  }
  if (kSizeMargin * size >= length || size >= least) return least;  // the offset cannot count
  double offset = model.offset(work);
  for (Index j = 0; j < count_of(values); ++j) {
    if (model.quadratics[j].has_radius) continue;
    const double stiffness = model.quadratics[j].stiffness(model.size);
    if (stiffness > 0) offset = std::max(offset, gradient_norms[j] / stiffness);
  }
  return offset > 0 ? std::min(least, std::max(size, offset)) : least;
}

double Point::radius_ratio(const Model& model, Index j) const {
  const Quadratic& function = model.quadratics[j];
  return function.has_radius ? std::sqrt(std::max(values[j] / function.bound + 1, 0.0)) : 1;
}

double Point::cut_value(const Model& model, Index j) const {
  const double ratio = radius_ratio(model, j);
  return values[j] * (2 * ratio / (ratio + 1));
}

void project_onto_cone(Vector& z) {
  const Index last = count_of(z) - 1;
  const double length = norm(z.data(), last);
  if (length <= z[last]) return;
  const double height = std::max((length + z[last]) / 2, 0.0);
  for (Index i = 0; i < last; ++i) z[i] *= height > 0 ? height / length : 0;
  z[last] = height;
}

}  // namespace nearpoint::dense
