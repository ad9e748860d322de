// Splitting a long loop among threads, so that its sums do not depend on their number.
#pragma once

#include <algorithm>
#include <vector>

#include "kernels/rows.hpp"
#include "support/threads.hpp"

namespace nearpoint::kernels {

// Calls task(begin, end, sums) for consecutive parts of range(n), each a multiple of `step` long.
// A task adds to `count` sums of its own, and those are added to `total` in the order of the parts.
template <class Task>
void sum_over_parts(Index n, Index step, Index count, double* total, int threads,
                    const Task& task) {
  constexpr Index kMostParts = 256, kMostSums = Index{1} << 18, kCacheLine = 8;
  const Index most = std::clamp<Index>(kMostSums / (count + 1), 8, kMostParts);
  const Index length = step * std::max<Index>(ceil_div(n, step * most), 1);
  const Index parts = ceil_div(n, length), stride = count + kCacheLine;
  std::vector<double> sums(parts * stride, 0.0);
  parallel_for(parts, threads, [&](Index part, int /*thread*/) {
    task(part * length, std::min(n, (part + 1) * length), sums.data() + part * stride);
  });
  // Pairwise, so that the rounding error grows only with the logarithm of the number of parts.
  for (Index gap = 1; gap < parts; gap *= 2) {
    for (Index part = 0; part + gap < parts; part += 2 * gap) {
      for (Index i = 0; i < count; ++i) sums[part * stride + i] += sums[(part + gap) * stride + i];
    }
  }
  for (Index i = 0; parts > 0 && i < count; ++i) total[i] += sums[i];
}

// Calls task(begin, end) for such parts.
template <class Task>
void for_parts(Index n, Index step, int threads, const Task& task) {
  sum_over_parts(n, step, 0, nullptr, threads,
                 [&](Index begin, Index end, double* /*sums*/) { task(begin, end); });
}

// The step for a loop that writes a new array. Threads that shared a huge page would wait for each
// other while the system clears it.
constexpr Index writing_step(Index n) { return n >= (Index{1} << 20) ? Index{1} << 18 : 1 << 14; }

}  // namespace nearpoint::kernels
