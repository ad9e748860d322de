#include "kernels/vectors.hpp"

#include "kernels/parts.hpp"

namespace nearpoint::kernels {
namespace {

constexpr Index kBlock = 2048;  // entries of each vector that stay in the cache between their uses

// One row of the weights, without its zeros.
struct Terms {
  Vectors vectors;
  std::vector<double> weights;
};

Index count_of(const Vectors& vectors) { return static_cast<Index>(vectors.size()); }

void add_block_dots(const Vectors& vectors, Index start, const double* x, Index size,
                    double* sums) {
  add_dots(count_of(vectors), [&](Index j) { return vectors[j] + start; }, x, size, sums);
}

}  // namespace

void inner_products(const Vectors& left, const Vectors& right, Index n, double* products,
                    int threads) {
  const Index width = count_of(right);
  const auto task = [&](Index begin, Index end, double* sums) {
    simd::run([&] {
      for (Index start = begin; start < end; start += kBlock) {
        const Index size = std::min(kBlock, end - start);
        for (Index i = 0; i < count_of(left); ++i) {
          add_block_dots(right, start, left[i] + start, size, sums + i * width);
        }
      }
    });
  };
  sum_over_parts(n, 4 * kBlock, count_of(left) * width, products, threads, task);
}

void combine(ConstMatrix weights, const Vectors& vectors, const std::vector<double*>& out,
             const Vectors& against, Index n, double* products, int threads) {
  std::vector<Terms> terms(weights.rows);
  for (Index i = 0; i < weights.rows; ++i) {
    for (Index j = 0; j < weights.columns; ++j) {
      if (weights.row(i)[j] == 0) continue;
      terms[i].vectors.push_back(vectors[j]);
      terms[i].weights.push_back(weights.row(i)[j]);
    }
  }
  const Index width = count_of(against) + 1, block = std::min(kBlock, n);
  const auto task = [&](Index begin, Index end, double* sums) {
    std::vector<double> scratch(weights.rows * block);
    simd::run([&] {
      for (Index start = begin; start < end; start += block) {
        const Index size = std::min(block, end - start);
        for (Index i = 0; i < weights.rows; ++i) {
          double* sum = scratch.data() + i * block;
          const Vectors& used = terms[i].vectors;
          const auto row = [&](Index j) { return used[j] + start; };
          std::fill_n(sum, size, 0.0);
          add_combination(count_of(used), row, terms[i].weights.data(), size, sum);
          add_block_dots(against, start, sum, size, sums + i * width);
          add_dots(1, [&](Index) { return sum; }, sum, size, sums + (i + 1) * width - 1);
        }
        for (Index i = 0; i < static_cast<Index>(out.size()); ++i) {
          std::copy_n(scratch.data() + i * block, size, out[i] + start);
        }
      }
    });
  };
  sum_over_parts(n, writing_step(n), weights.rows * width, products, threads, task);
}

}  // namespace nearpoint::kernels
