#include "dense/record.hpp"

#include <algorithm>
#include <cmath>

#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

constexpr double kNamed = 1e-6;  // of the largest term in a proof, for a constraint to take part

void write_line(double* line, double value, double limit, Relation relation) {
  line[kValue] = value;
  line[kLimit] = limit;
  line[kRelation] = relation;
}

// The entry that is nearest to a bound, or furthest beyond one.
void write_box_line(const Block& box, const double* x, Index size, double* line) {
  const auto largest_gap = [&](Values bounds, double sign) {
    return with_entries(bounds, [&](auto bound) {
      const auto gap = [=](Index i) { return sign * (x[i] - bound(i)); };
      return simd::run([=] { return max_of(size, gap); });
    });
  };
  const double above = largest_gap(box.second, 1), below = largest_gap(box.first, -1);
  const bool upper = above >= below;
  const Values bounds = upper ? box.second : box.first;
  Index i = 0;
  while (i + 1 < size && x[i] - bounds[i] != (upper ? above : -below)) ++i;
  const bool open = std::max(above, below) == -kInfinity;
  write_line(line, x[i], bounds[i], open ? kNone : upper ? kAtMost : kAtLeast);
}

// The side that is tightest.
void write_rows_line(const Model& model, const Point& point, Index first, Index count,
                     double* line) {
  write_line(line, 0, 0, kNone);
  double tightest = -kInfinity;
  for (Index row = first; row < first + count; ++row) {
    const double level = point.levels[row], lower = model.row_lower[row],
                 upper = model.row_upper[row];
    const double gap = std::max(level - upper, lower - level) / (model.row_norms[row] + kTiny);
    if (!(gap > tightest)) continue;
    tightest = gap;
    const bool above = level - upper >= lower - level;
    write_line(line, level, above ? upper : lower,
               lower == upper ? kEqual
               : above        ? kAtMost
                              : kAtLeast);
  }
}

// Rewrite the multipliers of a record as the weights of a proof.
void mark_proof(const Model& model, const Solver& solver, double* record) {
  const Point& point = solver.point;
  const std::vector<Block>& blocks = model.problem->blocks;
  Vector work;
  const double extent = std::max({point.length, point.size, model.offset(work)});
  const auto force = [&](Index index, Index row, double weight) {
    const Index place = model.places[index] + row;
    const auto along = [&](double slope, double value) {
      return std::abs(weight) * (slope + std::abs(value) / (extent > 0 ? extent : 1));
    };
    switch (blocks[index].kind) {
      case Kind::kBox:
      case Kind::kCube:
        return 0.0;
      case Kind::kSimplex:
      case Kind::kRows:
      case Kind::kHalfspace:
        return model.row_norms[place] > 0 ? along(model.row_norms[place], 0) : along(0, 1);
      case Kind::kL1Ball:
        return std::abs(weight);
      case Kind::kCone:
        return std::abs(weight) * model.cones[place].scale;
      default:
        return along(point.gradient_norms[place], point.values[place]);
    }
  };
  const auto for_each_weight = [&](const auto& visit) {
    double* line = record + kHeaderSize;
    for (Index index = 0; index < count_of(blocks); ++index) {
      const Index count = blocks[index].multiplier_count();
      for (Index row = 0; row < count; ++row) visit(index, row, line[kLineSize + row]);
      line += kLineSize + count;
    }
  };
  double largest = 0;
  for_each_weight([&](Index index, Index row, double weight) {
    largest = std::max(largest, force(index, row, weight));
  });
  std::vector<bool> holds_a_bound(blocks.size());
  const Vector& gradient = solver.certificate.gradient();
  for (Index i = 0; i < model.size; ++i) {
    const Side side = gradient[i] > 0 ? -1 : 1;
    const Index owner = model.owner(i, side, side < 0 ? model.lower[i] : model.upper[i]);
    const bool finite = std::isfinite(side < 0 ? model.lower[i] : model.upper[i]);
    if (owner >= 0 && finite && std::abs(gradient[i]) > kNamed * largest)
      holds_a_bound[owner] = true;
  }
  for_each_weight([&](Index index, Index row, double& weight) {
    if (force(index, row, weight) < kNamed * largest) weight = 0;
    if (holds_a_bound[index]) weight = 1;
  });
}

}  // namespace

Index record_size(const Problem& problem) {
  Index size = kHeaderSize;
  for (const Block& block : problem.blocks) size += kLineSize + block.multiplier_count();
  return size;
}

void write_set_line(const Block& block, const double* x, Index size, double* line) {
  if (block.kind == Kind::kBox) {
    write_box_line(block, x, size, line);
    return;
  }
  const double value = with_entries(block.first, [&](auto center) {
    const auto offset = [=](Index i) { return std::abs(x[i] - center(i)); };
    return simd::run([=, kind = block.kind] {
      if (kind == Kind::kCube) return max_of(size, offset);
      if (kind != Kind::kL2Ball) return sum_of(size, offset);
      return std::sqrt(sum_of(size, [=](Index i) { return offset(i) * offset(i); }));
    });
  });
  write_line(line, value, block.number, block.kind == Kind::kSimplex ? kEqual : kAtMost);
}

void write_record(const Model& model, Solver& solver, Status status, double* record) {
  const Point& point = solver.point;
  const Multipliers& multipliers = solver.multipliers;
  const bool proof = status == Status::kInfeasible;
  const double scale = model.problem->projection ? 1 : 0.5;
  double* line = record + kHeaderSize;
  for (Index index = 0; index < count_of(model.places); ++index) {
    const Block& block = model.problem->blocks[index];
    const Index place = model.places[index], count = block.multiplier_count();
    double* weights = line + kLineSize;
    line[kMultiplierCount] = static_cast<double>(count);
    if (block.kind == Kind::kRows || block.kind == Kind::kHalfspace) {
      write_rows_line(model, point, place, count, line);
      std::copy_n(multipliers.rows + place, count, weights);
    } else if (block.kind == Kind::kCone) {
      const Vector& z = point.images[place];
      write_line(line, norm(z.data(), count_of(z) - 1), z.back(), kAtMost);
      *weights = -(*multipliers.cones)[place].back();
    } else if (block.kind < Kind::kL2Ball) {
      write_set_line(block, point.x.data(), model.size, line);
      *weights = block.kind == Kind::kSimplex  ? multipliers.rows[place]
                 : block.kind == Kind::kL1Ball ? multipliers.balls[place]
                                               : 0;
    } else {
      const double measure = point.values[place] + model.quadratics[place].bound;
      const bool root = block.kind != Kind::kQuadratic;
      write_line(line, root ? std::sqrt(std::max(measure, 0.0)) : measure, block.number, kAtMost);
      // A deep cut is the tangent of h at the boundary, where the gradient is shorter by this
      // ratio.
      *weights = multipliers.quadratics[place] * (proof ? point.radius_ratio(model, place) : 1);
    }
    for (Index row = 0; row < count; ++row) weights[row] *= scale;
    line += kLineSize + count;
  }
  if (proof) {
    mark_proof(model, solver, record);
    solver.residuals = solver.certificate.residuals(model, point, multipliers, 0, false);
  }
  const Residuals& residuals = solver.residuals;
  const double least = model.problem->projection ? 0 : -kInfinity;
  record[kStatus] = static_cast<double>(status);
  record[kDirect] = 0;
  record[kPasses] = static_cast<double>(solver.passes);
  record[kObjective] = scale * point.objective;
  record[kLowerBound] =
      proof ? kInfinity : scale * std::max(std::min(residuals.lower_bound, point.objective), least);
  record[kViolation] = residuals.violation;
  record[kStationarity] = residuals.stationarity;
  record[kComplementarity] = residuals.complementarity;
}

}  // namespace nearpoint::dense
