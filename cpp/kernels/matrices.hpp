// Products with stored matrices of float32 or float64. Every sum is in float64.
#pragma once

#include "kernels/rows.hpp"

namespace nearpoint::kernels {

// out += Ax.
template <class T>
void multiply(RowMajor<const T> matrix, const double* x, double* out, int threads);

// out += Aᵀx.
template <class T>
void multiply_transposed(RowMajor<const T> matrix, const double* x, double* out, int threads);

// out += Ax for a symmetric A, of which only the upper or the lower triangle is read.
template <class T>
void multiply_symmetric(RowMajor<const T> matrix, bool upper, const double* x, double* out,
                        int threads);

// Adds the sum of the squares in each row, or in each column.
void sums_of_squares(RowMajor<const float> matrix, bool of_columns, double* out, int threads);

// With G the matrix or its transpose, and H the rows of G followed by those of `extra`, adds HHᵀ to
// the lower triangle of `out`. Entries above the diagonal are left undefined.
template <class T>
void gram(RowMajor<const T> matrix, bool transposed, ConstMatrix extra, double* out, int threads);

}  // namespace nearpoint::kernels
