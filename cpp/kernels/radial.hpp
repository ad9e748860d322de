// Tiles of Gaussian and Laplacian kernels, k(x, z) = exp(−rate · distance(x, z)).
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/rows.hpp"

namespace nearpoint::kernels {

enum class Distance : std::uint8_t { kSquaredEuclidean, kManhattan };

struct Decay {
  double rate;
  bool minus_one;  // gives k − 1, which keeps its digits when the kernel is very wide
};

// Products of a tile T with several vectors, one in each row. For each, left_images += T v with v
// from `right_vectors`, and right_images += Tᵀu with u from `left_vectors`, if that has rows.
struct TileProducts {
  ConstMatrix right_vectors;
  MutableMatrix left_images;
  ConstMatrix left_vectors;
  MutableMatrix right_images;
};

struct RadialRequest {
  Decay decay;
  TileProducts products;
};

// out[i, j] = distance(left[i], right[j]), for points in rows.
void distances(Distance kind, ConstMatrix left, ConstMatrix right, MutableMatrix out);

// The kernel from its distances. `out` may be `values`.
void radial_values(Decay decay, ConstMatrix values, MutableMatrix out);

// The products with a stored tile, which is read once.
void tile_products(ConstMatrix tile, const TileProducts& products);

// The products with the tiles of several kernels, which share their distances and are not stored.
void radial_products(Distance kind, ConstMatrix left, ConstMatrix right,
                     const std::vector<RadialRequest>& requests);

}  // namespace nearpoint::kernels
