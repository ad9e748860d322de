#include "dense/workspace.hpp"

#include <algorithm>
#include <cmath>

#include "dense/settings.hpp"
#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

// Under `strict`, this fraction of the rounding allowance is left for another order of evaluation.
constexpr double kMargin = 0.25;

// Move lower ≤ · ≤ upper inward, unless it is an equality.
void narrow(double& lower, double& upper, double below, double above) {
  const double room = (upper - lower) / 2;
  if (std::isfinite(lower)) lower += std::min(below, room);
  if (std::isfinite(upper)) upper = std::max(upper - std::min(above, room), lower);
}

// The guess that an earlier projection's answer and record give.
void read_guess(const Model& model, const double* x, const double* record, Guess& guess) {
  const Index rows = count_of(model.normals), balls = count_of(model.balls);
  guess.x.assign(x, x + model.size);
  guess.multipliers.assign(rows + balls + count_of(model.quadratics), 0.0);
  const double* line = record + kHeaderSize;
  for (Index index = 0; index < count_of(model.places); ++index) {
    const Block& block = model.problem->blocks[index];
    const Kind kind = block.kind;
    const bool linear = kind == Kind::kRows || kind == Kind::kHalfspace || kind == Kind::kSimplex;
    const Index first = model.places[index] + (linear                  ? 0
                                               : kind == Kind::kL1Ball ? rows
                                                                       : rows + balls);
    if (!block.bounds_entries()) {
      std::copy_n(line + kLineSize, block.multiplier_count(), guess.multipliers.begin() + first);
    }
    line += kLineSize + block.multiplier_count();
  }
}

}  // namespace

bool Workspace::suits(const Problem& problem, const Options& options) {
  const auto is_cone = [](const Block& block) { return block.kind == Kind::kCone; };
  if (options.strict && std::any_of(problem.blocks.begin(), problem.blocks.end(), is_cone))
    return false;
  return (!options.strict && SimpleSets::suits(problem)) || Model::suits(problem, false);
}

Status Workspace::solve(const Options& options, bool single, const Guess* guess, double* x,
                        double* record) {
  used_solver_ = options.strict || !SimpleSets::suits(problem);
  if (!used_solver_) {
    return simple_sets_.project(problem, options.tol, x, record) ? Status::kSolved
                                                                 : Status::kUnfinished;
  }
  const Status status = solve_dense(options, guess);
  if (status == Status::kUnfinished) return status;
  std::copy(solver.point.x.begin(), solver.point.x.end(), x);
  write_record(model, solver, status, record);
  if (status == Status::kSolved && options.strict) {
    if (!restore(options, single ? kSingleEps : kEps, x)) return Status::kUnfinished;
    record[kViolation] = 0;
  }
  return status;
}

bool Workspace::differentiate(const Options& options, const double* answer, const double* record,
                              const double* load, double* x, double* move, double* normals,
                              double* forces) {
  if (SimpleSets::is_differentiable(problem)) {
    record_.resize(record_size(problem));
    if (!simple_sets_.project(problem, options.tol, x, record_.data())) return false;
    adjoint_.solve_simple(problem, x, load, move, normals, forces);
    return true;
  }
  if (record != nullptr && record[kStatus] != static_cast<double>(Status::kSolved)) return false;
  if (!this->load()) return false;
  const bool warm = record != nullptr && model.cones.empty();
  if (warm) read_guess(model, answer, record, answer_);
  if (solve_dense(options, warm ? &answer_ : nullptr) != Status::kSolved) return false;
  std::copy(solver.point.x.begin(), solver.point.x.end(), x);
  return adjoint_.solve(model, solver, load, move, normals, forces);
}

bool Workspace::load() {
  if (loaded_) model.move_point();
  return loaded_ = loaded_ || model.load(problem);
}

Status Workspace::solve_dense(const Options& options, const Guess* guess) {
  if (!load()) return Status::kUnfinished;
  const Status status = solver.solve(model, options, guess);
  // A warm start must never make a solve fail that would succeed without it.
  const bool again = status == Status::kUnfinished && guess != nullptr;
  return again ? solver.solve(model, options, nullptr) : status;
}

// Replace x by a point within `tol` of it that holds every inequality exactly, in its own type.
bool Workspace::restore(const Options& options, double precision, double* x) {
  const Index n = problem.size;
  const double allowed =
      options.tol * solver.point.unit + 4 * kRoundingUnits * precision * solver.point.size;
  solver.remember(answer_);
  double growth = 1;
  for (int attempt = 0;; ++attempt, growth *= 2) {
    for (Index i = 0; i < n && precision > kEps; ++i) {
      x[i] = static_cast<float>(
          clamped(x[i], -std::numeric_limits<float>::max(), std::numeric_limits<float>::max()));
    }
    trial_.evaluate(model, x);
    if (strictly_feasible(precision)) return distance(x, answer_.x.data(), n) <= allowed;
    if (attempt == Settings::kRestorations) return false;
    tighten(growth, precision);
    const Status status = solver.solve(model, options, &answer_);
    invalidate();
    if (status != Status::kSolved || !load()) return false;
    std::copy_n(solver.point.x.begin(), n, x);
  }
}

void Workspace::tighten(double growth, double precision) {
  const double share = 2 * kMargin * growth;
  const bool cubes = std::any_of(problem.blocks.begin(), problem.blocks.end(),
                                 [](const Block& block) { return block.kind == Kind::kCube; });
  for (Index i = 0; i < model.size && (cubes || precision > kEps); ++i) {
    // A cube's bounds are sums, which carry the rounding of its centre and radius.
    double terms = 0;
    for (const Block& block : problem.blocks) {
      if (block.kind == Kind::kCube)
        terms = std::max(terms, std::abs(block.first[i]) + block.number);
    }
    const double step = growth * precision;
    narrow(model.lower[i], model.upper[i], step * (std::abs(model.lower[i]) + terms),
           step * (std::abs(model.upper[i]) + terms));
  }
  for (Index row = 0; row < count_of(model.normals); ++row) {
    double &lower = model.row_lower[row], &upper = model.row_upper[row];
    narrow(lower, upper, share * row_rounding(model, trial_, row, lower, precision),
           share * row_rounding(model, trial_, row, upper, precision));
  }
  for (Index j = 0; j < count_of(model.quadratics); ++j) {
    model.quadratics[j].bound -= share * quadratic_rounding(model, trial_, j, precision, true);
  }
  for (Index b = 0; b < count_of(model.balls); ++b) {
    model.balls[b].radius -= share * ball_rounding(model, trial_, b, precision);
  }
}

bool Workspace::strictly_feasible(double precision) const {
  const double share = problem.projection && trial_.objective == 0 ? 0 : kMargin;
  bool holds = true;
  for (Index i = 0; i < model.size; ++i) {
    const double x = trial_.x[i];
    if (model.lower[i] == model.upper[i]) continue;
    holds = holds && model.lower[i] <= x && x <= model.upper[i];
    for (const Block& block : problem.blocks) {
      holds = holds && (block.kind != Kind::kCube || std::abs(x - block.first[i]) <= block.number);
    }
  }
  for (Index row = 0; row < count_of(model.normals); ++row) {
    const double lower = model.row_lower[row], upper = model.row_upper[row],
                 level = trial_.levels[row];
    if (lower == upper) continue;
    holds = holds && level + share * row_rounding(model, trial_, row, upper, precision) <= upper &&
            level - share * row_rounding(model, trial_, row, lower, precision) >= lower;
  }
  for (Index j = 0; j < count_of(model.quadratics); ++j) {
    holds = holds &&
            trial_.values[j] + share * quadratic_rounding(model, trial_, j, precision, true) <= 0;
  }
  for (Index b = 0; b < count_of(model.balls); ++b) {
    const double length = trial_.lengths[b] + share * ball_rounding(model, trial_, b, precision);
    holds = holds && length <= model.balls[b].radius;
  }
  return holds;
}

}  // namespace nearpoint::dense
