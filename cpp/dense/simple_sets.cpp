#include "dense/simple_sets.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/record.hpp"
#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

constexpr double kSumRounding = 2 * kEps;
constexpr double kLeastLength = 1e-100, kMostLength = 1e100;  // whose squares are safely in range
constexpr double kMostExcess = 1e-13;  // beyond this, a projection has lost digits
constexpr int kRootSteps = 200;

template <class Entry>
void fill(double* to, Index size, const Entry& entry) {
  simd::run([=] {
    for (Index i = 0; i < size; ++i) to[i] = entry(i);
  });
}

template <class Term>
double sum(Index size, const Term& term) {
  return simd::run([=] { return sum_of(size, term); });
}

template <class Term>
double largest(Index size, const Term& term) {
  return simd::run([=] { return max_of(size, term); });
}

void clip(const Block& block, const double* from, Index size, double* to) {
  with_entries(block.first, [&](auto first) {
    if (block.kind == Kind::kCube) {
      const double radius = block.number;
      fill(to, size,
           [=](Index i) { return clamped(from[i], first(i) - radius, first(i) + radius); });
      return;
    }
    with_entries(block.second, [&](auto second) {
      fill(to, size, [=](Index i) { return clamped(from[i], first(i), second(i)); });
    });
  });
}

void write_header(double* record, bool direct, double objective, double violation) {
  record[kStatus] = static_cast<double>(Status::kSolved);
  record[kDirect] = direct ? 1 : 0;
  record[kPasses] = 1;
  record[kObjective] = record[kLowerBound] = objective;
  record[kViolation] = violation;
  record[kStationarity] = record[kComplementarity] = 0;
}

// The formula is exact to rounding, and gives the whole record too.
bool onto_l2_ball(const Problem& problem, const Block& ball, double* x, double* record) {
  const double *y = problem.point, radius = ball.number;
  const double length = with_entries(ball.first, [&, n = problem.size](auto center) {
    return simd::run([=] {
      const auto square = [=](Index i) { return (y[i] - center(i)) * (y[i] - center(i)); };
      const double found = std::sqrt(sum_of(n, square)), scale = radius / found;
      double* __restrict to = x;
      if (scale >= 1) {
        std::copy_n(y, n, to);
      } else {
        for (Index i = 0; i < n; ++i) to[i] = center(i) + scale * (y[i] - center(i));
      }
      return found;
    });
  });
  const double moved = larger(length - radius, 0);
  write_header(record, true, moved * moved, 0);
  const double line[] = {smaller(length, radius), radius, kAtMost, 1, 0};
  std::copy_n(line, kLineSize + 1, record + kHeaderSize);
  return length < kInfinity;
}

// The τ at which Σ clamp(heightsᵢ − τ·ratesᵢ, 0, capsᵢ) = total, by Newton's method within a
// bracket. The sum is piecewise linear, so the last step is exact.
double piecewise_root(const double* heights, Values rates, const double* caps, Index size,
                      double total, double low, double high, double tau) {
  return with_entries(rates, [&](auto rate) {
    for (int step = 0; step < kRootSteps; ++step) {
      const auto height = [=](Index i) { return heights[i] - tau * rate(i); };
      const double excess =
          sum(size, [=](Index i) { return clamped(height(i), 0, caps[i]); }) - total;
      if (!(std::abs(excess) > kSumRounding * total)) break;
      const double slope = sum(size, [=](Index i) {
        const double own = rate(i);
        return smaller(height(i), caps[i] - height(i)) > 0 ? own : 0.0;
      });
      (excess > 0 ? low : high) = tau;
      double next = tau + excess / slope;
      if (next == tau) break;
      if (!(low < next && next < high)) next = low / 2 + high / 2;
      if (!(low < next && next < high)) break;
      tau = next;
    }
    return tau;
  });
}

// The limit on the relative entropy, if there is nothing else but perhaps a simplex.
const Block* entropy_limit(const Problem& problem) {
  const std::vector<Block>& blocks = problem.blocks;
  if (blocks.empty() || blocks.size() > 2) return nullptr;
  const bool first = blocks.front().kind == Kind::kEntropy;
  const Block &limit = first ? blocks.front() : blocks.back(),
              &other = first ? blocks.back() : blocks.front();
  const bool alone = blocks.size() == 1 || other.kind == Kind::kSimplex;
  return limit.kind == Kind::kEntropy && alone ? &limit : nullptr;
}

// How far x is outside a set, relative to its radius or total, less the rounding of x.
double violation(const Block& block, const double* line, const double* x, Index size) {
  const double excess = line[kValue] - line[kLimit];
  if (block.kind == Kind::kBox) {
    const bool holds = line[kRelation] == kAtLeast ? excess >= 0 : excess <= 0;
    return holds || line[kRelation] == kNone ? 0 : kInfinity;
  }
  const double relative = (block.kind == Kind::kSimplex ? std::abs(excess) : excess) / block.number;
  if (relative <= kRoundingUnits * kEps || excess == 0) return 0;
  const auto magnitude = [=](Index i) { return std::abs(x[i]); };
  const double rounding = block.kind == Kind::kCube     ? largest(size, magnitude)
                          : block.kind == Kind::kL2Ball ? norm(x, size)
                                                        : sum(size, magnitude);
  return larger(0, relative - kRoundingUnits * kEps * rounding / block.number);
}

}  // namespace

bool SimpleSets::suits(const Problem& problem) {
  if (!problem.projection || problem.metric.data != nullptr) return false;
  if (entropy_limit(problem) != nullptr) return true;
  Index others = 0;
  for (const Block& block : problem.blocks) {
    if (block.kind > Kind::kL2Ball) return false;
    others += block.bounds_entries() ? 0 : 1;
  }
  return others <= 1 && !problem.blocks.empty();
}

bool SimpleSets::is_differentiable(const Problem& problem) {
  return suits(problem) && entropy_limit(problem) == nullptr;
}

bool SimpleSets::project(const Problem& problem, double tol, double* x, double* record) {
  if (const Block* limit = entropy_limit(problem))
    return within_entropy(problem, *limit, tol, x, record);
  const Index n = problem.size;
  const Block* set = nullptr;
  const double* from = problem.point;
  for (const Block& block : problem.blocks) set = block.bounds_entries() ? set : &block;
  if (set != nullptr) {
    if (!(set->number > kLeastLength && set->number < kMostLength)) return false;
    from = x;
    if (problem.blocks.size() > 1) {
      within_bounds(problem, *set, x);
    } else if (set->kind == Kind::kL2Ball) {
      return onto_l2_ball(problem, *set, x, record);
    } else if (set->kind == Kind::kL1Ball) {
      onto_l1_ball(problem, *set, x);
    } else {
      onto_simplex(problem, set->number, x);
    }
  }
  // Boxes come last, since their bounds must hold exactly.
  for (const Kind kind : {Kind::kCube, Kind::kBox}) {
    for (const Block& block : problem.blocks) {
      if (block.kind == kind) clip(block, std::exchange(from, x), n, x);
    }
  }

  double* line = record + kHeaderSize;
  double worst = 0;
  for (const Block& block : problem.blocks) {
    write_set_line(block, x, n, line);
    line[kMultiplierCount] = 1;
    line[kLineSize] = 0;
    const double own = violation(block, line, x, n);
    if (!(own <= std::min(tol, kMostExcess))) return false;
    worst = std::max(worst, own);
    line += kLineSize + 1;
  }
  const double* y = problem.point;
  const double objective = sum(n, [=](Index i) { return (x[i] - y[i]) * (x[i] - y[i]); });
  write_header(record, set == nullptr || set->kind != Kind::kL2Ball, objective, worst);
  return objective < kInfinity;
}

bool SimpleSets::within_entropy(const Problem& problem, const Block& limit, double tol, double* x,
                                double* record) {
  const Index n = problem.size;
  const double* y = problem.point;
  double total = 0;
  for (const Block& block : problem.blocks) total = &block == &limit ? total : block.number;
  if (problem.blocks.size() > 1 && !(total > kLeastLength && total < kMostLength)) return false;
  if (total > 0) {
    onto_simplex(problem, total, x);
  } else {
    fill(x, n, [=](Index i) { return larger(0, y[i]); });
  }
  const double weight = entropy_.project(y, n, limit, total, x);
  double* line = record + kHeaderSize;
  for (const Block& block : problem.blocks) {
    const double own[] = {entropy_.value(), limit.number, kAtMost, 1,
                          &block == &limit ? 2 * weight : 0};
    std::copy_n(own, kLineSize + 1, line);
    if (&block != &limit) {
      write_set_line(block, x, n, line);
      if (!(violation(block, line, x, n) <= std::min(tol, kMostExcess))) return false;
    }
    line += kLineSize + 1;
  }
  const double objective = sum(n, [=](Index i) { return (x[i] - y[i]) * (x[i] - y[i]); });
  write_header(record, true, objective, 0);
  return weight >= 0 && objective < kInfinity;
}

// Replace the values by max(value − τ, 0), with the τ at which those add up to `total`.
void SimpleSets::threshold(double* values, Index size, double total) {
  // A large common offset would take the digits of τ.
  const double top = largest(size, [=](Index i) { return values[i]; });
  const double level = std::abs(top) > total ? top : 0;

  // Michelot's method: τ is too low for any superset of the positive entries.
  double tau = (top - level) - total;
  const auto above = [=](Index i) { return values[i] - level > tau ? 1.0 : 0.0; };
  kept_.resize(static_cast<std::size_t>(sum(size, above)) + 1);
  Index count = 0;
  for (Index i = 0; i < size && count < count_of(kept_); ++i) {
    kept_[count] = values[i] - level;
    count += kept_[count] > tau ? 1 : 0;
  }
  double* kept = kept_.data();
  for (Index before = count + 1; 0 < count && count < before;) {
    tau = (sum(count, [=](Index i) { return kept[i]; }) - total) / static_cast<double>(count);
    before = std::exchange(count, 0);
    for (Index i = 0; i < before; ++i) {
      kept[count] = kept[i];
      count += kept[i] > tau ? 1 : 0;
    }
  }
  // One Newton step makes up for the rounding of τ, which every positive entry shares.
  const double excess = sum(count, [=](Index i) { return kept[i] - tau; }) - total;
  const double rest =
      std::abs(excess) > kSumRounding * total ? excess / static_cast<double>(count) : 0;
  fill(values, size, [=](Index i) {
    const double height = (values[i] - level) - tau;
    return height <= 0 ? 0.0 : larger(0, height - rest);
  });
}

void SimpleSets::onto_simplex(const Problem& problem, double total, double* x) {
  // A point of the simplex is left alone: a τ of −1e-18 would make its zeros positive.
  const Index n = problem.size;
  std::copy_n(problem.point, n, x);
  const bool adds_up =
      std::abs(sum(n, [=](Index i) { return x[i]; }) - total) <= kSumRounding * total;
  if (!adds_up || largest(n, [=](Index i) { return -x[i]; }) > 0) threshold(x, n, total);
}

void SimpleSets::onto_l1_ball(const Problem& problem, const Block& ball, double* x) {
  const Index n = problem.size;
  const double* y = problem.point;
  with_entries(ball.first, [&](auto center) {
    fill(x, n, [=](Index i) { return std::abs(y[i] - center(i)); });
    if (sum(n, [=](Index i) { return x[i]; }) <= ball.number) {
      std::copy_n(y, n, x);
      return;
    }
    threshold(x, n, ball.number);
    fill(x, n, [=](Index i) {
      const double offset = y[i] - center(i);
      return center(i) + std::copysign(smaller(std::abs(offset), x[i]), offset);
    });
  });
}

// Each entry leaves an anchor, the point of the box nearest the set's centre or origin, towards y.
// Its share of the set's measure is a clamped linear function of one multiplier.
void SimpleSets::within_bounds(const Problem& problem, const Block& set, double* x) {
  const Index n = problem.size;
  const bool simplex = set.kind == Kind::kSimplex, round = set.kind == Kind::kL2Ball;
  lower_.assign(n, simplex ? 0 : -kInfinity);
  upper_.assign(n, kInfinity);
  for (Vector* vector : {&heights_, &rates_, &caps_}) vector->resize(n);
  double *lower = lower_.data(), *upper = upper_.data();
  double *heights = heights_.data(), *rates = rates_.data(), *caps = caps_.data();
  for (const Block& block : problem.blocks) {
    if (!block.bounds_entries()) continue;
    clip(block, lower, n, lower);
    clip(block, upper, n, upper);
  }
  const double* y = problem.point;
  with_entries(set.first, [&](auto center) {
    const auto anchor = [=](Index i) { return clamped(center(i), lower[i], upper[i]); };
    const auto least = [=](Index i) { return std::abs(anchor(i) - center(i)); };
    const auto clipped = [=](Index i) { return clamped(y[i], lower[i], upper[i]); };
    const auto most = [=](Index i) { return std::abs(clipped(i) - center(i)); };
    if (round) {
      // x = clip(centre + √−τ (y − centre)), for τ from −1 to 0.
      fill(heights, n, [=](Index i) { return -least(i) * least(i); });
      fill(rates, n, [=](Index i) { return (y[i] - center(i)) * (y[i] - center(i)); });
      fill(caps, n, [=](Index i) { return most(i) * most(i) + heights[i]; });
    } else {
      fill(heights, n,
           [=](Index i) { return simplex ? y[i] - lower[i] : std::abs(y[i] - anchor(i)); });
      fill(caps, n, [=](Index i) { return simplex ? upper[i] - lower[i] : most(i) - least(i); });
    }
    const double spare = round
                             ? set.number * set.number + sum(n, [=](Index i) { return heights[i]; })
                             : set.number - sum(n, least);
    const double used = sum(n, [=](Index i) { return simplex ? clipped(i) - lower[i] : caps[i]; });
    if (simplex ? std::abs(used - spare) <= kSumRounding * set.number : used <= spare) {
      fill(x, n, clipped);
      return;
    }
    const double total = std::max(spare, 0.0);
    if (round) {
      const double first = -std::min(total / sum(n, [=](Index i) { return rates[i]; }), 1.0);
      const double scale =
          std::sqrt(-piecewise_root(heights, {rates, 1}, caps, n, total, -1, 0, first));
      fill(x, n, [=](Index i) { return center(i) + scale * (y[i] - center(i)); });
      return;
    }
    // The second solve, about the first root, recovers the digits that a far point takes.
    const double one = 1;
    for (int stage = 0; stage < 2; ++stage) {
      const double high = largest(n, [=](Index i) { return heights[i]; });
      const double low = -largest(n, [=](Index i) { return -heights[i]; }) - total;
      const double tau =
          piecewise_root(heights, {&one, 0}, caps, n, total, low, high, clamped(0, low, high));
      fill(heights, n, [=](Index i) { return heights[i] - tau; });
    }
    fill(x, n, [=](Index i) {
      const double height = clamped(heights[i], 0, caps[i]);
      const double inside =
          anchor(i) + (simplex ? height : std::copysign(height, y[i] - anchor(i)));
      const double end = simplex ? upper[i] : clipped(i);
      return height < caps[i] ? inside : end;
    });
  });
}

}  // namespace nearpoint::dense
