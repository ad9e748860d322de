// Sweeps over long vectors, which read each of them from memory once.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/rows.hpp"

namespace nearpoint::kernels {

using Vectors = std::vector<const double*>;

// products[i, j] += left[i]ᵀright[j].
void inner_products(const Vectors& left, const Vectors& right, Index n, double* products,
                    int threads);

// Forms cᵢ = Σⱼ weights[i, j] vectors[j], and stores it in out[i] unless `out` is empty. An output
// may be one of the inputs. Row i of `products` gains cᵢᵀagainst[j] for each j, and then cᵢᵀcᵢ.
void combine(ConstMatrix weights, const Vectors& vectors, const std::vector<double*>& out,
             const Vectors& against, Index n, double* products, int threads);

// out = x times a mask of zeros and ones.
void masked(const double* x, const std::uint8_t* mask, Index n, double* out, int threads);

}  // namespace nearpoint::kernels
