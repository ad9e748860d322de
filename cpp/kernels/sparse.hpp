// Products with matrices in compressed sparse row form. Each returns false if an index is out of
// range.
#pragma once

#include <vector>

#include "kernels/rows.hpp"

namespace nearpoint::kernels {

template <class I>
struct Csr {
  const double* values;
  const I* indices;
  const I* starts;
  Index rows, columns, entries;
};

// out = Ax.
template <class I>
bool multiply_sparse(Csr<I> matrix, const double* x, double* out, int threads);

// out = (shift · I + Σ weights[i] Aᵢ)x for square matrices of order n, and forms[i] += xᵀAᵢx.
template <class I>
bool multiply_sparse_sum(const std::vector<Csr<I>>& matrices, const double* weights, double shift,
                         Index n, const double* x, double* out, double* forms, int threads);

}  // namespace nearpoint::kernels
