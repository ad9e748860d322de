#include "dense/entropy.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

constexpr int kMostSteps = 200;
constexpr double kLongestStep = 8;  // in log λ, until there is a bracket
constexpr double kRounding = kRoundingUnits * kEps;
constexpr double kNone = std::numeric_limits<double>::quiet_NaN();

// Where a decreasing function is zero, by Newton's method within a bracket. It ends on a call
// there.
template <class Function>
double root(const Function& function, double at, double reach) {
  double low = -kInfinity, high = kInfinity, earlier = kInfinity;
  for (int count = 0; count < kMostSteps; ++count) {
    const auto [value, slope] = function(at);
    if (!(std::abs(value) > 0)) break;
    (value > 0 ? low : high) = at;
    double step = slope < 0 ? -value / slope : std::copysign(kInfinity, value);
    if (high - low == kInfinity) {
      if (std::abs(step) > reach) step = std::copysign(std::exchange(reach, 2 * reach), value);
    } else if (!(low < at + step && at + step < high && std::abs(step) < std::abs(earlier) / 2)) {
      step = (low + high) / 2 - at;
    }
    if (!(low < at + step && at + step < high) || std::abs(step) <= kEps * std::abs(at)) break;
    at += step;
    earlier = high - low < kInfinity ? step : kInfinity;
  }
  return at;
}

// The w with eʷ + w = z, and eʷ, by Halley's method. `w` is a guess, which may be useless.
std::pair<double, double> log_omega(double z, double w) {
  constexpr double kNear = 0.5, kConverged = 1e-5;
  double power = std::exp(w);
  if (!(std::abs(power + w - z) < kNear * (power + 1))) {
    power = std::exp(w = z < 1 ? z - std::exp(z - 1) : std::log(z - std::log(z) * (1 - 1 / z)));
  }
  for (int count = 0; count < kMostSteps; ++count) {
    double step = (power + w - z) / (power + 1);
    step /= 1 - step * power / (2 * power + 2);
    w -= step;
    if (!(std::abs(step) > kConverged))
      return {w, power * (1 - step * (1 - step / 2 * (1 - step / 3)))};
    power = std::exp(w);
  }
  return {kNone, kNone};
}

}  // namespace

double EntropyBall::project(const double* y, Index size, const Block& limit, double total,
                            double* x) {
  y_ = y;
  x_ = x;
  size_ = size;
  total_ = total;
  weight_ = 0;
  const Values reference = limit.first;
  if (!(max_of(size, [=](Index i) { return -reference[i]; }) < 0)) return kNone;
  logs_.resize(size);
  slopes_.resize(size);
  ratios_.assign(size, 0.0);
  for (Index i = 0; i < size; ++i) {
    logs_[i] = i > 0 && reference.step == 0 ? logs_[0] : std::log(reference[i]);
  }
  const double bound = limit.number;
  value_ = sum_of(size, [&](Index i) { return x[i] > 0 ? x[i] * (std::log(x[i]) - logs_[i]) : 0; });
  if (value_ <= bound) return 0;

  // The entropy is least at a multiple of the reference.
  const double whole = sum_of(size, [=](Index i) { return reference[i]; });
  const double multiple = total > 0 ? total / whole : std::exp(-1.0), mass = multiple * whole;
  const double least = mass * std::log(multiple);
  if (!(bound - least > kRounding * (mass + std::abs(bound)))) return kNone;
  top_ = total > 0 ? max_of(size, [=](Index i) { return y[i]; }) : 0;
  const auto push = [&](Index i) { return y[i] - top_ - multiple * reference[i]; };
  const double mean =
      total > 0 ? sum_of(size, [&](Index i) { return reference[i] * push(i); }) / whole : 0;
  const auto spread = [&](Index i) { return reference[i] * (push(i) - mean) * (push(i) - mean); };
  const double first = std::sqrt(multiple * sum_of(size, spread) / (2 * (bound - least)));

  const auto excess = [&](double log_weight) {
    const double weight = std::exp(log_weight);
    balance(weight);
    const auto curvature = [&](Index i) {
      const double normal = ratios_[i] + 1 + drift_;
      return slopes_[i] * normal * normal;
    };
    value_ = dot(x_, ratios_.data(), size);
    if (std::abs(value_ - bound) <= kRounding * (std::abs(bound) + mass_))
      return std::pair(0.0, 0.0);
    const double above = std::max(value_ - least, kTiny);
    return std::pair(std::log(above / (bound - least)), -weight * sum_of(size, curvature) / above);
  };
  root(excess, std::log(first > 0 ? first : mass), kLongestStep);
  constexpr double kMostMissed = 100 * kRounding;
  return std::abs(value_ - bound) <= kMostMissed * (std::abs(bound) + mass_) ? weight_ : kNone;
}

// x for the multipliers λ and ν.
void EntropyBall::place(double weight, double shift) {
  const double log_weight = std::log(weight);
  for (Index i = 0; i < size_; ++i) {
    const double offset = logs_[i] - log_weight;
    const auto [w, omega] =
        log_omega((y_[i] - top_ - shift) / weight - 1 + offset, ratios_[i] + offset);
    x_[i] = weight * omega;
    slopes_[i] = omega / (1 + omega);
    ratios_[i] = w - offset;
  }
  mass_ = sum_of(size_, [this](Index i) { return x_[i]; });
}

// x for the multiplier λ, with ν chosen for the sum. `drift_` becomes dν/dλ.
void EntropyBall::balance(double weight) {
  const double before = std::exchange(weight_, weight);
  if (total_ == 0) {
    drift_ = 0;
    place(weight, 0);
    return;
  }
  if (before == 0) {
    const auto exponent = [&](Index i) { return logs_[i] + (y_[i] - top_) / weight - 1; };
    const double top = max_of(size_, exponent);
    const double sum = sum_of(size_, [&](Index i) { return std::exp(exponent(i) - top); });
    shift_ = weight * (top + std::log(sum / total_));
  } else {
    shift_ += (weight - before) * drift_;
  }
  double slope = 0;
  const auto excess = [&](double shift) {
    place(weight, shift);
    slope = sum_of(size_, [this](Index i) { return slopes_[i]; });
    if (std::abs(mass_ - total_) <= kRounding * total_) return std::pair(0.0, 0.0);
    return std::pair(std::log((mass_ + kTiny) / total_), -slope / (mass_ + kTiny));
  };
  shift_ = root(excess, shift_, kLongestStep * weight + total_);
  drift_ = -1 - dot(slopes_.data(), ratios_.data(), size_) / (slope + kTiny);
}

}  // namespace nearpoint::dense
