// The innermost loops of the kernels: a few rows against one vector, in float64 whatever the rows
// hold. They are to be called inside `simd::run`.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "support/simd.hpp"

namespace nearpoint::kernels {

// A matrix whose rows are contiguous, and `stride` entries apart.
template <class T>
struct RowMajor {
  T* data = nullptr;
  Index rows = 0, columns = 0, stride = 0;

  T* row(Index i) const { return data + i * stride; }
};
using ConstMatrix = RowMajor<const double>;
using MutableMatrix = RowMajor<double>;

constexpr Index kGroup = 4;  // rows that one loop reads side by side

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

// Asks for the memory `ahead` entries further on, which need not exist.
template <class T>
void prefetch([[maybe_unused]] const T* from, [[maybe_unused]] std::size_t ahead) {
#if defined(__GNUC__)
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(from) + ahead * sizeof(T);
  // NOLINTNEXTLINE(performance-no-int-to-ptr): a pointer may not be moved beyond its array
  __builtin_prefetch(reinterpret_cast<void*>(address));
#endif
}

inline simd::Pack widen(const double* from) { return simd::load(from); }
inline simd::Pack widen(const float* from) {
  return simd::Pack{double{from[0]}, double{from[1]}, double{from[2]}, double{from[3]}};
}

// A number at any address. An array that has come over a network is seldom aligned.
template <class T>
struct Unaligned {
  unsigned char bytes[sizeof(T)];

  operator double() const {
    T value;
    std::memcpy(&value, bytes, sizeof value);
    return value;
  }
};

template <class T>
simd::Pack widen(const Unaligned<T>* from) {
  return simd::Pack{from[0], from[1], from[2], from[3]};
}

inline simd::Pack absolute(const simd::Pack& pack) {
#if defined(__GNUC__)
  using Bits = long long __attribute__((vector_size(sizeof(simd::Pack))));
  return reinterpret_cast<simd::Pack>(reinterpret_cast<Bits>(pack) & 0x7fffffffffffffffLL);
#else
  return {std::abs(pack[0]), std::abs(pack[1]), std::abs(pack[2]), std::abs(pack[3])};
#endif
}

// A number that is read as its absolute value.
template <class T>
struct Magnitude {
  Unaligned<T> number;

  operator double() const { return std::abs(static_cast<double>(number)); }
};

template <class T>
simd::Pack widen(const Magnitude<T>* from) {
  return absolute(simd::Pack{from[0].number, from[1].number, from[2].number, from[3].number});
}

// Calls body(first, size) for groups of up to kGroup rows. `size` is a compile-time constant.
template <class Body>
void for_groups(Index count, const Body& body) {
  Index first = 0;
  for (; first + kGroup <= count; first += kGroup) body(first, std::integral_constant<int, 4>{});
  if (count - first == 3) body(first, std::integral_constant<int, 3>{});
  if (count - first == 2) body(first, std::integral_constant<int, 2>{});
  if (count - first == 1) body(first, std::integral_constant<int, 1>{});
}

// sums[i] += row(i)ᵀx for each i below `count`, where row(i) points at n entries.
template <class Row>
void add_dots(Index count, const Row& row, const double* x, Index n, double* sums) {
  for_groups(count, [&](Index first, auto size) {
    constexpr int kSize = decltype(size)::value;
    decltype(row(0)) rows[kSize];
    simd::Pack even[kSize], odd[kSize];
    for (int i = 0; i < kSize; ++i) {
      rows[i] = row(first + i);
      even[i] = odd[i] = simd::broadcast(0.0);
    }
    Index j = 0;
    for (; j + 2 * simd::kWidth <= n; j += 2 * simd::kWidth) {
      const simd::Pack low = simd::load(x + j), high = simd::load(x + j + simd::kWidth);
      for (int i = 0; i < kSize; ++i) {
        even[i] += widen(rows[i] + j) * low;
        odd[i] += widen(rows[i] + j + simd::kWidth) * high;
      }
    }
    for (int i = 0; i < kSize; ++i) {
      double sum = simd::sum(even[i] + odd[i]);
      for (Index k = j; k < n; ++k) sum += rows[i][k] * x[k];
      sums[first + i] += sum;
    }
  });
}

// out = base + Σ weights[i] row(i) for one group of rows, where `base` may be null. `out` may be
// any of the others. Returns outᵀout.
template <int kSize, class Row>
double combine_group(const Row& row, const double* weights, const double* base, Index n,
                     double* out) {
  decltype(row(0)) rows[kSize];
  simd::Pack factors[kSize], squares = simd::broadcast(0.0);
  for (int i = 0; i < kSize; ++i) {
    rows[i] = row(i);
    factors[i] = simd::broadcast(weights[i]);
  }
  Index j = 0;
  for (; j + simd::kWidth <= n; j += simd::kWidth) {
    simd::Pack sum = factors[0] * widen(rows[0] + j);
    if (base != nullptr) sum += simd::load(base + j);
    for (int i = 1; i < kSize; ++i) sum += factors[i] * widen(rows[i] + j);
    simd::store(out + j, sum);
    squares += sum * sum;
  }
  double square = simd::sum(squares);
  for (; j < n; ++j) {
    double sum = base != nullptr ? base[j] : 0.0;
    for (int i = 0; i < kSize; ++i) sum += weights[i] * rows[i][j];
    out[j] = sum;
    square += sum * sum;
  }
  return square;
}

// out += Σ weights[i] row(i).
template <class Row>
void add_combination(Index count, const Row& row, const double* weights, Index n, double* out) {
  for_groups(count, [&](Index first, auto size) {
    const auto member = [&](Index i) { return row(first + i); };
    combine_group<decltype(size)::value>(member, weights + first, out, n, out);
  });
}

// `add_dots` and `add_combination` in one read, as a block off the diagonal of a symmetric matrix
// needs.
template <class Row>
void add_both_products(Index count, const Row& row, const double* x, const double* weights, Index n,
                       double* sums, double* out) {
  for_groups(count, [&](Index first, auto size) {
    constexpr int kSize = decltype(size)::value;
    decltype(row(0)) rows[kSize];
    simd::Pack factors[kSize], dots[kSize];
    for (int i = 0; i < kSize; ++i) {
      dots[i] = simd::broadcast(0.0);
      rows[i] = row(first + i);
      factors[i] = simd::broadcast(weights[first + i]);
    }
    Index j = 0;
    for (; j + simd::kWidth <= n; j += simd::kWidth) {
      const simd::Pack entries = simd::load(x + j);
      simd::Pack sum = simd::load(out + j);
      for (int i = 0; i < kSize; ++i) {
        const simd::Pack values = widen(rows[i] + j);
        dots[i] += values * entries;
        sum += values * factors[i];
      }
      simd::store(out + j, sum);
    }
    for (int i = 0; i < kSize; ++i) {
      double sum = simd::sum(dots[i]);
      for (Index k = j; k < n; ++k) {
        sum += rows[i][k] * x[k];
        out[k] += rows[i][k] * weights[first + i];
      }
      sums[first + i] += sum;
    }
  });
}

}  // namespace nearpoint::kernels
