#include "kernels/sparse.hpp"

#include <atomic>
#include <cstdint>

#include "kernels/parts.hpp"

namespace nearpoint::kernels {
namespace {

constexpr Index kStrip = 256;  // rows whose indices and products stay in the cache

// Checked apart from the product, since these loops vectorise and a test in that one is slow.
template <class I>
bool indices_are_sound(Csr<I> matrix, Index top, Index bottom) {
  const Index first = matrix.starts[top], last = matrix.starts[bottom];
  I backward = 0;
  for (Index i = top; i < bottom; ++i) backward |= matrix.starts[i + 1] < matrix.starts[i];
  if (backward || first < 0 || last > matrix.entries) return false;
  using Unsigned = std::make_unsigned_t<I>;
  Unsigned largest = 0;
  for (Index k = first; k < last; ++k) {
    largest = std::max(largest, static_cast<Unsigned>(matrix.indices[k]));
  }
  return first == last ||
         (static_cast<I>(largest) >= 0 && static_cast<I>(largest) < matrix.columns);
}

// Most rows are too short to repay the set-up of a vectorised loop, which GCC would make of this.
template <class I>
#if defined(__GNUC__) && !defined(__clang__)
__attribute__((optimize("no-tree-vectorize")))
#endif
void multiply_rows(Csr<I> matrix, Index top, Index bottom, const double* x, double* out) {
  Index k = matrix.starts[top];
  for (Index i = top; i < bottom; ++i) {
    // The processor's own prefetching loses its way between the check and the product.
    prefetch(matrix.values + k, 2 * kStrip);
    prefetch(matrix.indices + k, 8 * kStrip);
    prefetch(matrix.starts + i, 2 * kStrip);
    double sum = 0.0;
    for (const Index last = matrix.starts[i + 1]; k < last; ++k) {
      sum += matrix.values[k] * x[matrix.indices[k]];
    }
    out[i - top] = sum;
  }
}

template <class I>
bool multiply_strip(Csr<I> matrix, Index top, Index bottom, const double* x, double* out) {
  if (!simd::run([&] { return indices_are_sound(matrix, top, bottom); })) return false;
  multiply_rows(matrix, top, bottom, x, out);
  return true;
}

// The rows in a task. Long rows take so much time that the pages of the result do not matter.
Index step_for(Index rows, Index entries) { return entries > 32 * rows ? 16 : writing_step(rows); }

}  // namespace

template <class I>
bool multiply_sparse(Csr<I> matrix, const double* x, double* out, int threads) {
  std::atomic<bool> sound{true};
  for_parts(matrix.rows, step_for(matrix.rows, matrix.entries), threads,
            [&](Index begin, Index end) {
              for (Index top = begin; top < end && sound; top += kStrip) {
                if (!multiply_strip(matrix, top, std::min(top + kStrip, end), x, out + top))
                  sound = false;
              }
            });
  return sound;
}

template <class I>
bool multiply_sparse_sum(const std::vector<Csr<I>>& matrices, const double* weights, double shift,
                         Index n, const double* x, double* out, double* forms, int threads) {
  const auto count = static_cast<Index>(matrices.size());
  Index entries = 0;
  for (const Csr<I>& matrix : matrices) entries += matrix.entries;
  std::atomic<bool> sound{true};
  const auto task = [&](Index begin, Index end, double* sums) {
    std::vector<double> images(count * kStrip);
    const auto image = [&](Index i) { return images.data() + i * kStrip; };
    for (Index top = begin; top < end && sound; top += kStrip) {
      const Index size = std::min(kStrip, end - top);
      for (Index i = 0; i < count; ++i) {
        if (!multiply_strip(matrices[i], top, top + size, x, image(i))) sound = false;
      }
      simd::run([&] {
        for (Index j = top; j < top + size; ++j) out[j] = shift * x[j];
        add_both_products(count, image, x + top, weights, size, sums, out + top);
      });
    }
  };
  sum_over_parts(n, step_for(n, entries), count, forms, threads, task);
  return sound;
}

template bool multiply_sparse(Csr<std::int32_t>, const double*, double*, int);
template bool multiply_sparse_sum(const std::vector<Csr<std::int32_t>>&, const double*, double,
                                  Index, const double*, double*, double*, int);
template bool multiply_sparse(Csr<std::int64_t>, const double*, double*, int);
template bool multiply_sparse_sum(const std::vector<Csr<std::int64_t>>&, const double*, double,
                                  Index, const double*, double*, double*, int);

}  // namespace nearpoint::kernels
