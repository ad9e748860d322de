#include "dense/model.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "dense/checks.hpp"
#include "dense/settings.hpp"
#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

constexpr double kZero = 1e3 * kEps;  // a bound this small beside its neighbours counts as zero
constexpr double kLeastScale = 1e-100, kMostScale = 1e100;  // whose squares are safely in range
constexpr double kOrigin = 0;

bool is_quadratic(Kind kind) {
  return kind == Kind::kL2Ball || kind == Kind::kEllipsoid || kind == Kind::kQuadratic ||
         kind == Kind::kLeastSquares;
}

bool has_dense_hessian(const Problem& problem) {
  return problem.metric.dense() ||
         std::any_of(problem.blocks.begin(), problem.blocks.end(), [](const Block& block) {
           return block.kind == Kind::kCone || (is_quadratic(block.kind) && block.matrix.dense());
         });
}

}  // namespace

double Quadratic::evaluate(const double* x, Index size, double* gradient, Vector& work) const {
  if (factor.data != nullptr) {
    work.resize(factor.rows);
    multiply(factor.each_row(), factor.rows, size, x, work.data());
    for (Index i = 0; i < factor.rows; ++i) work[i] = 2 * (work[i] - center[i]);
    std::fill_n(gradient, size, 0.0);
    add_combination(factor.each_row(), factor.rows, size, work.data(), gradient);
    return dot(work.data(), work.data(), factor.rows) / 4 - bound;
  }
  work.resize(size);
  for (Index i = 0; i < size; ++i) work[i] = x[i] - center[i];
  if (matrix.dense()) {
    multiply(matrix.each_row(), size, size, work.data(), gradient);
  } else {
    for (Index i = 0; i < size; ++i) gradient[i] = (matrix.diagonal ? matrix.data[i] : 1) * work[i];
  }
  double value = dot(work.data(), gradient, size);
  for (Index i = 0; i < size; ++i) gradient[i] *= 2;
  for (Index i = 0; i < size && linear.data != nullptr; ++i) {
    value += linear[i] * x[i];
    gradient[i] += linear[i];
  }
  return value - bound;
}

void Quadratic::add_hessian(double weight, Index size, bool dense, double* total) const {
  if (matrix.dense()) {
    add_scaled(2 * weight, matrix.data, size * size, total);
    return;
  }
  const Index stride = dense ? size + 1 : 1;
  for (Index i = 0; i < size; ++i) {
    total[i * stride] += 2 * weight * (matrix.diagonal ? matrix.data[i] : 1);
  }
}

double Quadratic::stiffness(Index size) const {
  if (matrix.dense()) {
    return 2 * norm(matrix.data, size * size) / std::sqrt(static_cast<double>(size));
  }
  return matrix.diagonal ? 2 * max_of(size, [this](Index i) { return matrix.data[i]; }) : 2;
}

double Quadratic::magnitude(const double* x, Index size) const {
  double total = std::abs(bound);
  if (factor.data != nullptr) {
    const double target = sum_of(factor.rows, [this](Index i) { return center[i] * center[i]; });
    return total + 2 * std::sqrt(total * (target + stiffness(size) / 2 * dot(x, x, size)));
  }
  const Index stride = matrix.dense() ? size + 1 : 1;
  for (Index i = 0; i < size; ++i) {
    const double entry = matrix.data != nullptr ? std::abs(matrix.data[i * stride]) : 1;
    total += entry * (x[i] - center[i]) * (x[i] - center[i]);
    if (linear.data != nullptr) total += std::abs(linear[i] * x[i]);
  }
  return total;
}

bool Model::suits(const Problem& problem, bool any_diagonal_order) {
  const Index n = problem.size;
  Index rows = 0, entries = 0;
  bool faces = false, refactorised = false;
  for (const Block& block : problem.blocks) {
    if (block.kind == Kind::kEntropy) return false;
    if (block.kind == Kind::kCone && n > Settings::kMostConeOrder) return false;
    refactorised = refactorised || is_quadratic(block.kind) || block.kind == Kind::kL1Ball;
    if (block.kind == Kind::kRows || block.kind == Kind::kHalfspace) {
      rows += block.multiplier_count();
    } else {
      faces = faces || !is_quadratic(block.kind);
    }
    entries += block.matrix.dense() && block.kind != Kind::kEllipsoid ? block.matrix.rows * n : 0;
  }
  if (entries > Settings::kMostRowEntries) return false;
  if (!has_dense_hessian(problem)) return any_diagonal_order || n <= Settings::kMostDiagonalOrder;
  if (!refactorised) return n <= Settings::kMostDenseOrder;
  const bool smooth = !faces && rows <= Settings::kFewRows;
  return n <= (smooth ? Settings::kMostSmoothOrder : Settings::kMostRefactorisedOrder);
}

bool Model::load(const Problem& given) {
  problem = &given;
  size = given.size;
  dense = has_dense_hessian(given);
  if (!load_metric()) return false;
  move_point();
  lower.assign(size, -kInfinity);
  upper.assign(size, kInfinity);
  bounded = false;
  diameter = kInfinity;
  normals.clear();
  for (Vector* vector : {&row_lower, &row_upper, &row_norms}) vector->clear();
  balls.clear();
  places.clear();
  // The lists that own memory keep their elements, and so that memory, from one load to the next.
  Index quadratic_count = 0, cone_count = 0;
  for (const Block& block : given.blocks) {
    quadratic_count += is_quadratic(block.kind) ? 1 : 0;
    cone_count += block.kind == Kind::kCone ? 1 : 0;
  }
  quadratics.resize(quadratic_count);
  cones.resize(cone_count);
  quadratic_count = cone_count = 0;

  for (const Block& block : given.blocks) {
    Index place = count_of(normals);
    if (block.bounds_entries()) {
      add_bounds(block);
    } else if (is_quadratic(block.kind)) {
      if (!add_quadratic(block, quadratics[place = quadratic_count++])) return false;
    } else if (block.kind == Kind::kSimplex) {
      for (double& bound : lower) bound = larger(0, bound);
      bounded = true;
      ones_.assign(size, 1.0);
      add_row(ones_.data(), block.number, block.number);
      if (block.number > 0) diameter = std::min(diameter, std::sqrt(2.0) * block.number);
    } else if (block.kind == Kind::kL1Ball) {
      if (!(block.number > 0)) return false;
      place = count_of(balls);
      balls.push_back({block.first, block.number});
      diameter = std::min(diameter, 2 * block.number);
    } else if (block.kind == Kind::kRows) {
      for (Index row = 0; row < block.matrix.rows; ++row) {
        add_row(block.matrix.each_row()[row], block.first[row], block.second[row]);
      }
      open_zero_rows(block, place);
    } else if (block.kind == Kind::kEntropy) {
      return false;
    } else if (block.kind == Kind::kHalfspace) {
      add_row(block.first.data, -kInfinity, block.number);
    } else {
      add_cone(block, cones[place = cone_count++]);
    }
    places.push_back(place);
  }

  bool valid = true;
  for (Index i = 0; i < size; ++i) valid &= upper[i] - lower[i] >= 0;
  for (Index row = 0; row < count_of(normals); ++row) {
    valid &= row_upper[row] - row_lower[row] >= 0;
    valid &= row_norms[row] == 0 || (row_norms[row] > kLeastScale && row_norms[row] < kMostScale);
  }
  const double width = bounded ? distance(upper.data(), lower.data(), size) : 0;
  if (width > 0) diameter = std::min(diameter, width);
  return valid;
}

bool Model::load_metric() {
  const Matrix& metric = objective.matrix = problem->metric;
  modulus = 2;
  if (metric.data == nullptr) return true;
  const Index entries = metric.dense() ? size * size : size;
  const bool known = metric.dense() && count_of(metric_) == entries &&
                     metric_checked_ == problem->metric_checked &&
                     std::equal(metric_.begin(), metric_.end(), metric.data);
  if (!known) {
    metric_.clear();
    if (!is_definite(metric, metric_checked_ = problem->metric_checked, metric_factor_)) {
      return false;
    }
    if (metric.dense()) metric_.assign(metric.data, metric.data + entries);
  }
  modulus = -2 * max_of(size, [&](Index i) {
    return metric.diagonal ? -metric.data[i] : -metric_factor_[i][i] * metric_factor_[i][i];
  });
  return modulus > kLeastScale && modulus < kMostScale;
}

void Model::move_point() {
  if (problem->projection) {
    objective.center = {problem->point, 1};
    objective.linear = {};
    return;
  }
  doubled_.resize(size);
  for (Index i = 0; i < size; ++i) doubled_[i] = 2 * problem->point[i];
  objective.center = {&kOrigin, 0};
  objective.linear = {doubled_.data(), 1};
}

void Model::add_bounds(const Block& block) {
  bounded = true;
  for (Index i = 0; i < size; ++i) {
    lower[i] = larger(lower[i], block.lower(i));
    upper[i] = smaller(upper[i], block.upper(i));
    if (std::isnan(block.lower(i) - block.upper(i))) lower[i] = kInfinity;  // fails the last test
  }
}

void Model::add_row(const double* normal, double below, double above) {
  normals.push_back(normal);
  row_lower.push_back(below);
  row_upper.push_back(above);
  row_norms.push_back(norm(normal, size));
}

// Open the rows of zeros whose bounds miss zero only by the rounding of the others.
void Model::open_zero_rows(const Block& block, Index first) {
  for (Index row = first; row < count_of(normals); ++row) {
    const double missed = std::max(row_lower[row], -row_upper[row]);
    if (row_norms[row] != 0 || !(missed > 0)) continue;
    work_.clear();
    for (Index other = 0; other < block.matrix.rows; ++other) {
      for (const double bound : {block.first[other], block.second[other]}) {
        if (std::abs(bound) > missed) work_.push_back(bound);
      }
    }
    if (missed > kZero * typical_size(work_)) return;
    row_lower[row] = -kInfinity;
    row_upper[row] = kInfinity;
  }
}

bool Model::add_quadratic(const Block& block, Quadratic& function) const {
  const bool general = block.kind == Kind::kQuadratic;
  function.matrix = block.matrix;
  function.factor = {};
  function.center = general ? Values{&kOrigin, 0} : block.first;
  function.linear = general ? block.first : Values{};
  if (general && block.first.step == 0 && block.first[0] == 0) function.linear = {};
  function.bound = general ? block.number : block.number * block.number;
  function.has_radius = function.linear.data == nullptr && function.bound > 0;
  if (block.kind == Kind::kLeastSquares) {
    function.factor = block.matrix;
    gram(block.matrix.each_row(), block.matrix.rows, size, function.gram);
    function.matrix = {function.gram.data(), size, size};
  }
  return general || (block.number > kLeastScale && block.number < kMostScale);
}

void Model::add_cone(const Block& block, Cone& cone) const {
  const Index height = cone.height = block.matrix.dense() ? block.matrix.rows : size;
  cone.matrix.assign(height * size, 0.0);
  cone.offset.resize(height);
  for (Index row = 0; row < height; ++row) {
    const double weight = row + 1 < height ? 1 : block.number;
    double* to = &cone.matrix[row * size];
    if (block.matrix.dense()) {
      add_scaled(weight, block.matrix.each_row()[row], size, to);
    } else {
      to[row] = weight;
    }
    cone.offset[row] = weight * block.first[row];
  }
  gram(cone.each_row(size), height - 1, size, cone.gram);
  const Index counted = std::max<Index>(height - 1, 1);
  cone.scale = norm(cone.matrix.data(), counted * size) / std::sqrt(static_cast<double>(counted));
}

double Model::dual_norm(const double* gradient, Vector& work, double* step_length) const {
  const Matrix& metric = problem->metric;
  work.assign(gradient, gradient + size);
  if (metric.dense()) metric_factor_.solve_transposed(size, work.data());
  for (Index i = 0; i < size && metric.diagonal; ++i) work[i] /= std::sqrt(metric.data[i]);
  const double length = norm(work.data(), size) / std::sqrt(2.0);
  if (step_length != nullptr && metric.data != nullptr) {
    if (metric.dense()) metric_factor_.solve(size, work.data());
    for (Index i = 0; i < size && metric.diagonal; ++i) work[i] /= std::sqrt(metric.data[i]);
    *step_length = norm(work.data(), size) / 2;
  }
  return length;
}

double Model::offset(Vector& work) const {
  work.clear();
  for (Index row = 0; row < count_of(normals); ++row) {
    if (row_norms[row] == 0) continue;
    work.push_back(row_upper[row] / row_norms[row]);
    if (row_lower[row] != row_upper[row]) work.push_back(row_lower[row] / row_norms[row]);
  }
  double largest = typical_size(work);
  for (const Vector* side : {&lower, &upper}) {
    if (bounded) largest = std::max(largest, typical_size(work = *side));
  }
  return largest;
}

Index Model::owner(Index i, Side side, double value) const {
  for (Index index = 0; index < count_of(problem->blocks); ++index) {
    const Block& block = problem->blocks[index];
    if (block.kind == Kind::kSimplex && side < 0 && value == 0) return index;
    if (block.bounds_entries() && value == (side < 0 ? block.lower(i) : block.upper(i))) {
      return index;
    }
  }
  return -1;
}

}  // namespace nearpoint::dense
