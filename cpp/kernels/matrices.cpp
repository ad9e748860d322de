#include "kernels/matrices.hpp"

#include "kernels/parts.hpp"

namespace nearpoint::kernels {
namespace {

constexpr Index kBlock = 2048;  // entries of a vector that stay in the cache for all the rows
constexpr Index kStrip = 64;    // rows in the smallest task

// out[i] += row i of the block, times x.
template <class T>
void add_block_product(RowMajor<const T> matrix, Index top, Index bottom, Index left, Index right,
                       const double* x, double* out) {
  simd::run([&] {
    for (Index start = left; start < right; start += kBlock) {
      const auto row = [&](Index i) { return matrix.row(top + i) + start; };
      add_dots(bottom - top, row, x + start, std::min(kBlock, right - start), out + top);
    }
  });
}

template <class T>
void add_block_transposed(RowMajor<const T> matrix, Index top, Index bottom, Index left,
                          Index right, const double* x, double* out) {
  simd::run([&] {
    for (Index start = left; start < right; start += kBlock) {
      const auto row = [&](Index i) { return matrix.row(top + i) + start; };
      add_combination(bottom - top, row, x + top, std::min(kBlock, right - start), out + start);
    }
  });
}

// Whether threads should share out the columns of a matrix rather than its rows.
bool is_wide(Index rows, Index columns) { return columns > 16 * rows; }

// Rows of a block are not a power of two apart, which would put them in the same cache sets.
constexpr Index kGramBlock = 520, kGramRows = 3;

// Adds the inner products of the rows of `block` to the lower triangle of `sums`. The block has
// rows of zeros after its `order` rows, so that every tile is whole.
void add_gram(const double* block, Index order, double* sums) {
  for (Index top = 0; top < order; top += kGramRows) {
    for (Index left = 0; left < std::min(top + kGramRows, order); left += kGramRows) {
      simd::Pack tile[kGramRows][kGramRows];
      for (auto& row : tile) {
        for (auto& sum : row) sum = simd::broadcast(0.0);
      }
      for (Index k = 0; k < kGramBlock; k += simd::kWidth) {
        for (Index i = 0; i < kGramRows; ++i) {
          const simd::Pack entries = simd::load(block + (top + i) * kGramBlock + k);
          for (Index j = 0; j < kGramRows; ++j) {
            tile[i][j] += entries * simd::load(block + (left + j) * kGramBlock + k);
          }
        }
      }
      for (Index i = 0; i < kGramRows; ++i) {
        for (Index j = 0; j < kGramRows; ++j) {
          if (top + i < order && left + j < order) {
            sums[(top + i) * order + left + j] += simd::sum(tile[i][j]);
          }
        }
      }
    }
  }
}

}  // namespace

template <class T>
void multiply(RowMajor<const T> matrix, const double* x, double* out, int threads) {
  if (is_wide(matrix.rows, matrix.columns)) {
    sum_over_parts(matrix.columns, kBlock, matrix.rows, out, threads,
                   [&](Index left, Index right, double* sums) {
                     add_block_product(matrix, 0, matrix.rows, left, right, x, sums);
                   });
  } else {
    for_parts(matrix.rows, kStrip, threads, [&](Index top, Index bottom) {
      add_block_product(matrix, top, bottom, 0, matrix.columns, x, out);
    });
  }
}

template <class T>
void multiply_transposed(RowMajor<const T> matrix, const double* x, double* out, int threads) {
  if (is_wide(matrix.rows, matrix.columns)) {
    for_parts(matrix.columns, kBlock, threads, [&](Index left, Index right) {
      add_block_transposed(matrix, 0, matrix.rows, left, right, x, out);
    });
  } else {
    sum_over_parts(matrix.rows, kStrip, matrix.columns, out, threads,
                   [&](Index top, Index bottom, double* sums) {
                     add_block_transposed(matrix, top, bottom, 0, matrix.columns, x, sums);
                   });
  }
}

template <class T>
void multiply_symmetric(RowMajor<const T> matrix, bool upper, const double* x, double* out,
                        int threads) {
  const Index n = matrix.rows;
  sum_over_parts(n, kStrip, n, out, threads, [&](Index begin, Index end, double* sums) {
    simd::run([&] {
      for (Index top = begin; top < end; top += kGroup) {
        const Index bottom = std::min(top + kGroup, end);
        const Index left = upper ? bottom : 0, right = upper ? n : top;
        const auto row = [&](Index i) { return matrix.row(top + i) + left; };
        add_both_products(bottom - top, row, x + left, x + top, right - left, sums + top,
                          sums + left);
        for (Index i = top; i < bottom; ++i) {
          for (Index j = top; j < bottom; ++j) {
            sums[i] += ((j > i) == upper ? matrix.row(i)[j] : matrix.row(j)[i]) * x[j];
          }
        }
      }
    });
  });
}

void sums_of_squares(RowMajor<const float> matrix, bool of_columns, double* out, int threads) {
  const auto add_columns = [&](Index top, Index bottom, double* sums) {
    simd::run([&] {
      for (Index i = top; i < bottom; ++i) {
        const float* row = matrix.row(i);
        for (Index j = 0; j < matrix.columns; ++j) sums[j] += double{row[j]} * row[j];
      }
    });
  };
  const auto add_rows = [&](Index left, Index right, double* sums) {
    simd::run([&] {
      double piece[kBlock];
      for (Index i = 0; i < matrix.rows; ++i) {
        for (Index start = left; start < right; start += kBlock) {
          const Index size = std::min(kBlock, right - start);
          std::copy_n(matrix.row(i) + start, size, piece);
          add_dots(1, [&](Index) { return &piece[0]; }, piece, size, sums + i);
        }
      }
    });
  };
  if (of_columns) {
    sum_over_parts(matrix.rows, kStrip, matrix.columns, out, threads, add_columns);
  } else {
    sum_over_parts(matrix.columns, 4 * kBlock, matrix.rows, out, threads, add_rows);
  }
}

template <class T>
void gram(RowMajor<const T> matrix, bool transposed, ConstMatrix extra, double* out, int threads) {
  const Index own = transposed ? matrix.columns : matrix.rows, order = own + extra.rows;
  const Index n = transposed ? matrix.rows : matrix.columns;
  const auto task = [&](Index begin, Index end, double* sums) {
    std::vector<double> block((order + kGramRows) * kGramBlock);
    simd::run([&] {
      for (Index start = begin; start < end; start += kGramBlock) {
        const Index size = std::min(kGramBlock, end - start);
        for (Index i = 0; i < order; ++i) {
          double* to = block.data() + i * kGramBlock;
          if (i >= own) {
            std::copy_n(extra.row(i - own) + start, size, to);
          } else if (transposed) {
            for (Index k = 0; k < size; ++k) to[k] = matrix.row(start + k)[i];
          } else {
            std::copy_n(matrix.row(i) + start, size, to);
          }
          std::fill(to + size, to + kGramBlock, 0.0);
        }
        add_gram(block.data(), order, sums);
      }
    });
  };
  sum_over_parts(n, 8 * kGramBlock, order * order, out, threads, task);
}

template void multiply(RowMajor<const Unaligned<float>>, const double*, double*, int);
template void multiply(RowMajor<const Unaligned<double>>, const double*, double*, int);
template void multiply_transposed(RowMajor<const Unaligned<float>>, const double*, double*, int);
template void multiply_transposed(RowMajor<const Unaligned<double>>, const double*, double*, int);
template void multiply(RowMajor<const Magnitude<float>>, const double*, double*, int);
template void multiply(RowMajor<const Magnitude<double>>, const double*, double*, int);
template void multiply_transposed(RowMajor<const Magnitude<float>>, const double*, double*, int);
template void multiply_transposed(RowMajor<const Magnitude<double>>, const double*, double*, int);
template void multiply_symmetric(RowMajor<const float>, bool, const double*, double*, int);
template void gram(RowMajor<const float>, bool, ConstMatrix, double*, int);
template void gram(ConstMatrix, bool, ConstMatrix, double*, int);

}  // namespace nearpoint::kernels
