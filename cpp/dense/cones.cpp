#include "dense/cones.hpp"

#include <algorithm>

#include "dense/certificate.hpp"
#include "dense/settings.hpp"

namespace nearpoint::dense {

constexpr Index kCuts = Settings::kCuts;

void Cones::reset(const Model& model, ActiveSet& program, Index first_row) {
  model_ = &model;
  program_ = &program;
  first_row_ = first_row;
  cones_.resize(model.cones.size());
  normals_.resize(model.cones.size());
  for (Index c = 0; c < count_of(cones_); ++c) {
    Linearised& cone = cones_[c];
    const Index width = model.cones[c].height - 1;
    cone.direction.assign(width, 0.0);
    cone.cut_directions.assign(kCuts * width, 0.0);
    cone.cut_normals.assign(kCuts * model.size, 0.0);
    cone.curvature = cone.multiplier = 0;
    cone.at_apex = false;
    cone.updates = 0;
    for (Index cut = 0; cut < kCuts; ++cut) {
      program.normals[first_row + c * kCuts + cut] = &cone.cut_normals[cut * model.size];
      program.norms[first_row + c * kCuts + cut] = 0;
    }
  }
}

void Cones::add_hessian(double* total) const {
  const Index n = model_->size;
  for (Index c = 0; c < count_of(cones_); ++c) {
    const Linearised& cone = cones_[c];
    if (cone.curvature == 0) continue;
    add_scaled(cone.curvature, model_->cones[c].gram.data(), n * n, total);
    for (Index i = 0; i < n; ++i) {
      const double weight = -cone.curvature * cone.gradient[i];
      if (weight != 0) add_scaled(weight, cone.gradient.data(), n, total + i * n);
    }
  }
}

const Vector& Cones::across(const Point& point, Index cone) {
  const Vector& direction = cones_[cone].direction;
  const Index width = count_of(direction);
  work_.assign(point.images[cone].begin(), point.images[cone].end() - 1);
  add_scaled(-dot(direction.data(), work_.data(), width), direction.data(), width, work_.data());
  return work_;
}

double Cones::add_gradient(const Point& point, double* total) {
  double value = 0;
  for (Index c = 0; c < count_of(cones_); ++c) {
    if (cones_[c].curvature == 0) continue;
    const Index width = count_of(across(point, c));
    value += cones_[c].curvature * dot(work_.data(), work_.data(), width) / 2;
    for (double& entry : work_) entry *= cones_[c].curvature;
    add_combination(model_->cones[c].each_row(model_->size), width, model_->size, work_.data(),
                    total);
  }
  return value;
}

const std::vector<Vector>& Cones::normals(const Point& point, bool with_curvature) {
  for (Index c = 0; c < count_of(cones_); ++c) {
    const Index width = model_->cones[c].height - 1;
    const double* weights = &program_->rows.multipliers[first_row_ + c * kCuts];
    Vector& normal = normals_[c];
    normal.assign(width + 1, 0.0);
    add_combination(Rows(cones_[c].cut_directions.data(), width), kCuts, width, weights,
                    normal.data());
    for (Index cut = 0; cut < kCuts; ++cut) normal[width] -= weights[cut];
    if (with_curvature && cones_[c].curvature != 0) {
      add_scaled(cones_[c].curvature, across(point, c).data(), width, normal.data());
    }
  }
  return normals_;
}

double Cones::violation(const Point& point) const {
  double worst = 0;
  for (Index c = 0; c < count_of(cones_); ++c) {
    const Vector& z = point.images[c];
    const double excess = norm(z.data(), count_of(z) - 1) - z.back();
    worst = std::max(worst, excess / (model_->cones[c].scale * (point.unit + point.size) + kTiny));
  }
  return worst;
}

void Cones::update(const Point& point) {
  for (Index c = 0; c < count_of(cones_); ++c) {
    // Split ρz + normal into a point of the cone and a normal there, as semismooth Newton does.
    Linearised& cone = cones_[c];
    const Index width = count_of(cone.direction);
    const double weight = cone_weight(*model_, point, model_->cones[c]);
    Vector& mixed = work_ = normals_[c];
    add_scaled(weight, point.images[c].data(), width + 1, mixed.data());
    const double length = norm(mixed.data(), width), height = (length + mixed[width]) / 2;
    cone.multiplier = std::max((length - mixed[width]) / 2, 0.0);
    cone.at_apex = cone.multiplier > 0 && !(height > 0);
    cone.curvature = 0;
    if (cone.multiplier == 0) continue;
    const double ratio = cone.at_apex ? kInfinity : cone.multiplier / height;
    // The first cut alone shows how large the multiplier is.
    if (cone.updates > 0) cone.curvature = weight * std::min(ratio, Settings::kMostCurvature);

    // Cuts 0 and 1 are along ±e. The others hold the earlier cuts in turn.
    const Index first = first_row_ + c * kCuts;
    if (cone.updates > 0) set_cut(c, 2 + cone.updates % (kCuts - 2), 1);
    ++cone.updates;
    for (Index i = 0; i < width; ++i) cone.direction[i] = length > 0 ? mixed[i] / length : 0;
    for (Index cut = 2; cut < kCuts; ++cut) {
      // An earlier cut that is almost parallel adds nothing but large multipliers that cancel.
      const double cosine = dot(&cone.cut_directions[cut * width], cone.direction.data(), width);
      if (std::abs(cosine) > Settings::kParallel) program_->rows.upper[first + cut] = kInfinity;
    }
    set_cut(c, 1, -1);
    set_cut(c, 0, 1);
    std::fill_n(&program_->rows.sides[first], kCuts, 0);
    program_->rows.sides[first] = 1;
    program_->rows.sides[first + 1] = cone.at_apex ? 1 : 0;
  }
  program_->invalidate();
}

void Cones::set_cut(Index c, Index cut, double sign) {
  const Cone& data = model_->cones[c];
  Linearised& cone = cones_[c];
  const Index n = model_->size, width = data.height - 1, row = first_row_ + c * kCuts + cut;
  cone.gradient.assign(n, 0.0);
  add_combination(data.each_row(n), width, n, cone.direction.data(), cone.gradient.data());
  for (Index i = 0; i < width; ++i) cone.cut_directions[cut * width + i] = sign * cone.direction[i];
  double* normal = &cone.cut_normals[cut * n];
  for (Index i = 0; i < n; ++i) normal[i] = sign * cone.gradient[i] - data.matrix[width * n + i];
  program_->norms[row] = norm(normal, n);
  program_->rows.upper[row] =
      data.offset[width] - sign * dot(cone.direction.data(), data.offset.data(), width);
}

}  // namespace nearpoint::dense
