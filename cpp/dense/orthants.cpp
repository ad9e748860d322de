#include "dense/orthants.hpp"

#include <algorithm>
#include <cmath>

#include "dense/settings.hpp"
#include "dense/sweeps.hpp"

namespace nearpoint::dense {

void Orthants::reset(const Model& model, ActiveSet& program, Index first_row) {
  model_ = &model;
  program_ = &program;
  first_row_ = first_row;
  entered_ = false;
  signs_.assign(model.balls.size() * model.size, 1.0);
  for (Index b = 0; b < count_of(model.balls); ++b) {
    program.normals[first_row + b] = signs(b);
    program.norms[first_row + b] = std::sqrt(static_cast<double>(model.size));
  }
}

double Orthants::length(const L1Ball& ball) const {
  return sum_of(model_->size, [&](Index i) { return std::abs(program_->x[i] - ball.center[i]); });
}

void Orthants::enter_if_reached() {
  bool reached = false;
  for (Index b = 0; b < count_of(model_->balls); ++b) {
    const L1Ball& ball = model_->balls[b];
    if (!(length(ball) >= Settings::kReached * ball.radius)) continue;
    program_->rows.sides[first_row_ + b] = 1;
    reached = true;
  }
  if (reached) enter();
}

Status Orthants::solve() {
  const auto violated = [&](const L1Ball& ball) { return length(ball) > ball.radius; };
  for (int round = 0; round < Settings::kOrthantChanges; ++round) {
    const Status status = program_->solve();
    if (status == Status::kUnfinished) break;
    if (entered_) {
      if (!cross()) return status;
    } else if (status == Status::kSolved &&
               std::any_of(model_->balls.begin(), model_->balls.end(), violated)) {
      enter();
    } else {
      return status;
    }
  }
  return Status::kUnfinished;
}

void Orthants::enter() {
  entered_ = true;
  for (Index i = 0; i < model_->size; ++i) {
    const double x = program_->x[i];
    const bool rising = x < model_->upper[i];  // at a centre, take a side on which there is room
    for (Index b = 0; b < count_of(model_->balls); ++b) {
      const double center = model_->balls[b].center[i];
      signs_[b * model_->size + i] = x > center || (x == center && rising) ? 1 : -1;
    }
    set_walls(i);
  }
  set_rows();
}

void Orthants::set_walls(Index i) {
  double& lower = program_->bounds.lower[i] = model_->lower[i];
  double& upper = program_->bounds.upper[i] = model_->upper[i];
  for (Index b = 0; b < count_of(model_->balls); ++b) {
    const double center = model_->balls[b].center[i];
    if (signs(b)[i] > 0) {
      lower = std::max(lower, center);
    } else {
      upper = std::min(upper, center);
    }
  }
}

void Orthants::set_rows() {
  for (Index b = 0; b < count_of(model_->balls); ++b) {
    const L1Ball& ball = model_->balls[b];
    const auto shift = [&](Index i) { return signs(b)[i] * ball.center[i]; };
    program_->rows.upper[first_row_ + b] = ball.radius + sum_of(model_->size, shift);
  }
}

// The same test serves the weights of a proof that the orthant is infeasible. The entries that
// cross stay fixed, so the factors stay valid.
bool Orthants::cross() {
  Limits& bounds = program_->bounds;
  const Index n = model_->size, count = count_of(model_->balls);
  const double* weights = &program_->rows.multipliers[first_row_];
  const auto force = [&](Index i) { return std::abs(bounds.multipliers[i]); };
  const double noise = kRoundingUnits * kEps *
                       (max_of(n, force) + sum_of(count, [&](Index b) { return weights[b]; }));
  bool crossed = false;
  for (Index i = 0; i < n; ++i) {
    if (bounds.multipliers[i] == 0) continue;
    const Side side = bounds.multipliers[i] > 0 ? 1 : -1;
    const double wall = side > 0 ? bounds.upper[i] : bounds.lower[i];
    if (wall == (side > 0 ? model_->upper[i] : model_->lower[i])) continue;
    double kink = 0;
    for (Index b = 0; b < count; ++b) {
      if (model_->balls[b].center[i] == wall) kink += 2 * weights[b];
    }
    if (force(i) <= kink + noise) continue;
    if (bounds.sides[i] == 0) program_->invalidate();
    for (Index b = 0; b < count; ++b) {
      if (model_->balls[b].center[i] == wall) signs_[b * n + i] = side;
    }
    set_walls(i);
    bounds.sides[i] = static_cast<Side>(-side);
    crossed = true;
  }
  if (crossed) set_rows();
  return crossed;
}

}  // namespace nearpoint::dense
