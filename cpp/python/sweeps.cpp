// Bindings of the kernels for long vectors and stored matrices. Callers allocate the results.
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <cstdint>

#include "kernels/matrices.hpp"
#include "kernels/sparse.hpp"
#include "kernels/vectors.hpp"
#include "python/kernel_arrays.hpp"

namespace nearpoint::python {
namespace {

using Single = AnyArray<const float>;

// The rows of all these blocks, each of n entries.
template <class T>
std::vector<T*> all_rows(const std::vector<AnyArray<T>>& blocks, Index n) {
  std::vector<T*> rows;
  for (const auto& block : blocks) {
    const auto matrix = rows_of(block);
    require(matrix.columns == n, "the vectors differ in length");
    for (Index i = 0; i < matrix.rows; ++i) rows.push_back(matrix.row(i));
  }
  return rows;
}

template <class T>
Index count_of(const std::vector<T>& items) {
  return static_cast<Index>(items.size());
}

void inner_products(const std::vector<Input>& left, const std::vector<Input>& right, Index n,
                    const Output& products, int threads) {
  const auto first = all_rows(left, n), second = all_rows(right, n);
  double* sums = vector_of(products, count_of(first) * count_of(second));
  const nb::gil_scoped_release unlocked;
  kernels::inner_products(first, second, n, sums, threads);
}

void combine(const Input& weights, const std::vector<Input>& blocks, const std::vector<Output>& out,
             const std::vector<Input>& against, Index n, const Output& products, int threads) {
  const auto mix = rows_of(weights);
  const auto vectors = all_rows(blocks, n), others = all_rows(against, n);
  const auto outputs = all_rows(out, n);
  require(mix.columns == count_of(vectors), "each vector needs a weight");
  require(outputs.empty() || count_of(outputs) == mix.rows, "each combination needs an output");
  double* sums = vector_of(products, mix.rows * (count_of(others) + 1));
  const nb::gil_scoped_release unlocked;
  kernels::combine(mix, vectors, outputs, others, n, sums, threads);
}

// The matrix comes as its bytes, so that it may lie at any address.
template <class Number>
void multiply(const AnyArray<const std::uint8_t>& array, bool transposed, const Input& x,
              const Output& out, int threads) {
  using Entry = const Number;
  constexpr Index kSize = sizeof(Entry);
  const auto bytes = rows_of(array);
  require(bytes.columns % kSize == 0 && (bytes.rows < 2 || bytes.stride % kSize == 0),
          "rows must be whole entries");
  const kernels::RowMajor<Entry> matrix{reinterpret_cast<Entry*>(bytes.data), bytes.rows,
                                        bytes.columns / kSize, bytes.stride / kSize};
  const double* vector = vector_of(x, transposed ? matrix.rows : matrix.columns);
  double* image = vector_of(out, transposed ? matrix.columns : matrix.rows);
  const nb::gil_scoped_release unlocked;
  if (transposed) {
    kernels::multiply_transposed(matrix, vector, image, threads);
  } else {
    kernels::multiply(matrix, vector, image, threads);
  }
}

void multiply_symmetric(const Single& array, bool upper, const Input& x, const Output& out,
                        int threads) {
  const Index n = rows_of(array).rows;
  const auto matrix = rows_of(array, n, n);
  const double* vector = vector_of(x, n);
  double* image = vector_of(out, n);
  const nb::gil_scoped_release unlocked;
  kernels::multiply_symmetric(matrix, upper, vector, image, threads);
}

void sums_of_squares(const Single& array, bool of_columns, const Output& out, int threads) {
  const auto matrix = rows_of(array);
  double* sums = vector_of(out, of_columns ? matrix.columns : matrix.rows);
  const nb::gil_scoped_release unlocked;
  kernels::sums_of_squares(matrix, of_columns, sums, threads);
}

template <class T>
void gram(const AnyArray<const T>& array, bool transposed, const Input& extra, const Output& out,
          int threads) {
  const auto matrix = rows_of(array);
  const auto more = rows_of(extra, rows_of(extra).rows, transposed ? matrix.rows : matrix.columns);
  const Index order = (transposed ? matrix.columns : matrix.rows) + more.rows;
  double* sums = vector_of(out, order * order);
  const nb::gil_scoped_release unlocked;
  kernels::gram(matrix, transposed, more, sums, threads);
}

template <class I>
using CsrArrays = std::tuple<Input, AnyArray<const I>, AnyArray<const I>>;

template <class I>
kernels::Csr<I> csr_of(const CsrArrays<I>& arrays, Index rows, Index columns) {
  const auto& [values, indices, starts] = arrays;
  const auto entries = static_cast<Index>(values.size());
  return {vector_of(values, entries),
          vector_of(indices, entries),
          vector_of(starts, rows + 1),
          rows,
          columns,
          entries};
}

constexpr const char* kBadIndex =
    "A sparse matrix has an index out of range. Call its check_format().";

template <class I>
void multiply_sparse(const CsrArrays<I>& arrays, const Input& x, const Output& out, int threads) {
  const auto rows = static_cast<Index>(out.size()), columns = static_cast<Index>(x.size());
  const auto matrix = csr_of<I>(arrays, rows, columns);
  const double* vector = vector_of(x, columns);
  double* image = vector_of(out, rows);
  const nb::gil_scoped_release unlocked;
  require(kernels::multiply_sparse(matrix, vector, image, threads), kBadIndex);
}

template <class I>
void multiply_sparse_sum(const std::vector<CsrArrays<I>>& terms, const Input& weights, double shift,
                         const Input& x, const Output& out, const Output& forms, int threads) {
  const auto n = static_cast<Index>(x.size());
  std::vector<kernels::Csr<I>> matrices;
  matrices.reserve(terms.size());
  for (const auto& arrays : terms) matrices.push_back(csr_of<I>(arrays, n, n));
  const double *factors = vector_of(weights, count_of(terms)), *vector = vector_of(x, n);
  double *image = vector_of(out, n), *sums = vector_of(forms, count_of(terms));
  const nb::gil_scoped_release unlocked;
  require(kernels::multiply_sparse_sum(matrices, factors, shift, n, vector, image, sums, threads),
          kBadIndex);
}

void masked(const Input& x, const AnyArray<const std::uint8_t>& mask, const Output& out,
            int threads) {
  const auto n = static_cast<Index>(x.size());
  const double* vector = vector_of(x, n);
  const std::uint8_t* kept = vector_of(mask, n);
  double* result = vector_of(out, n);
  const nb::gil_scoped_release unlocked;
  kernels::masked(vector, kept, n, result, threads);
}

}  // namespace

void bind_sweeps(nb::module_& module) {
  define(module, "inner_products", inner_products);
  define(module, "combine", combine);
  define(module, "masked", masked);
  define(module, "multiply_float32", multiply<kernels::Unaligned<float>>);
  define(module, "multiply_float64", multiply<kernels::Unaligned<double>>);
  define(module, "multiply_absolute_float32", multiply<kernels::Magnitude<float>>);
  define(module, "multiply_absolute_float64", multiply<kernels::Magnitude<double>>);
  define(module, "multiply_symmetric", multiply_symmetric);
  define(module, "sums_of_squares", sums_of_squares);
  define(module, "gram", gram<float>);
  define(module, "gram", gram<double>);
  define(module, "multiply_sparse", multiply_sparse<std::int32_t>);
  define(module, "multiply_sparse", multiply_sparse<std::int64_t>);
  define(module, "multiply_sparse_sum", multiply_sparse_sum<std::int32_t>);
  define(module, "multiply_sparse_sum", multiply_sparse_sum<std::int64_t>);
}

}  // namespace nearpoint::python
