#include "kernels/vectors.hpp"

#include "kernels/parts.hpp"

namespace nearpoint::kernels {
namespace {

constexpr Index kBlock = 1024;  // entries of each vector that stay in the cache between their uses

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

// Forms one block of a combination in `out`, which may be one of its vectors, and returns its
// square.
double combine_block(const Terms& terms, Index start, Index size, double* scratch, double* out) {
  const Index count = count_of(terms.vectors);
  double square = 0.0;
  if (count == 0) std::fill_n(out, size, 0.0);
  for_groups(count, [&](Index first, auto group) {
    constexpr int kSize = decltype(group)::value;
    const auto row = [&](Index j) { return terms.vectors[first + j] + start; };
    square = combine_group<kSize>(row, terms.weights.data() + first, first > 0 ? scratch : nullptr,
                                  size, first + kSize == count ? out : scratch);
  });
  return square;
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
  sum_over_parts(n, 8 * kBlock, count_of(left) * width, products, threads, task);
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
  // Nothing may be written until every use of the old values is over.
  const bool direct = out.size() == 1 && against.empty();
  const auto task = [&](Index begin, Index end, double* sums) {
    std::vector<double> scratch(weights.rows * block);
    simd::run([&] {
      for (Index start = begin; start < end; start += block) {
        const Index size = std::min(block, end - start);
        for (Index i = 0; i < weights.rows; ++i) {
          double* own = scratch.data() + i * block;
          double* sum = direct ? out[0] + start : own;
          sums[(i + 1) * width - 1] += combine_block(terms[i], start, size, own, sum);
          add_block_dots(against, start, sum, size, sums + i * width);
        }
        for (Index i = 0; !direct && i < static_cast<Index>(out.size()); ++i) {
          std::copy_n(scratch.data() + i * block, size, out[i] + start);
        }
      }
    });
  };
  sum_over_parts(n, writing_step(n), weights.rows * width, products, threads, task);
}

void masked(const double* x, const std::uint8_t* mask, Index n, double* out, int threads) {
  for_parts(n, writing_step(n), threads, [&](Index begin, Index end) {
    simd::run([=] {
      for (Index j = begin; j < end; ++j) out[j] = x[j] * static_cast<int>(mask[j]);
    });
  });
}

}  // namespace nearpoint::kernels
