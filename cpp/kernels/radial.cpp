#include "kernels/radial.hpp"

#include <cstring>

namespace nearpoint::kernels {
namespace {

// Distances are computed for kGroup points against a panel of kPanel, in registers. A band of kBand
// columns is then finished and multiplied while it is in the first-level cache.
constexpr Index kPanel = 2 * simd::kWidth, kBand = 256;

constexpr double kLog2E = 1.4426950408889634;
// e⁻¹⁰⁰ is far below the rounding of a matrix whose diagonal is 1, and far above underflow.
constexpr double kMostDecay = 100;
constexpr double kRounder = 0x1.8p52 + 1023;  // leaves the nearest integer, biased, in the low bits
// The Chebyshev interpolant of (2ᶠ − 1)/f on [−½, ½], which is exact to rounding.
constexpr double kSeries[] = {0.6931471805599453,    0.24022650695910097,   0.0555041086648216,
                              0.009618129107606888,  0.0013333558146416936, 0.0001540353044173605,
                              1.525273382983612e-05, 1.321544258792169e-06, 1.0178062445845774e-07,
                              7.072585949269223e-09, 4.4549605981865186e-10};

// A loop of plain arithmetic, which the compiler vectorises. NaN stays NaN.
[[gnu::always_inline]] inline void exponentials(Decay decay, const double* values, Index n,
                                                double* out) {
  const double slope = -decay.rate * kLog2E, offset = decay.minus_one ? 1.0 : 0.0;
  const double farthest = kMostDecay / decay.rate;
  for (Index j = 0; j < n; ++j) {
    const double distance = std::abs(values[j]);  // one from inner products may round below zero
    const double exponent = slope * (farthest < distance ? farthest : distance);
    const double rounded = exponent + kRounder, f = exponent - (rounded - kRounder), f2 = f * f;
    std::uint64_t bits = 0;
    std::memcpy(&bits, &rounded, sizeof bits);
    bits <<= 52;
    double power = 0;
    std::memcpy(&power, &bits, sizeof power);
    // Two chains of half the length, since the latency of one would bound the speed.
    double even = kSeries[10], odd = kSeries[9];
    for (int k = 8; k >= 0; k -= 2) even = even * f2 + kSeries[k];
    for (int k = 7; k >= 1; k -= 2) odd = odd * f2 + kSeries[k];
    out[j] = (power * f) * (odd * f + even) + (power - offset);
  }
}

// Up to kBand points in panels, each stored feature by feature and padded with zeros.
class Band {
 public:
  explicit Band(ConstMatrix points)
      : points_(points),
        panels_(ceil_div(std::min(kBand, points.rows), kPanel) * kPanel * points.columns),
        repeated_(kGroup * simd::kWidth * points.columns) {}

  Index size() const { return size_; }

  void load(Index first) {
    size_ = std::min(kBand, points_.rows - first);
    const Index features = points_.columns;
    for (Index j = 0; j < ceil_div(size_, kPanel) * kPanel; ++j) {
      const Index place = j / kPanel * kPanel * features + j % kPanel;
      for (Index k = 0; k < features; ++k) {
        panels_[place + k * kPanel] = j < size_ ? points_.row(first + j)[k] : 0.0;
      }
    }
  }

  // Row i of `out` gets the distances from left[top + i], or from the last point if that is beyond.
  [[gnu::always_inline]] void measure(Distance kind, ConstMatrix left, Index top, double* out) {
    if (kind == Distance::kManhattan) {
      sum_terms(left, top, out, [](const simd::Pack& gap) { return absolute(gap); });
    } else {
      sum_terms(left, top, out, [](const simd::Pack& gap) { return gap * gap; });
    }
  }

 private:
  // Differences, unlike ‖x‖² + ‖z‖² − 2xᵀz, do not cancel for points that are close.
  template <class Term>
  [[gnu::always_inline]] void sum_terms(ConstMatrix left, Index top, double* out,
                                        const Term& term) {
    const Index features = points_.columns;
    double* repeated = repeated_.data();
    for (Index i = 0; i < kGroup; ++i) {
      const double* point = left.row(std::min(top + i, left.rows - 1));
      for (Index k = 0; k < features; ++k) {
        simd::store(repeated + (k * kGroup + i) * simd::kWidth, simd::broadcast(point[k]));
      }
    }
    for (Index j = 0; j < size_; j += kPanel) {
      const double* panel = panels_.data() + j * features;
      simd::Pack low[kGroup], high[kGroup];
      for (Index i = 0; i < kGroup; ++i) low[i] = high[i] = simd::broadcast(0.0);
      for (Index k = 0; k < features; ++k) {
        const simd::Pack first = simd::load(panel + k * kPanel);
        const simd::Pack second = simd::load(panel + k * kPanel + simd::kWidth);
        for (Index i = 0; i < kGroup; ++i) {
          const simd::Pack entry = simd::load(repeated + (k * kGroup + i) * simd::kWidth);
          low[i] += term(first - entry);
          high[i] += term(second - entry);
        }
      }
      for (Index i = 0; i < kGroup; ++i) {
        simd::store(out + i * kBand + j, low[i]);
        simd::store(out + i * kBand + j + simd::kWidth, high[i]);
      }
    }
  }

  ConstMatrix points_;
  std::vector<double> panels_;
  std::vector<double> repeated_;  // the points on the left, with each feature in every lane
  Index size_ = 0;
};

// Calls use(block, top, first) with the distances of each block, which begins at [top, first].
template <class Use>
void for_distances(Distance kind, ConstMatrix left, ConstMatrix right, const Use& use) {
  Band band(right);
  simd::run([&] {
    alignas(64) double block[kGroup * kBand];
    for (Index first = 0; first < right.rows; first += kBand) {
      band.load(first);
      for (Index top = 0; top < left.rows; top += kGroup) {
        band.measure(kind, left, top, block);
        use(ConstMatrix{block, std::min(kGroup, left.rows - top), band.size(), kBand}, top, first);
      }
    }
  });
}

// The part of the products that is due to the block at [top, first] of the tile.
void add_products(ConstMatrix block, Index top, Index first, const TileProducts& products) {
  const auto row = [&](Index i) { return block.row(i); };
  for (Index v = 0; v < products.right_vectors.rows; ++v) {
    const double* x = products.right_vectors.row(v) + first;
    double* sums = products.left_images.row(v) + top;
    if (products.left_vectors.rows == 0) {
      add_dots(block.rows, row, x, block.columns, sums);
    } else {
      add_both_products(block.rows, row, x, products.left_vectors.row(v) + top, block.columns, sums,
                        products.right_images.row(v) + first);
    }
  }
}

}  // namespace

void distances(Distance kind, ConstMatrix left, ConstMatrix right, MutableMatrix out) {
  for_distances(kind, left, right, [&](ConstMatrix block, Index top, Index first) {
    for (Index i = 0; i < block.rows; ++i) {
      std::copy_n(block.row(i), block.columns, out.row(top + i) + first);
    }
  });
}

void radial_values(Decay decay, ConstMatrix values, MutableMatrix out) {
  simd::run([&] {
    for (Index i = 0; i < values.rows; ++i) {
      exponentials(decay, values.row(i), values.columns, out.row(i));
    }
  });
}

void tile_products(ConstMatrix tile, const TileProducts& products) {
  simd::run([&] {
    for (Index top = 0; top < tile.rows; top += kGroup) {
      const Index height = std::min(kGroup, tile.rows - top);
      add_products({tile.row(top), height, tile.columns, tile.stride}, top, 0, products);
    }
  });
}

void radial_products(Distance kind, ConstMatrix left, ConstMatrix right,
                     const std::vector<RadialRequest>& requests) {
  for_distances(kind, left, right, [&](ConstMatrix block, Index top, Index first) {
    alignas(64) double values[kGroup * kBand];
    for (const RadialRequest& request : requests) {
      for (Index i = 0; i < block.rows; ++i) {
        exponentials(request.decay, block.row(i), block.columns, values + i * kBand);
      }
      add_products({values, block.rows, block.columns, kBand}, top, first, request.products);
    }
  });
}

}  // namespace nearpoint::kernels
