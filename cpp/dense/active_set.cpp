#include "dense/active_set.hpp"

#include <algorithm>
#include <cmath>

#include "dense/settings.hpp"
#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

constexpr double kLeastRoom = 1e-200;  // stands for a multiplier of zero in a quotient
constexpr double kNoise = kRoundingUnits / 4 * kEps;  // well inside what the certificate allows

// The side on which a value lies beyond its limits by more than `noise`.
Side beyond(const Limits& limits, Index i, double value, double noise) {
  if (value - limits.upper[i] > noise) return 1;
  return limits.lower[i] - value > noise ? -1 : 0;
}

// How far each value lies beyond its limits.
auto excess(const Limits& limits, const double* values) {
  return [lower = limits.lower.data(), upper = limits.upper.data(), values](Index i) {
    return larger(values[i] - upper[i], lower[i] - values[i]);
  };
}

struct Largest {
  Index index;
  double value;
};

// The largest score(i), by way of `scores`.
template <class Score>
Largest largest(Index count, double* __restrict scores, const Score& score) {
  for (Index i = 0; i < count; ++i) scores[i] = score(i);
  const double value = max_of(count, [scores](Index i) { return scores[i]; });
  Index index = 0;
  for (Index i = 0; i < count; ++i) index = std::max(index, scores[i] == value ? i : 0);
  return {index, value};
}

}  // namespace

void Limits::reset(Index count) {
  lower.assign(count, -kInfinity);
  upper.assign(count, kInfinity);
  multipliers.assign(count, 0.0);
  sides.assign(count, 0);
}

void ActiveSet::reset(Index size, Index row_count) {
  bounds.reset(size);
  rows.reset(row_count);
  for (Vector* vector : {&anchor, &slope, &x, &force_, &step_, &signs_}) vector->resize(size);
  for (Vector* vector : {&norms, &levels_, &change_}) vector->resize(row_count);
  normals.resize(row_count);
  scores_.resize(std::max(size, row_count));
  factored_ = false;
}

Status ActiveSet::solve() {
  steps_left_ = Settings::kStepsPerConstraint * (size() + count_of(normals) + 10);
  if (!factored_ && !refactor()) return Status::kUnfinished;
  bool accurate = correct();
  if (pivot_blocks()) accurate = false;
  if (!factored_) return Status::kUnfinished;
  for (int round = 0;; ++round) {
    // Make the multipliers feasible, and then x.
    bool changed = false;
    if (!drop_wrong_signs(changed)) return Status::kUnfinished;
    tolerated_.clear();
    for (Violated next = most_violated(); next.index >= 0; next = most_violated()) {
      if (const Status status = add(next); status != Status::kSolved) return status;
      changed = changed || tolerated_.empty();
    }
    // Iterative refinement, which may bring another violation to light.
    if ((accurate && !changed) || round == Settings::kRefinements) break;
    accurate = correct();
  }
  for (Index i = 0; i < size(); ++i) x[i] = clamped(x[i], bounds.lower[i], bounds.upper[i]);
  for (const Index row : active_) {
    if (rows.sign(row) * rows.multipliers[row] < 0) rows.multipliers[row] = 0;
  }
  return Status::kSolved;
}

bool ActiveSet::refactor() {
  active_.clear();
  active_normals_.clear();
  factored_ = factors_.factor(hessian, bounds.sides, count_of(normals));
  for (Index row = 0; row < count_of(normals) && factored_; ++row) {
    const Side side = rows.sides[row];
    rows.sides[row] = 0;
    if (side != 0) activate(row, side);
  }
  return factored_;
}

void ActiveSet::activate(Index row, Side side) {
  // A row that is nearly dependent is left for `add`, which can exchange it for another.
  const auto [whole, remainder] = factors_.split(normals[row]);
  if (remainder > std::sqrt(Settings::kDependent) * whole) append(row, side);
}

// One Newton step on the equations of the working set. True if it was small enough to be exact.
bool ActiveSet::correct() {
  const Index n = size(), count = count_of(active_);
  const Rows held(active_normals_.data());
  for (Index i = 0; i < n; ++i) {
    if (bounds.sides[i] != 0) x[i] = bounds.held(i);
    step_[i] = x[i] - anchor[i];
    force_[i] = slope[i];
  }
  hessian.add_product(step_.data(), n, force_.data());
  double scale = max_of(n, [this](Index i) { return std::abs(force_[i]); });
  for (Index row = 0; row < count_of(normals); ++row) {
    if (rows.sides[row] == 0) rows.multipliers[row] = 0;
  }
  for (Index j = 0; j < count; ++j) change_[j] = rows.multipliers[active_[j]];
  add_combination(held, count, n, change_.data(), force_.data());

  multiply(held, count, n, x.data(), change_.data());
  for (Index j = 0; j < count; ++j) change_[j] -= rows.held(active_[j]);
  factors_.solve(force_.data(), change_.data(), step_.data());
  for (Index j = 0; j < count; ++j) rows.multipliers[active_[j]] += change_[j];
  if (factors_.free_count() < n) {
    if (hessian.dense) hessian.add_product(step_.data(), n, force_.data());
    add_combination(held, count, n, change_.data(), force_.data());
  }
  double moved = 0, largest = 0;
  for (Index i = 0; i < n; ++i) {
    x[i] += step_[i];
    bounds.multipliers[i] = bounds.sides[i] != 0 ? -force_[i] : 0;
    moved = larger(moved, std::abs(step_[i]));
    largest = larger(largest, std::abs(x[i]));
  }
  force_noise_ = kNoise * scale;
  return moved <= Settings::kSmallCorrection * largest;
}

bool ActiveSet::wrong_sign(const Limits& limits, Index i, double length) const {
  return limits.sign(i) * limits.multipliers[i] * length < -force_noise_;
}

// Whether new factors cost less than so many updates, by their counts of operations.
bool ActiveSet::worth_refactoring(Index changes) const {
  const auto free = static_cast<double>(factors_.free_count());
  const auto held = static_cast<double>(count_of(active_) + 1);
  const double solve = hessian.dense ? free * free : free;
  const double update = 3 * solve + 6 * held * free + static_cast<double>(size()) * held;
  const double whole =
      solve * (free / 12 * (hessian.dense ? 1 : 0) + held / 2) + held * held * free;
  return changes > 1 && static_cast<double>(changes - 1) * update > whole;
}

// Fix every violated variable and release every wrong one at once. True if it did so.
bool ActiveSet::pivot_blocks() {
  const Index n = size(), m = count_of(normals);
  Index fewest = n + m + 1;
  int retries = Settings::kBlockPivotRetries;
  for (bool pivoted = false;; pivoted = true) {
    Index changes = 0, free = factors_.free_count(), violated = 0;
    for (Index i = 0; i < n; ++i) {
      const bool fixes = bounds.sides[i] == 0 && beyond(bounds, i, x[i], 0) != 0;
      const bool releases = wrong_sign(bounds, i, 1);
      changes += fixes || releases ? 1 : 0;
      free += (releases ? 1 : 0) - (fixes ? 1 : 0);
    }
    multiply(Rows(normals.data()), m, n, x.data(), levels_.data());
    const double noise = m > 0 ? kNoise * norm(x.data(), n) : 0;
    for (Index row = 0; row < m; ++row) {
      violated += rows.sides[row] == 0 && beyond(rows, row, levels_[row], noise * norms[row]) != 0;
      changes += wrong_sign(rows, row, norms[row]) ? 1 : 0;
    }
    // Rows that use up most of the freedom make each other's multipliers meaningless.
    const bool with_rows = 2 * (count_of(active_) + violated) <= free;
    if (with_rows) changes += violated;
    if (!pivoted && !hessian.dense && violated > free + 1) return false;  // the rows will free them
    if (!worth_refactoring(changes) || (changes >= fewest && --retries < 0)) return pivoted;
    fewest = std::min(fewest, changes);

    for (Index i = 0; i < n; ++i) {
      if (bounds.sides[i] == 0) {
        bounds.sides[i] = beyond(bounds, i, x[i], 0);
      } else if (wrong_sign(bounds, i, 1)) {
        bounds.sides[i] = 0;
      }
    }
    for (Index row = 0; row < m; ++row) {
      if (rows.sides[row] == 0 && with_rows) {
        rows.sides[row] = beyond(rows, row, levels_[row], noise * norms[row]);
      } else if (wrong_sign(rows, row, norms[row])) {
        rows.sides[row] = 0;
      }
    }
    if (!refactor()) return true;
    correct();
  }
}

bool ActiveSet::drop_wrong_signs(bool& dropped) {
  while (true) {
    const Index before = factors_.free_count() - count_of(active_);
    for (Index j = count_of(active_) - 1; j >= 0; --j) {
      if (wrong_sign(rows, active_[j], norms[active_[j]])) drop(j);
    }
    for (Index i = 0; i < size(); ++i) {
      if (wrong_sign(bounds, i, 1) && !release(i)) return false;
    }
    if (factors_.free_count() - count_of(active_) == before) return true;
    dropped = true;
    correct();
  }
}

ActiveSet::Violated ActiveSet::most_violated() {
  const Index n = size(), m = count_of(normals);
  multiply(Rows(normals.data()), m, n, x.data(), levels_.data());
  // Only a violation below this needs its own estimate of the rounding.
  const double noise = 2 * kNoise * std::sqrt(dot(x.data(), x.data(), n));
  if (tolerated_.empty()) {
    // Mostly the farthest is plainly violated, and a loop without branches finds it.
    const auto [variable, row] = simd::run([&] {
      const auto bound_excess = excess(bounds, x.data());
      const auto row_excess = excess(rows, levels_.data());
      const double* lengths = norms.data();
      return std::pair(largest(n, scores_.data(), bound_excess),
                       largest(m, scores_.data(),
                               [=](Index i) { return row_excess(i) / (lengths[i] + kTiny); }));
    });
    if (!(variable.value > 0 || row.value > 0)) return {};
    if (row.value > variable.value) {
      const double level = levels_[row.index];
      if (row.value > noise && rows.sides[row.index] == 0) {
        return {true, row.index, beyond(rows, row.index, level, 0),
                excess(rows, levels_.data())(row.index)};
      }
    } else if (bounds.sides[variable.index] == 0) {
      return {false, variable.index, beyond(bounds, variable.index, x[variable.index], 0),
              variable.value};
    }
  }
  return most_violated_beyond_rounding(noise);
}

ActiveSet::Violated ActiveSet::most_violated_beyond_rounding(double noise) const {
  const Index n = size(), m = count_of(normals);
  const auto tolerated = [this](Index key) {
    return std::find(tolerated_.begin(), tolerated_.end(), key) != tolerated_.end();
  };
  Violated worst;
  double farthest = 0;
  for (Index i = 0; i < n; ++i) {
    const double amount = larger(x[i] - bounds.upper[i], bounds.lower[i] - x[i]);
    if (amount > farthest && bounds.sides[i] == 0 && !tolerated(-1 - i)) {
      worst = {false, i, beyond(bounds, i, x[i], 0), farthest = amount};
    }
  }
  for (Index row = 0; row < m; ++row) {
    const double level = levels_[row];
    const double amount = larger(level - rows.upper[row], rows.lower[row] - level);
    if (!(amount > farthest * norms[row]) || rows.sides[row] != 0 || tolerated(row)) continue;
    if (amount > noise * norms[row] || amount > rounding(row, level)) {
      worst = {true, row, beyond(rows, row, level, 0), amount};
      farthest = amount / (norms[row] + kTiny);
    }
  }
  return worst;
}

double ActiveSet::rounding(Index row, double bound) const {
  return kNoise * (abs_dot(normals[row], x.data(), size()) + std::abs(bound));
}

// For a normal that depends on the working set: whether it would hold if that set held exactly.
bool ActiveSet::within_rounding(const Violated& violated) const {
  const Index i = violated.index;
  double amount = violated.amount;
  double noise = violated.is_row ? rounding(i, levels_[i]) : kNoise * std::abs(x[i]);
  for (Index j = 0; j < count_of(active_); ++j) {
    const Index row = active_[j];
    amount -= violated.side * change_[j] * (levels_[row] - rows.held(row));
    noise += std::abs(change_[j]) * rounding(row, rows.held(row));
  }
  return amount <= noise;
}

// Raise the multiplier of a violated constraint until it holds, dropping those that reach zero.
Status ActiveSet::add(Violated violated) {
  const Index n = size(), index = violated.index;
  const double sign = violated.side, length = violated.is_row ? norms[index] : 1;
  double weight = 0;
  for (bool first = true; steps_left_-- > 0; first = false) {
    // For each unit of it, x falls by `step_`, and the other multipliers by `change_` and `force_`.
    const Index count = count_of(active_);
    const auto [whole, remainder] =
        violated.is_row ? factors_.split(normals[index]) : factors_.split_unit(index);
    factors_.coefficients(change_.data());
    double negligible = length;
    for (Index j = 0; j < count; ++j) negligible += std::abs(change_[j]) * norms[active_[j]];
    negligible *= Settings::kDependent;
    const bool dependent = !(remainder * length > negligible * whole);
    if (dependent && first && within_rounding(violated)) {
      tolerated_.push_back(violated.is_row ? index : -1 - index);
      ++steps_left_;
      return Status::kSolved;
    }
    if (!dependent) factors_.direction(step_.data());
    const bool any_fixed = factors_.free_count() < n;
    std::fill(force_.begin(), force_.end(), 0.0);
    if (any_fixed) {
      if (!dependent && hessian.dense) hessian.add_product(step_.data(), n, force_.data());
      add_combination(Rows(active_normals_.data()), count, n, change_.data(), force_.data());
      if (violated.is_row) add_scaled(-1, normals[index], n, force_.data());
    }

    const auto [row, variable] = ratio_test(sign, negligible, any_fixed);
    const double full = dependent ? kInfinity : violated.amount / (remainder * remainder);
    const double step = std::min({full, row.step, variable.step});
    const Index blocking_variable = step < full && step == variable.step ? variable.index : -1;
    const Index blocking_row = step < full && step == row.step ? row.index : -1;
    if (!(step < kInfinity)) {
      // Entries that should be zero carry the rounding of the others, which proves nothing.
      const double noise = kNoise * norm(x.data(), n) * (negligible / Settings::kDependent);
      if (dependent && violated.amount <= noise) {
        if (!first) correct();
        tolerated_.push_back(violated.is_row ? index : -1 - index);
        return Status::kSolved;
      }
      record_proof(violated);
      return dependent ? Status::kInfeasible : Status::kUnfinished;
    }

    weight += sign * step;
    for (Index j = 0; j < count; ++j) rows.multipliers[active_[j]] -= sign * step * change_[j];
    if (any_fixed) add_scaled(-sign * step, force_.data(), n, bounds.multipliers.data());
    if (!dependent) {
      add_scaled(-sign * step, step_.data(), n, x.data());
      violated.amount -= step * remainder * remainder;
    }
    tolerated_.clear();
    if (blocking_variable >= 0) {
      if (!release(blocking_variable)) break;
    } else if (blocking_row >= 0) {
      drop(blocking_row);
    } else if (violated.is_row) {
      append(index, violated.side);
      rows.multipliers[index] = weight;
      return Status::kSolved;
    } else {
      factors_.fix(index);
      bounds.sides[index] = violated.side;
      bounds.multipliers[index] = weight;
      x[index] = bounds.held(index);
      return Status::kSolved;
    }
  }
  return Status::kUnfinished;
}

// The row and the variable whose multipliers reach zero first. It makes `force_` their rates.
std::pair<ActiveSet::Blocking, ActiveSet::Blocking> ActiveSet::ratio_test(double sign,
                                                                          double negligible,
                                                                          bool any_fixed) {
  return simd::run([&] {
    // A score is the inverse of the step, or zero for a multiplier that does not block.
    const auto score = [=](double own_sign, double multiplier, double fall, double scale) {
      const double rate = sign * own_sign * fall;
      const double ratio = rate / larger(own_sign * multiplier, kLeastRoom);
      return rate * scale > negligible ? ratio : 0.0;
    };
    const auto blocking = [](Largest found) {
      return Blocking{found.index, found.value > 0 ? 1 / found.value : kInfinity};
    };
    const Largest row = largest(count_of(active_), scores_.data(), [&](Index j) {
      const Index i = active_[j];
      return score(rows.sign(i), rows.multipliers[i], change_[j], norms[i]);
    });
    if (!any_fixed) return std::pair(blocking(row), Blocking{-1, kInfinity});
    const Index n = size();
    double* __restrict force = force_.data();
    double* __restrict signs = signs_.data();
    const double *lower = bounds.lower.data(), *upper = bounds.upper.data();
    const double* multipliers = bounds.multipliers.data();
    const Side* sides = bounds.sides.data();
    for (Index i = 0; i < n; ++i) signs[i] = sides[i];
    for (Index i = 0; i < n; ++i) force[i] *= -std::abs(signs[i]);
    const Largest variable = largest(n, scores_.data(), [=](Index i) {
      const double own = signs[i];
      return score(lower[i] == upper[i] ? 0.0 : own, multipliers[i], force[i], 1);
    });
    return std::pair(blocking(row), blocking(variable));
  });
}

void ActiveSet::record_proof(const Violated& violated) {
  const auto record = [&](Limits& limits, Index i, double fall) {
    const double weight = -violated.side * fall;
    limits.multipliers[i] = limits.sign(i) * weight < 0 ? 0 : weight;
  };
  for (Index j = 0; j < count_of(active_); ++j) record(rows, active_[j], change_[j]);
  for (Index i = 0; i < size(); ++i) record(bounds, i, force_[i]);
  (violated.is_row ? rows : bounds).multipliers[violated.index] = violated.side;
}

void ActiveSet::append(Index row, Side side) {
  factors_.append_row();
  active_.push_back(row);
  active_normals_.push_back(normals[row]);
  rows.sides[row] = side;
}

void ActiveSet::drop(Index position) {
  factors_.drop_row(position);
  rows.sides[active_[position]] = 0;
  rows.multipliers[active_[position]] = 0;
  active_.erase(active_.begin() + position);
  active_normals_.erase(active_normals_.begin() + position);
}

bool ActiveSet::release(Index variable) {
  for (Index j = 0; j < count_of(active_); ++j) change_[j] = active_normals_[j][variable];
  bounds.sides[variable] = 0;
  bounds.multipliers[variable] = 0;
  return factored_ = factors_.release(variable, change_.data());
}

}  // namespace nearpoint::dense
