#include "dense/linalg.hpp"

#include <algorithm>
#include <cmath>

#include "dense/sweeps.hpp"

namespace nearpoint::dense {
namespace {

using simd::broadcast;
using simd::kWidth;
using simd::load;
using simd::Pack;
using simd::store;

constexpr Index kTogether = 4;  // rows that share each read of a vector
constexpr double kLeastSquare = 1e-280, kMostSquare = 1e280;
constexpr double kUnbounded = 1e19;  // many solvers and data sets write 1e20 for an open side

inline double dot_loop(const double* a, const double* b, Index size) {
  double total = 0;
  Index i = 0;
  if (size >= kWidth) {
    Pack even = broadcast(0), odd = even;
    for (; i + 2 * kWidth <= size; i += 2 * kWidth) {
      even += load(a + i) * load(b + i);
      odd += load(a + i + kWidth) * load(b + i + kWidth);
    }
    if (i + kWidth <= size) {
      even += load(a + i) * load(b + i);
      i += kWidth;
    }
    total = simd::sum(even + odd);
  }
  for (const Index end = std::min(size, i + kWidth - 1); i < end; ++i) total += a[i] * b[i];
  return total;
}

inline void add_loop(double weight, const double* from, Index size, double* to) {
  Index i = 0;
  for (; i + kWidth <= size; i += kWidth) {
    store(to + i, load(to + i) + broadcast(weight) * load(from + i));
  }
  for (const Index end = std::min(size, i + kWidth - 1); i < end; ++i) to[i] += weight * from[i];
}

// The Euclidean norm of entry(0), entry(1), ...
template <class Entry>
double norm_of(Index size, const Entry& entry) {
  const double square = sum_of(size, [&](Index i) { return entry(i) * entry(i); });
  if (!(square < kLeastSquare || square > kMostSquare)) return std::sqrt(square);
  const double unit = max_of(size, [&](Index i) { return std::abs(entry(i)); });
  if (!(unit > 0 && unit < kInfinity)) return std::max(unit, 0.0);
  const auto scaled = [&](Index i) { return (entry(i) / unit) * (entry(i) / unit); };
  return unit * std::sqrt(sum_of(size, scaled));
}

// Subtract from rows `first` to `first + 3` of W what the rows of U above them account for. This
// runs into the padding on the right and below.
inline void eliminate(Triangle& u, Index first, Index order) {
  for (Index column = first; column < order; column += 2 * kWidth) {
    Pack left[kTogether], right[kTogether];
    for (Index r = 0; r < kTogether; ++r) {
      left[r] = load(u[first + r] + column);
      right[r] = load(u[first + r] + column + kWidth);
    }
    for (Index above = 0; above < first; ++above) {
      const double* row = u[above];
      const Pack a = load(row + column), b = load(row + column + kWidth);
      for (Index r = 0; r < kTogether; ++r) {
        left[r] -= broadcast(row[first + r]) * a;
        right[r] -= broadcast(row[first + r]) * b;
      }
    }
    for (Index r = 0; r < kTogether; ++r) {
      store(u[first + r] + column, left[r]);
      store(u[first + r] + column + kWidth, right[r]);
    }
  }
}

}  // namespace

double dot(const double* a, const double* b, Index size) {
  return simd::run([=] { return dot_loop(a, b, size); });
}

double abs_dot(const double* a, const double* b, Index size) {
  return simd::run([=] { return sum_of(size, [=](Index i) { return std::abs(a[i] * b[i]); }); });
}

double norm(const double* a, Index size) {
  return simd::run([=] { return norm_of(size, [=](Index i) { return a[i]; }); });
}

double distance(const double* a, const double* b, Index size) {
  return simd::run([=] { return norm_of(size, [=](Index i) { return a[i] - b[i]; }); });
}

void add_scaled(double weight, const double* from, Index size, double* to) {
  simd::run([=] { add_loop(weight, from, size, to); });
}

void multiply(Rows rows, Index count, Index size, const double* x, double* image) {
  simd::run([=] {
    Index first = 0;
    for (; first + kTogether <= count; first += kTogether) {
      const double* row[kTogether];
      Pack packs[kTogether];
      for (Index r = 0; r < kTogether; ++r) {
        row[r] = rows[first + r];
        packs[r] = broadcast(0);
      }
      Index i = 0;
      for (; i + kWidth <= size; i += kWidth) {
        for (Index r = 0; r < kTogether; ++r) packs[r] += load(row[r] + i) * load(x + i);
      }
      Pack totals{simd::sum(packs[0]), simd::sum(packs[1]), simd::sum(packs[2]),
                  simd::sum(packs[3])};
      for (; i < size; ++i) {
        totals += Pack{row[0][i], row[1][i], row[2][i], row[3][i]} * broadcast(x[i]);
      }
      store(image + first, totals);
    }
    for (; first < count; ++first) image[first] = dot_loop(rows[first], x, size);
  });
}

void add_combination(Rows rows, Index count, Index size, const double* weights, double* total) {
  simd::run([=] {
    const double* row[kTogether];
    double weight[kTogether];
    Index held = 0;
    for (Index next = 0; next < count; ++next) {
      if (weights[next] == 0) continue;
      row[held] = rows[next];
      weight[held] = weights[next];
      if (++held < kTogether) continue;
      held = 0;
      const double *a = row[0], *b = row[1], *c = row[2], *d = row[3];
      const double wa = weight[0], wb = weight[1], wc = weight[2], wd = weight[3];
      Index i = 0;
      for (; i + kWidth <= size; i += kWidth) {
        store(total + i, load(total + i) + broadcast(wa) * load(a + i) +
                             broadcast(wb) * load(b + i) + broadcast(wc) * load(c + i) +
                             broadcast(wd) * load(d + i));
      }
      for (const Index end = std::min(size, i + kWidth - 1); i < end; ++i) {
        total[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i];
      }
    }
    for (Index r = 0; r < held; ++r) add_loop(weight[r], row[r], size, total);
  });
}

void gram(Rows rows, Index count, Index size, Vector& product) {
  constexpr Index kPanel = 32;  // rows that stay in the cache while they serve every column
  product.assign(size * size, 0.0);
  double column[kPanel];
  const double* panel[kPanel];
  for (Index first = 0; first < count; first += kPanel) {
    const Index height = std::min(kPanel, count - first);
    for (Index r = 0; r < height; ++r) panel[r] = rows[first + r];
    for (Index i = 0; i < size; ++i) {
      for (Index r = 0; r < height; ++r) column[r] = panel[r][i];
      add_combination(Rows(panel), height, i + 1, column, &product[i * size]);
    }
  }
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < i; ++j) product[j * size + i] = product[i * size + j];
  }
}

Rotation::Rotation(double a, double b) {
  const double square = a * a + b * b;
  const bool in_range = square > kLeastSquare && square < kMostSquare;
  const double length = in_range ? std::sqrt(square) : std::hypot(a, b);
  if (length > 0) {
    cosine = a / length;
    sine = b / length;
  }
}

void Rotation::apply(double* a, double* b, Index size) const {
  simd::run([a, b, size, self = *this] {
    const Pack c = broadcast(self.cosine), s = broadcast(self.sine);
    Index i = 0;
    for (; i + kWidth <= size; i += kWidth) {
      const Pack first = load(a + i), second = load(b + i);
      store(a + i, c * first + s * second);
      store(b + i, c * second - s * first);
    }
    for (const Index end = std::min(size, i + kWidth - 1); i < end; ++i) self.apply(a[i], b[i]);
  });
}

void Triangle::reserve(Index capacity) {
  // An odd number of cache lines in a row keeps a column from falling into one cache set.
  constexpr Index kLine = 2 * kWidth;
  stride_ = ((capacity + 2 * kLine - 1) / kLine | 1) * kLine;
  const Index needed = (capacity + kTogether) * stride_;
  if (count_of(entries_) < needed) entries_.resize(needed);
}

bool Triangle::factor(Index order) {
  return simd::run([this, order] {
    Triangle& u = *this;
    for (Index first = 0; first < order; first += kTogether) {
      if (first > 0) eliminate(u, first, order);
      const Index last = std::min(first + kTogether, order);
      for (Index i = first; i < last; ++i) {
        double* row = u[i];
        if (!(row[i] > 0 && row[i] < kInfinity)) return false;
        const Pack scale = broadcast(1 / std::sqrt(row[i]));
        double weights[kTogether];
        store(weights, load(row + first) * scale * scale);
        for (Index j = first; j < order; j += kWidth) {
          const Pack entries = load(row + j);
          store(row + j, entries * scale);
          for (Index r = i + 1; r < last; ++r) {
            store(u[r] + j, load(u[r] + j) - broadcast(weights[r - first]) * entries);
          }
        }
      }
    }
    return true;
  });
}

void Triangle::solve(Index order, double* x) const {
  simd::run([this, order, x] {
    for (Index last = order; last > 0;) {
      const Index first = (last - 1) / kTogether * kTogether;
      for (Index i = first; i < last && last < order; ++i) {
        x[i] -= dot_loop((*this)[i] + last, x + last, order - last);
      }
      for (Index i = last - 1; i >= first; --i) {
        x[i] *= 1 / (*this)[i][i];
        for (Index j = first; j < i; ++j) x[j] -= (*this)[j][i] * x[i];
      }
      last = first;
    }
  });
}

void Triangle::solve_transposed(Index order, double* x) const {
  simd::run([this, order, x] {
    for (Index first = 0; first < order; first += kTogether) {
      const Index last = std::min(first + kTogether, order);
      for (Index i = first; i < last; ++i) {
        x[i] *= 1 / (*this)[i][i];
        for (Index j = i + 1; j < last; ++j) x[j] -= (*this)[i][j] * x[i];
      }
      if (last == order) break;
      const double *a = (*this)[first], *b = a + stride_, *c = b + stride_, *d = c + stride_;
      const double wa = x[first], wb = x[first + 1], wc = x[first + 2], wd = x[first + 3];
      Index j = last;
      for (; j + kWidth <= order; j += kWidth) {
        store(x + j, load(x + j) - broadcast(wa) * load(a + j) - broadcast(wb) * load(b + j) -
                         broadcast(wc) * load(c + j) - broadcast(wd) * load(d + j));
      }
      for (const Index end = std::min(order, j + kWidth - 1); j < end; ++j) {
        x[j] -= wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j];
      }
    }
  });
}

double typical_size(Vector& values) {
  Index count = 0;
  for (const double value : values) {
    if (std::abs(value) > 0 && std::abs(value) < kUnbounded) values[count++] = std::abs(value);
  }
  if (count == 0) return 0;
  std::nth_element(values.begin(), values.begin() + count / 2, values.begin() + count);
  return values[count / 2];
}

}  // namespace nearpoint::dense
