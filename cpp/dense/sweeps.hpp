// Sums and maxima of a formula over the entries of vectors, in a form that compilers vectorise.
#pragma once

#include <algorithm>
#include <limits>

#include "support/simd.hpp"

namespace nearpoint::dense {

constexpr Index kLanes = 2 * simd::kWidth;

inline double larger(double a, double b) { return a > b ? a : b; }
inline double smaller(double a, double b) { return a < b ? a : b; }
inline double clamped(double value, double lower, double upper) {
  return smaller(upper, larger(lower, value));  // NaN stays NaN
}

// `initial`, joined with term(i) for each i from `first` up to `last`.
template <class Term, class Join>
inline double reduce(Index first, Index last, double initial, const Term& term, const Join& join) {
  double total = initial;
  Index i = first;
  if (last - first >= kLanes) {
    double lanes[kLanes];
    for (Index j = 0; j < kLanes; ++j) lanes[j] = term(i + j);
    for (i += kLanes; i + kLanes <= last; i += kLanes) {
#if defined(__GNUC__)
#pragma GCC unroll 1  // unrolled early, the loop is no longer vectorised
#endif
      for (Index j = 0; j < kLanes; ++j) lanes[j] = join(lanes[j], term(i + j));
    }
    total = join(join(join(lanes[0], lanes[4]), join(lanes[2], lanes[6])),
                 join(join(lanes[1], lanes[5]), join(lanes[3], lanes[7])));
  }
  for (const Index end = std::min(last, i + kLanes - 1); i < end; ++i) total = join(total, term(i));
  return total;
}

// Σ term(i), by blocks so that the rounding error stays small at any size.
template <class Term>
inline double sum_of(Index size, const Term& term) {
  constexpr Index kBlock = 2048;
  const auto plus = [](double a, double b) { return a + b; };
  double total = 0;
  for (Index first = 0; first < size; first += kBlock) {
    total += reduce(first, std::min(size, first + kBlock), 0.0, term, plus);
  }
  return total;
}

template <class Term>
inline double max_of(Index size, const Term& term) {
  const auto join = [](double a, double b) { return larger(a, b); };
  return reduce(0, size, -std::numeric_limits<double>::infinity(), term, join);
}

}  // namespace nearpoint::dense
